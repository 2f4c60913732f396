import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsv
from tests import invariance, oracle, series, smoother

pytestmark = pytest.mark.optimised

KEY = jax.random.key(0)
PARAMS = {"mu": -0.5, "phi": 0.9, "sigma": 0.6, "rho": -0.6}


def awkward():
    y = series.with_outlier(series.numpy_simulation(60, **PARAMS), 12)
    y[[0, 20, 21, 59]] = np.nan
    return y


def assert_smoothed(paths, y, params):
    """Means, tails and the roughness of the path, each within its Monte Carlo error."""
    _, mass, squares = smoother.smooth(y, **params)
    mean = mass @ smoother.NODES
    spread = (mass * (smoother.NODES - mean[:, None]) ** 2).sum(1)
    found = np.column_stack([paths, (paths - mean) ** 2, np.diff(paths) ** 2])
    for values, exact in zip(found.T, np.concatenate([mean, spread, squares]), strict=True):
        ours, error = oracle.mean_and_error(values)
        assert abs(ours - exact) < invariance.LIMIT * error
        assert error < 1.4 * stats.sem(values)  # the draws are close to independent


def test_a_chain_of_paths_matches_a_grid_smoother():
    paths = jaxsv.sample_paths(KEY, jaxsv.SV(leverage=True), PARAMS, awkward(), draws=10_000)
    assert_smoothed(np.asarray(paths), awkward(), PARAMS)


@pytest.mark.costly
def test_single_draws_under_vmap_match_it_too():
    params = {"mu": -0.5, "sigma": 0.4}

    def one(key):
        return jaxsv.sample_paths(key, jaxsv.SV(random_walk=True), params, awkward(), draws=1)[0]

    paths = jax.jit(jax.vmap(one))(jax.random.split(KEY, 5000))
    assert_smoothed(np.asarray(paths), awkward(), params)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"errors": "t", "leverage": True, "in_mean": "sd"},
        {"errors": "lognormal", "leverage": True},
        {"components": 2, "state_dependent": True},
    ],
    ids=str,
)
def test_a_drawn_path_has_the_joint_distribution_of_the_true_one(options):
    model = invariance.model_with(**options)

    def replicate(keys):
        params = invariance.draw_prior(keys[0], model)
        truth = jaxsv.simulate(keys[1], model, params, 16)
        drawn = jaxsv.sample_paths(keys[2], model, params, truth.y, draws=1)[0]
        both = [
            invariance.statistics(model, params | {"h": h}, truth.y, {}) for h in (truth.h, drawn)
        ]
        return jnp.stack([both[1][k] - both[0][k] for k in both[0] if not k.startswith("θ")])

    changes = np.asarray(jax.lax.map(replicate, jax.random.split(KEY, (5000, 3))))
    assert np.abs(changes.mean(0) / stats.sem(changes)).max() < invariance.LIMIT


def test_what_has_no_paths_is_refused():
    with pytest.raises(ValueError, match="no latent path"):
        jaxsv.sample_paths(
            KEY, jaxsv.GARCH(), {"omega": 0.1, "alpha": 0.1, "gamma": 0.8}, awkward()
        )
    with pytest.raises(ValueError, match="sigma must lie in"):
        jaxsv.sample_paths(KEY, jaxsv.SV(leverage=True), PARAMS | {"sigma": -1}, awkward())
