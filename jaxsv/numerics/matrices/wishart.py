"""The inverse Wishart distribution, and the regression that a covariance matrix implies."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.numerics.matrices import dense
from jaxsv.numerics.precision import library_of, log_gamma
from jaxsv.numerics.pytrees import Scalar
from jaxsv.numerics.symmetric import matmul

Square = Float[Array, "m m"]


class Regression(NamedTuple):
    """The later elements of a normal vector, given the first ones."""

    slope: Float[Array, "q p"]
    covariance: Float[Array, "q q"]


def regress(covariance: Square, count: int) -> Regression:
    cross = covariance[:count, count:]
    slope = matmul(cross.T, dense.inverse(covariance[:count, :count]))
    return Regression(slope, covariance[count:, count:] - matmul(slope, cross))


def log_kernel(covariance: Square, df: float, scale: Square) -> Scalar:
    """The log density of a covariance whose inverse is Wishart(df, scale⁻¹), less its constant."""
    root = dense.inverse_root(covariance)
    return -(df + len(root) + 1) * dense.log_sd(root) - jnp.sum(matmul(root, scale) * root) / 2


def log_constant(df: float, scale: Float[np.ndarray | Array, "m m"]) -> Scalar:
    """What normalises `log_kernel`; zero if nothing can."""
    size, xp = len(scale), library_of(df, scale)
    proper = df > size - 1
    halves = (xp.where(proper, df, size) - np.arange(size, dtype=scale.dtype)) / 2
    log_gammas = log_gamma(halves).sum() + size * (size - 1) / 4 * math.log(math.pi)
    return xp.where(proper, df / 2 * xp.linalg.slogdet(scale / 2)[1] - log_gammas, 0)


def sample(key: PRNGKeyArray, df: float, scale: Square, count: int) -> Float[Array, "count m m"]:
    """Covariances whose inverses are Wishart(df, scale⁻¹), by Bartlett's decomposition."""
    size, (chi_key, normal_key) = len(scale), jax.random.split(key)
    degrees = (df - np.arange(size)).astype(scale.dtype)
    chi = jnp.sqrt(jax.random.chisquare(chi_key, degrees, (count, size), scale.dtype))
    lower = jnp.tril(jax.random.normal(normal_key, (count, size, size), scale.dtype), -1)
    lower += chi[..., None] * jnp.eye(size, dtype=scale.dtype)
    root = jnp.broadcast_to(jnp.linalg.cholesky(scale).T, lower.shape)
    half = solve_triangular(lower, root, lower=True)
    return matmul(half.mT, half)
