"""`samplers.whitened` as a step of a Gibbs sampler for a regression with volatile errors."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxsv
from jaxsv.samplers.whitening import series_kernel
from tests import invariance, oracle, series

pytestmark = pytest.mark.optimised

KEY = jax.random.key(0)


def sweep(model, x, y, warmup, carry, key):
    """The coefficients have N(0, 1) priors."""
    (_, state), keys = carry, jax.random.split(key)
    weighted = x.T * jnp.exp(-state.position["h"])
    covariance = jnp.linalg.inv(weighted @ x + jnp.eye(x.shape[1]))
    coef = jax.random.multivariate_normal(keys[0], covariance @ weighted @ y, covariance)
    state, _ = jaxsv.samplers.whitened(model, y - x @ coef, warmup=warmup).step(keys[1], state)
    return (coef, state), state.position | {"h": state.position["h"][-1], "coef": coef[0]}


def changes_in_the_joint_distribution(model, replicates):
    """Each chain warms up from elsewhere, and is then put at the truth, an exact posterior draw."""
    x, warmup = np.random.default_rng(0).normal(size=(16, 2)), 8

    def replicate(key):
        keys = jax.random.split(key, 5)
        params, coef = invariance.draw_prior(keys[0], model), jax.random.normal(keys[1], (2,))
        errors = jaxsv.simulate(keys[2], model, params, len(x))
        y, truth = x @ coef + errors.y, params | {"h": errors.h}

        def advance(carry, given):
            at_truth = carry[1]._replace(position=truth)
            state = jax.tree.map(partial(jnp.where, given[0] == warmup), at_truth, carry[1])
            return sweep(model, x, y, warmup, (coef, state), given[1])

        steps = jnp.arange(warmup + 6), jax.random.split(keys[3], warmup + 6)
        (drawn, state), _ = jax.lax.scan(advance, (coef, first), steps)
        return [
            invariance.statistics(model, position, y - x @ own, {}) | {"θ coef": own[0]}
            for position, own in ((truth, coef), (state.position, drawn))
        ]

    first = jaxsv.samplers.whitened(model, x[:, 0]).init()
    both = jax.lax.map(replicate, jax.random.split(KEY, replicates))
    centres = {name: np.mean(both[0][name] + both[1][name]) / 2 for name in both[0]}
    before, after = (invariance.with_second_moments(values, centres) for values in both)
    changes = {name: after[name] - before[name] for name in before}
    assert min(np.mean(np.abs(change) > 1e-8) for change in changes.values()) > 0.8
    return np.array([own.mean() / own.std() for own in changes.values()]) * replicates**0.5


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({}, marks=pytest.mark.costly, id="plain"),
        pytest.param({"random_walk": True}, marks=pytest.mark.slow, id="random walk"),
    ],
)
def test_the_whole_sampler_keeps_the_joint_distribution(options):
    scores = changes_in_the_joint_distribution(invariance.model_with(**options), 10_000)
    assert np.abs(scores).max() < invariance.LIMIT


@pytest.mark.slow
def test_that_test_catches_a_broken_move(monkeypatch):
    def always(whitening, point, z, noise):
        return whitening.locate(point.coordinates, point.frame, 1.3 * z)

    jax.clear_caches()
    monkeypatch.setattr(series_kernel, "replace_path", always)
    scores = changes_in_the_joint_distribution(invariance.model_with(), 10_000)
    jax.clear_caches()
    assert np.abs(scores).max() > invariance.LIMIT


@pytest.mark.costly
def test_it_recovers_from_far_residuals_and_agrees_with_the_joint_fit():
    errors = series.sp500().to_numpy()[-300:]
    noise = np.random.default_rng(0).normal(size=300)
    x, model = np.column_stack([np.linspace(1, 300, 300) ** 1.5]), series.PLAIN
    y = x[:, 0] + errors

    @jax.jit
    def chain(start):
        first = jnp.zeros(1), jaxsv.samplers.whitened(model, start).init()
        return jax.lax.scan(partial(sweep, model, x, y, 500), first, jax.random.split(KEY, 4500))[1]

    joint = jaxsv.SV(priors=series.PRIORS | {"coef": jaxsv.priors.Normal(0, 1)})
    fit = jaxsv.fit(joint, y, x=x)
    right = fit.draws | {"h": fit.records.last_state, "coef": fit.draws["coef"][..., 0]}
    for start in (y, 1e-4 * noise, errors):
        for name, draws in chain(start).items():
            mean, error = oracle.mean_and_error(draws[500:])
            expected, other = oracle.mean_and_error(right[name])
            assert abs(mean - expected) < 4 * np.hypot(error, other), name
            assert error < np.std(right[name]) / 400**0.5, name


@pytest.mark.costly
def test_it_tunes_only_during_the_warm_up_and_a_batch_is_its_members():
    y = series.sp500().to_numpy()[-120:].reshape(2, 60) * [[1], [50]]
    first = jaxsv.samplers.whitened(jaxsv.SV(), y[0]).init()

    def run(own, state):
        step = jaxsv.samplers.whitened(jaxsv.SV(), own, warmup=3).step
        advance = jax.jit(lambda state, key: (step(key, state)[0],) * 2)
        return jax.lax.scan(advance, state, jax.random.split(KEY, 6))[1]

    # The second state has had two steps already.
    states = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), first)
    both = jax.vmap(run)(y, states._replace(steps=states.steps + np.int32([0, 2])))
    assert_array_equal(
        np.diff(both.tuning.proposal.centre[..., 0]) != 0, [[1, 1, 0, 0, 0], [0] * 5]
    )
    assert_array_equal(both.tuning.reference.path[0, 2], both.tuning.reference.path[0, -1])
    assert_allclose(both.position["h"][0], run(y[0], first).position["h"], atol=1e-8)


@pytest.mark.slow
def test_a_family_with_its_own_kernel_tunes_too():
    y = series.sp500().to_numpy()[-120:].reshape(60, 2)
    kernel = jaxsv.samplers.whitened(jaxsv.MSV(), y, warmup=1)
    first = kernel.init()
    second = kernel.step(KEY, first)[0]
    tunings = [
        jax.flatten_util.ravel_pytree(s.tuning)[0]
        for s in (first, second, kernel.step(KEY, second)[0])
    ]
    assert not np.array_equal(*tunings[:2])
    assert_array_equal(*tunings[1:])
