from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxsv
from jaxsv.models import gaussian
from tests import series, smoother

pytestmark = pytest.mark.optimised

KEY, MODEL = jax.random.key(0), jaxsv.SV(leverage=True)
PARAMS = {"mu": -0.5, "phi": 0.9, "sigma": 0.4, "rho": -0.6}
Y = series.with_outlier(series.numpy_simulation(100, **PARAMS), 10)
Y[[0, 30, 99]] = np.nan


def estimates(model, params, y, count=100):
    keys = jax.random.split(KEY, count)
    return jax.vmap(lambda key: jaxsv.importance_sampling(key, model, params, y))(keys)


def assert_unbiased(found, exact, other_error=0.0):
    ratios = np.exp(found.log_likelihood - exact)
    assert abs(ratios.mean() - 1) < 4 * np.hypot(stats.sem(ratios), other_error)


def test_the_estimate_is_unbiased_and_knows_its_error():
    found = estimates(MODEL, PARAMS, Y)
    assert_unbiased(found, smoother.smooth(Y, **PARAMS)[0])
    # The sd of 100 estimates is itself good to 7%, or a little less for their skew.
    assert 0.7 < np.sqrt(np.mean(found.error**2)) / np.std(found.log_likelihood) < 1.3
    weights = special.softmax(found.log_weights[0])
    assert_allclose(found.ess[0], 1 / np.sum(weights**2))


class WithJumps(NamedTuple):
    h: jax.Array

    def log_prob(self, y):
        calm, jump = (
            gaussian(0 * y, own).log_prob(y) for own in (self.h, jnp.logaddexp(self.h, 3))
        )
        return jnp.logaddexp(calm + np.log(0.95), jump + np.log(0.05))


class Jumps(jaxsv.SV):
    def observation(self, params, h, data):
        return WithJumps(h)


@pytest.mark.costly
def test_a_density_that_is_not_log_concave():
    def density(y, h):
        sds = np.sqrt([np.exp(h), np.exp(h) + np.exp(3)])
        return [0.95, 0.05] @ stats.norm.pdf(y, 0, sds)

    params, rng = {"mu": -0.5, "phi": 0.9, "sigma": 0.4}, np.random.default_rng(1)
    y = series.numpy_simulation(200, **params) + (rng.random(200) < 0.05) * rng.normal(0, 4.5, 200)
    found = estimates(Jumps(), params, y)
    assert_unbiased(found, smoother.smooth(y, **params, density=density)[0])
    assert np.std(found.log_likelihood) < 0.1


@pytest.mark.costly
def test_a_vector_state_whose_components_add_up_to_one_autoregression():
    """Two components with all but the same persistence are one, whose likelihood is known."""
    params = {"mu": -0.5, "phi": [0.9 + 1e-9, 0.9], "sigma": [0.24, 0.32], "rho": [-0.36, -0.48]}
    found = estimates(jaxsv.SV(components=2, leverage=True), params, Y, 30)
    assert_unbiased(found, smoother.smooth(Y, **PARAMS)[0])
    assert np.median(found.ess) > 20


@pytest.mark.slow
def test_it_is_smooth_to_second_order_at_a_fixed_key():
    def along(step):
        params = {name: value + step * (-1) ** i for i, (name, value) in enumerate(PARAMS.items())}
        return jaxsv.log_likelihood(MODEL, params, Y + step, method="importance", key=KEY)

    both = jax.jit(lambda at: jax.jvp(jax.value_and_grad(along), (at,), (1.0,)))
    (value, slope), (_, curvature) = both(0.0)
    (low, low_slope), (high, high_slope) = both(-1e-4)[0], both(1e-4)[0]
    assert_allclose((high - low) / 2e-4, slope, rtol=1e-4)
    assert_allclose((high_slope - low_slope) / 2e-4, curvature, rtol=1e-3)
    assert_allclose((high - 2 * value + low) / 1e-8, curvature, rtol=1e-2)


@pytest.mark.slow
def test_maximum_likelihood_agrees_with_the_grid():
    model, y = jaxsv.SV(random_walk=True), series.sp500().to_numpy()[-200:]
    best = jaxsv.maximum_likelihood(model, y, method="importance")
    assert best.converged
    slope = jax.grad(jaxsv.log_likelihood, 1)(model, best.params, y, points=112)
    assert all(abs(slope[name] * best.errors[name]) < 0.1 for name in slope)
    with pytest.raises(ValueError, match="belong to method='importance'"):
        jaxsv.maximum_likelihood(model, y, key=KEY)
