import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsv.numerics.matrices import small
from jaxsv.numerics.over_time import tridiagonal


def problem(n, shape, seed=0):
    rng, r = np.random.default_rng(seed), int(np.prod(shape))
    lower = np.zeros((n, r, n, r))
    for t in range(n):
        lower[t, :, t] = np.tril(rng.normal(size=(r, r)) / 3, -1) + np.diag(1 + rng.random(r))
        if t:
            lower[t, :, t - 1] = rng.normal(size=(r, r)) / 2
    lower = lower.reshape(n * r, n * r)
    blocks = (lower @ lower.T).reshape(n, r, n, r)
    diagonal = np.array([blocks[t, :, t] for t in range(n)]).reshape(n, *shape, *shape)
    below = [blocks[t + 1, :, t] for t in range(n - 1)] + [np.zeros((r, r))]
    return lower, diagonal, np.reshape(below, diagonal.shape), rng.normal(size=(n, *shape))


@pytest.mark.parametrize("shape", [(), (1,), (2,), (3,)])
@pytest.mark.parametrize("n", [1, 7, 8])
@pytest.mark.usefixtures("both_orders")
def test_every_operation_matches_dense_algebra(n, shape):
    lower, diagonal, below, b = problem(n, shape)

    @jax.jit
    def ours(diagonal, below, b):
        factor = tridiagonal.factor(diagonal, below)
        staggered = tridiagonal.Staggered(b / 2, jnp.roll(b, -1, 0) / 2, b[0] / 2)
        return (
            tridiagonal.solve_lower(factor, b),
            tridiagonal.solve_lower(factor, staggered),
            tridiagonal.solve_upper(factor, b),
            tridiagonal.multiply_upper(factor, b),
            tridiagonal.log_det(factor),
            tridiagonal.marginal_covariances(factor),
        )

    r, flat = b.size // n, b.ravel()
    covariance = np.linalg.inv(lower @ lower.T).reshape(n, r, n, r)
    dense = (
        np.linalg.solve(lower, flat),
        np.linalg.solve(lower, flat),
        np.linalg.solve(lower.T, flat),
        lower.T @ flat,
        np.log(np.diag(lower)).sum(),
        [covariance[t, :, t] for t in range(n)],
    )
    for got, expected in zip(ours(diagonal, below, b), dense, strict=True):
        assert_allclose(np.ravel(got), np.ravel(expected), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("shape", [(), (2,)])
def test_solve_under_vmap_and_jvp(shape):
    lower, diagonal, below, b = problem(6, shape)
    matrix = lower @ lower.T
    unit = np.broadcast_to(np.eye(2) if shape else 1.0, diagonal.shape)

    def solve(ridge):
        return tridiagonal.solve(tridiagonal.factor(diagonal + ridge * unit, below), b).ravel()

    ridges = np.array([0.0, 0.7])
    values, slopes = jax.vmap(lambda ridge: jax.jvp(solve, (ridge,), (1.0,)))(ridges)
    for ridge, value, slope in zip(ridges, values, slopes, strict=True):
        inverse = np.linalg.inv(matrix + ridge * np.eye(len(matrix)))
        assert_allclose(value, inverse @ b.ravel(), rtol=1e-9)
        assert_allclose(slope, -inverse @ inverse @ b.ravel(), rtol=1e-8)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_clipping_keeps_semidefinite_matrices_and_mends_the_rest(size):
    rng = np.random.default_rng(size)
    raw = rng.normal(size=(200, size, size))
    clip = jax.vmap(small.clip_to_semidefinite)
    for rank in range(size + 1):
        fine = raw[..., :rank] @ raw[..., :rank].mT
        assert_allclose(clip(fine), fine, atol=1e-7)
    mended = clip(raw + raw.mT)
    assert np.linalg.eigvalsh(mended).min() > -1e-12
    assert np.linalg.eigvalsh(mended - raw - raw.mT).min() > -1e-12  # no curvature is lost
