"""The Metropolis–Hastings acceptance step (Hastings, 1970), with delayed rejection."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsv.numerics.pytrees import Tree, preceding, select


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


def delayed(
    log_ratio: Float[Array, "*shape"], best: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """The log ratio of an independence proposal after others were rejected (Mira, 2001).

    `best` is the highest plain log ratio among those, or −∞ if there were none.
    """
    later = log_ratio + jnp.log(-jnp.expm1(best - log_ratio)) - jnp.log(-jnp.expm1(best))
    return jnp.where(log_ratio > best, later, -jnp.inf)


def first_accepted(
    log_ratios: Float[Array, " stages"], log_uniforms: Float[Array, " stages"]
) -> tuple[Int[Array, ""], Float[Array, ""]]:
    """Delayed rejection's stage, from one, or zero for none; and the chance that there is one."""
    log_ratios = finite_or_impossible(log_ratios)
    best = preceding(lax.cummax(log_ratios), jnp.full_like(log_ratios[0], -jnp.inf))
    accepted, probabilities = accept(delayed(log_ratios, best), log_uniforms)
    return jnp.argmax(accepted) + jnp.any(accepted), 1 - jnp.prod(1 - probabilities)


def log_uniform_from_normals(pair: Float[Array, "2 *shape"]) -> Float[Array, "*shape"]:
    """The logarithm of a uniform variable, since half of a χ²₂ is exponential.

    It lets a kernel draw all of its randomness at once. Each call to `jax.random` adds about
    0.2 s to the compilation.
    """
    return -0.5 * (pair[0] ** 2 + pair[1] ** 2)


def finite_or_impossible(log_density: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Overflow at the edge of the parameter space must not look like a high density."""
    return jnp.where(jnp.isfinite(log_density), log_density, -jnp.inf)
