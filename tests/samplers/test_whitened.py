from dataclasses import dataclass

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsv
from jaxsv import priors
from jaxsv.numerics.over_time import tridiagonal
from jaxsv.samplers import Whitened
from jaxsv.samplers.moves import metropolis, student_proposal
from tests import invariance, oracle, series

pytestmark = pytest.mark.optimised


def skewed_and_local(tuning):
    """Tuning such as a warm-up on weak data would leave."""
    skew = 0.5 * (-1.0) ** jnp.arange(len(tuning.proposal.skew))
    return tuning._replace(proposal=tuning.proposal._replace(skew=skew, stride=jnp.array(0.8)))


@pytest.mark.costly
@pytest.mark.parametrize(
    ("options", "missing"),
    [
        ({}, ()),
        ({"leverage": True}, (0, 6, 7, 15)),
        ({"leverage": True, "priors": {"mu": priors.Fixed(0.3)}}, ()),
    ],
    ids=["plain", "leverage with gaps", "fixed level"],
)
def test_the_joint_distribution_is_invariant(options, missing):
    model = invariance.model_with(**options)
    invariance.assert_invariant(model, Whitened(), missing=missing, retune=skewed_and_local)


@pytest.mark.costly
@pytest.mark.parametrize(
    ("module", "name", "spoil"),
    [
        (student_proposal.StudentProposal, "propose", lambda result: (result[0], 0.8 * result[1])),
        (tridiagonal, "log_det", lambda log_det: 0.95 * log_det),
        (metropolis, "log_uniform_from_normals", lambda log_uniform: 2 * log_uniform),
    ],
    ids=["proposal ratio", "Jacobian", "threshold"],
)
def test_the_invariance_test_catches_a_broken_ratio(monkeypatch, module, name, spoil):
    @dataclass(frozen=True, kw_only=True)
    class Broken(Whitened):  # a class of its own, so that no compiled program is shared
        pass

    honest = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: spoil(honest(*arguments)))
    with pytest.raises(AssertionError, match="joint distribution changed"):
        invariance.assert_invariant(invariance.model_with(), Broken())


@pytest.mark.costly
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=pytest.mark.costly) if case == "t" else case
        for case in series.EXACT
    ],
)
def test_known_posteriors(case):
    (model, y, *_), exact = series.EXACT[case]
    fit = jaxsv.fit(model, y(), draws=3000)
    oracle.assert_moments(fit.draws, exact)
    assert fit.summary()["inefficiency"].max() < (10 if case in ("t", "state-dependent") else 5)


def hard_series(name, n):
    return {
        "no clustering": np.random.default_rng(0).normal(size=n),
        "near unit root": series.numpy_simulation(n, 0, 0.999, 0.1, -0.3),
        "strong leverage": series.numpy_simulation(n, 0, 0.95, 0.25, -0.95),
        "decimal": np.array(series.sp500()[-n:]) / 100,
        "outlier": series.with_outlier(series.sp500()[-n:]),
    }[name]


HARD = ["no clustering", "near unit root", "strong leverage", "decimal", "outlier"]


@pytest.mark.parametrize("name", HARD)
def test_hard_series_converge_by_default(name):
    assert jaxsv.fit(series.LEVERAGE, hard_series(name, 1000)).converged


@pytest.mark.slow
def test_fifty_observations_match_the_grid_posterior():
    model, y = jaxsv.SV(leverage=True), np.array(series.sp500()[-50:])
    fit = jaxsv.fit(model, y, draws=5000)
    assert fit.converged
    oracle.assert_matches_grid_posterior(model, y, fit.draws, samples=6000)


@pytest.mark.slow
@pytest.mark.parametrize("leverage", [False, True])
@pytest.mark.parametrize("name", HARD)
def test_hard_series_match_the_grid_posterior(name, leverage):
    # The default prior keeps ρ from −1, where the oracle's grid would need its slowest size.
    model = jaxsv.SV(leverage=leverage, priors=series.PRIORS)
    y = hard_series(name, 250)
    oracle.assert_matches_grid_posterior(model, y, jaxsv.fit(model, y, draws=5000).draws)


@pytest.mark.costly
def test_the_blackjax_form_starts_where_it_is_told_and_moves():
    params = {"mu": -0.5, "phi": 0.9, "sigma": 0.3}
    simulation = jaxsv.simulate(jax.random.key(0), jaxsv.SV(), params, 60)
    algorithm = jaxsv.samplers.whitened(jaxsv.SV(), simulation.y)
    state = algorithm.init(params | {"h": simulation.h})
    assert isinstance(algorithm, blackjax.base.SamplingAlgorithm)
    assert_allclose(state.position["h"], simulation.h, atol=1e-10)
    assert_allclose([state.position[name] for name in params], list(params.values()))
    last, (_, info) = blackjax.util.run_inference_algorithm(
        jax.random.key(1), algorithm, 50, initial_state=state
    )
    assert last.position["phi"] != 0.9
    assert info.path_acceptance.mean() > 0.5


@pytest.mark.costly
@pytest.mark.parametrize("options", [{}, {"leverage": True, "errors": "lognormal"}])
def test_a_state_is_exact_on_other_data(options):
    model, y = invariance.model_with(**options), series.sp500().to_numpy()[-150:]

    @jax.jit
    def chain(start, data):
        def step(state, key):
            state, _ = jaxsv.samplers.whitened(model, data).step(key, state)
            return state, state.position | {"h": state.position["h"][-1]}

        first = jaxsv.samplers.whitened(model, start).init()
        return jax.lax.scan(step, first, jax.random.split(jax.random.key(0), 4000))[1]

    moved, own = chain(y[::-1] / 3, y), chain(y, y)
    for name in ("mu", "sigma", "h"):
        (mean, error), (right, other) = (oracle.mean_and_error(d[name][500:]) for d in (moved, own))
        assert abs(mean - right) < 4 * np.hypot(error, other) < np.std(own[name])
