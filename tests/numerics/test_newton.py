import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from jaxsv.numerics import newton


def test_halving_rescues_a_newton_step_that_would_diverge():
    def objective(x):
        return -jnp.sum(jnp.sqrt(1 + (x - 1) ** 2))

    def direction(x):  # the pure iteration sends x − 1 to −(x − 1)³
        return -(x - 1) * (1 + (x - 1) ** 2)

    best = newton.maximise(
        objective, direction, jnp.array([9.0, -4.0]), tolerance=1e-9, max_iterations=60
    )
    assert best.converged
    assert_allclose(best.position, 1, atol=1e-9)


def test_a_direction_that_is_nan_leaves_the_start_and_says_so():
    best = newton.maximise(
        jnp.sum, lambda x: x * jnp.nan, jnp.ones(2), tolerance=1e-9, max_iterations=60
    )
    assert not best.converged
    assert_allclose(best.position, 1)


def test_quadratic_fit_recovers_a_gaussian():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(3, 3)) / 4
    mean = rng.normal(size=3)
    axes = np.diag([0.5, 0.4, 0.3])
    covariance = root @ root.T + np.eye(3) / 10
    values = jax.scipy.stats.multivariate_normal.logpdf(
        newton.stencil(3) @ axes.T, mean, covariance
    )
    fit = newton.fit_quadratic(values, axes)
    assert_allclose(fit.step, mean, rtol=1e-8)
    assert_allclose(fit.root @ fit.root.T, covariance, rtol=1e-8)
