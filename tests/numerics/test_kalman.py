import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from jaxsv.numerics import kalman

N = 6


def problem(m, p, q, varying=True):
    rng, time = np.random.default_rng(m + p), (N,) if varying else ()
    root = rng.normal(size=(m, m))
    shapes = [(p, m), (p, q), (m, m), (m, q), (p,), (m,)]
    fields = (0.7 * rng.normal(size=time + shape) for shape in shapes)
    y = rng.normal(size=(N, p))
    y[0] = y[3] = y[4, 0] = np.nan
    return kalman.LinearGaussian(rng.normal(size=m), root @ root.T + np.eye(m), *fields), y


def dense(system, y):
    """The posterior of (α_1, …, α_n, u_1, …, u_n), and the log-likelihood, from one big normal."""
    (m,), q = system.initial_mean.shape, system.state_loading.shape[-1]
    Z, G, T, H = (np.broadcast_to(f, (N, *f.shape[-2:])) for f in system[2:6])
    d, c = (np.broadcast_to(f, (N, f.shape[-1])) for f in system[6:])
    # Every quantity is a matrix on (1, α_1 − a, u_1, …, u_n).
    basis = np.eye(1 + m + N * q)
    prior = linalg.block_diag(0, system.initial_covariance, np.eye(N * q))
    state = np.outer(system.initial_mean, basis[0]) + basis[1 : 1 + m]
    states, observations = [], []
    for t, u in enumerate(basis[1 + m :].reshape(N, q, -1)):
        states.append(state)
        observations.append(np.outer(d[t], basis[0]) + Z[t] @ state + G[t] @ u)
        state = np.outer(c[t], basis[0]) + T[t] @ state + H[t] @ u
    seen = ~np.isnan(y.ravel())
    wanted, given = np.vstack([*states, basis[1 + m :]]), np.vstack(observations)[seen]
    spread, cross = given @ prior @ given.T, wanted @ prior @ given.T
    gain = cross @ np.linalg.inv(spread)
    mean = wanted[:, 0] + gain @ (y.ravel()[seen] - given[:, 0])
    value = (
        stats.multivariate_normal(given[:, 0], spread).logpdf(y.ravel()[seen]) if seen.any() else 0
    )
    return mean, wanted @ prior @ wanted.T - gain @ cross.T, value


def blocks(matrix, size):
    return [matrix[t * size : (t + 1) * size, t * size : (t + 1) * size] for t in range(N)]


@pytest.mark.parametrize(
    ("m", "p", "q", "varying"), [(1, 1, 2, False), (3, 2, 4, True), (2, 3, 7, True)]
)
@pytest.mark.usefixtures("both_orders")
def test_filter_and_smoothers_match_dense_conditioning(m, p, q, varying):
    system, y = problem(m, p, q, varying)
    mean, covariance, log_likelihood = dense(system, y)
    filtered, smoothed = kalman.kalman_filter(system, y), kalman.smooth(system, y)
    assert_allclose(filtered.log_likelihood, log_likelihood)
    assert_allclose(np.append(smoothed.states.mean, smoothed.disturbances.mean), mean, atol=1e-9)
    assert_allclose(smoothed.states.covariance, blocks(covariance, m), atol=1e-9)
    assert_allclose(
        smoothed.disturbances.covariance, blocks(covariance[N * m :, N * m :], q), atol=1e-9
    )
    for moments, known in ((filtered.predicted, 4), (filtered.filtered, 5)):
        mean, covariance, _ = dense(system, np.where(np.arange(N)[:, None] < known, y, np.nan))
        assert_allclose(moments.mean[4], mean[4 * m : 5 * m], atol=1e-9)
        assert_allclose(moments.covariance[4], blocks(covariance, m)[4], atol=1e-9)


@pytest.mark.parametrize("sample", [kalman.sample_backward, kalman.sample_disturbances])
@pytest.mark.parametrize("q", [3, 5], ids=["singular conditionals", "full rank"])
def test_simulation_smoothers_have_the_dense_moments(sample, q):
    (system, y), count = problem(2, 2, q), 40_000
    draws = jax.vmap(sample, (0, None, None))(jax.random.split(jax.random.key(0), count), system, y)
    draws = np.hstack([np.reshape(leaf, (count, -1)) for leaf in jax.tree.leaves(draws)])
    mean, covariance, _ = dense(system, y)
    mean = mean[: draws.shape[1]]
    covariance = covariance[: draws.shape[1], : draws.shape[1]]
    variance = np.diag(covariance)
    assert np.all(np.abs(draws.mean(0) - mean) < 4.5 * np.sqrt(variance / count))
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / count)
    assert np.all(np.abs(np.cov(draws.T) - covariance) < 5 * error)


def test_the_likelihood_differentiates_through_missing_values():
    system, y = problem(2, 2, 4)
    change = lambda step: system._replace(transition=system.transition + step)  # noqa: E731
    slope = jax.grad(lambda step: kalman.kalman_filter(change(step), y).log_likelihood)(0.0)
    assert_allclose(
        slope, (dense(change(1e-6), y)[2] - dense(change(-1e-6), y)[2]) / 2e-6, rtol=1e-5
    )


def test_a_wrong_shape_is_named():
    system, y = problem(2, 2, 4)
    with pytest.raises(ValueError, match=r"design must have shape \(2, 2\)"):
        kalman.kalman_filter(system._replace(design=np.ones(2)), y)
