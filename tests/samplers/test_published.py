import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsv
from jaxsv import samplers
from jaxsv.samplers.sweeps.block_kernel import draw_blocks
from tests import invariance, oracle, series

pytestmark = [pytest.mark.optimised, pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")]


@pytest.mark.costly
@pytest.mark.parametrize(
    ("sampler", "case", "draws"),
    [
        ("asis", "plain", 20_000),
        ("mixture", "gaps", 5000),
        pytest.param("centered", "plain", 50_000, marks=pytest.mark.slow),
        pytest.param("noncentered", "plain", 100_000, marks=pytest.mark.slow),
        pytest.param("block", "gaps", 30_000, marks=pytest.mark.slow),
        pytest.param("single_move", "leverage", 100_000, marks=pytest.mark.slow),
    ],
)
def test_known_posteriors(sampler, case, draws):
    (model, y, *_), exact = series.EXACT[case]
    fit = jaxsv.fit(model, y(), sampler=sampler, chains=2, draws=draws)
    oracle.assert_moments(fit.draws, exact)
    assert fit.weights is None
    assert all(0.3 < rate <= 1 for rate in fit.acceptance.values())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (samplers.Mixture, {"leverage": True, "in_mean": "sd"}),
        (samplers.ASIS, {"errors": "t", "constant": True}),
    ],
)
def test_weights_remove_the_bias_of_an_uncorrected_chain(kind, options):
    model = invariance.model_with(**options)
    y = series.numpy_simulation(20, -1, 0.8, 0.4) + 0.3
    exact = jaxsv.fit(model, y, draws=20_000)
    crude = jaxsv.fit(model, y, sampler=kind(exact=False, offset=0.03), draws=20_000)
    weights, biases = crude.weights * crude.weights.size, []
    for name, draws in crude.draws.items():
        truth, error = oracle.mean_and_error(np.squeeze(exact.draws[name]))
        mean = crude.summary()["mean"].filter(regex=f"^{name}").item()
        our_error = oracle.mean_and_error(weights * (np.squeeze(draws) - mean))[1]
        assert abs(mean - truth) < 4 * np.hypot(error, our_error), name
        biases.append(abs(draws.mean() - truth) / np.hypot(error, our_error))
    assert max(biases) > 6


@pytest.mark.costly
@pytest.mark.parametrize(
    "name",
    [
        "asis",
        pytest.param("mixture", marks=pytest.mark.slow),
        pytest.param("block", marks=pytest.mark.slow),
    ],
)
def test_a_kernel_takes_new_residuals_inside_a_users_float32_loop(name):
    model = jaxsv.SV(errors="t")
    params = {"mu": 0.0, "phi": 0.9, "sigma": 0.3, "nu": 9.0}
    y = series.numpy_simulation(200, 0, 0.9, 0.3).astype(np.float32)
    kernel = getattr(samplers, name)
    state = kernel(model, y).init(params | {"h": np.zeros(200) + y / 10})
    assert_allclose(state.position["phi"], 0.9)

    def sweep(state, key):
        state, _ = kernel(model, 3 * y + 0.01 * jax.random.normal(key, y.shape, y.dtype)).step(
            key, state
        )
        return state, state.position["h"].mean()

    levels = jax.lax.scan(sweep, state, jax.random.split(jax.random.key(0), 1500))[1]
    assert levels.dtype == np.float32
    assert abs(levels[1000:].mean() - np.log(9)) < 0.5


@pytest.mark.parametrize(("length", "knots"), [(1000, 40), (10, 30), (5, 0)])
def test_blocks_are_runs_that_move_from_draw_to_draw(length, knots):
    blocks = jax.vmap(lambda key: draw_blocks(key, length, knots))(
        jax.random.split(jax.random.key(0), 50)
    )
    assert np.all(blocks[:, 0] == 0)
    assert np.isin(np.diff(blocks), (0, 1)).all()
    assert blocks.max() == min(knots, length - 1)
    assert len(np.unique(blocks, axis=0)) == (50 if length == 1000 else 1)


@pytest.mark.parametrize(
    ("sampler", "options", "message"),
    [
        (
            "asis",
            {"leverage": True},
            "leverage. These can: auto, whitened, mixture, block, single_move",
        ),
        ("centered", {"components": 2}, "several components"),
        ("mixture", {"state_dependent": True}, "These can: auto, whitened, block, single_move"),
        ("mixture", {"in_mean": "variance"}, "cannot serve in_mean='variance'"),
    ],
)
def test_a_sampler_that_cannot_serve_names_those_that_can(sampler, options, message):
    with pytest.raises(ValueError, match=message):
        jaxsv.fit(jaxsv.SV(**options), series.sp500(), sampler=sampler)
    with pytest.raises(ValueError, match=message):
        getattr(samplers, sampler)(jaxsv.SV(**options), series.sp500())
