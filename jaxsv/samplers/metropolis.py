"""The accept-reject step."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsv.numerics.pytrees import Tree, select


def accept(
    log_ratio: Float[Array, "*shape"], log_uniform: Float[Array, "*shape"]
) -> tuple[Bool[Array, "*shape"], Float[Array, "*shape"]]:
    """Whether to accept, and with what probability. A ratio that is NaN rejects."""
    log_ratio = jnp.where(jnp.isnan(log_ratio), -jnp.inf, log_ratio)
    return log_uniform < log_ratio, jnp.exp(jnp.minimum(log_ratio, 0))


def decide(
    log_ratio: Float[Array, ""], normals: Float[Array, " 2"], new: Tree, old: Tree
) -> tuple[Tree, Float[Array, ""]]:
    """The outcome of one move, and its probability of acceptance."""
    accepted, probability = accept(log_ratio, log_uniform_from_normals(normals))
    return select(accepted, new, old), probability


def log_uniform_from_normals(pair: Float[Array, "2 *shape"]) -> Float[Array, "*shape"]:
    """The logarithm of a uniform variable, since half of a χ²₂ is exponential.

    It lets a kernel draw all of its randomness at once. Each call to `jax.random` adds about
    0.2 s to the compilation.
    """
    return -0.5 * (pair[0] ** 2 + pair[1] ** 2)


def finite_or_impossible(log_density: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Overflow at the edge of the parameter space must not look like a high density."""
    return jnp.where(jnp.isfinite(log_density), log_density, -jnp.inf)
