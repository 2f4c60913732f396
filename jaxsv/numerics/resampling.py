"""Particle weights: normalising them, and systematic resampling (Kitagawa, 1996)."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsv.numerics.pytrees import Scalar, Tree

Weights = Float[Array, " N"]


def normalise(log_weights: Weights) -> tuple[Weights, Scalar]:
    """Log weights that add up to one, and the log of their former sum. NaN counts as no weight."""
    log_weights = jnp.where(jnp.isnan(log_weights), -jnp.inf, log_weights)
    total = jax.nn.logsumexp(log_weights)
    return jnp.where(jnp.isfinite(total), log_weights - total, -jnp.log(len(log_weights))), total


def shares(log_weights: Weights) -> Weights:
    return jnp.exp(normalise(log_weights)[0])


def effective_size(weights: Weights) -> Scalar:
    return 1 / jnp.dot(weights, weights, precision="highest")


def unless_collapsed(estimate: Array, size: Array, least: float, count: int) -> Array:
    """NaN, with its derivative, where the effective size of so many particles is under `least`.

    Fewer than a hundred are often that uneven, and whoever asks for so few wants them unbiased.
    """
    if count < 100:
        return estimate
    return estimate * jnp.where(size >= least, 1, jnp.nan).astype(estimate.dtype)


def systematic(weights: Weights, uniform: Scalar) -> Int[Array, " N"]:
    """Ancestors, in order, of which particle i is the ancestor of N × weights[i] on average."""
    count, sums = len(weights), _running_total(lax.stop_gradient(weights))
    ends = jnp.floor(sums * (count / sums[-1]) + uniform).astype(jnp.int32)
    steps = jnp.zeros(count, jnp.int32).at[ends[:-1]].add(1, mode="drop", indices_are_sorted=True)
    return _running_total(steps)


def mirrored(normals: Float[Array, "*shape half"], count: int) -> Float[Array, "*shape count"]:
    """Antithetic draws: each is followed by its opposite."""
    return jnp.stack([normals, -normals], axis=-1).reshape(*normals.shape[:-1], -1)[..., :count]


def _running_total(values: Array) -> Array:
    def in_turn(values: Array) -> Array:
        return lax.scan(
            lambda total, x: (total + x,) * 2, jnp.zeros_like(values[0]), values, unroll=4
        )[1]

    return lax.platform_dependent(values, cpu=in_turn, default=jnp.cumsum)


def resample(
    uniform: Scalar,
    particles: Tree,
    log_weights: Weights,
    chances: Weights | None = None,
    axis: int = -1,
) -> tuple[Tree, Weights]:
    """The selection step of every particle filter: the survivors, and their new log weights.

    The particles lie along `axis`. They survive by their normalised weights, or by other `chances`
    as in an auxiliary filter. The new weights carry the gradient of the chance of being drawn,
    which keeps a filter's derivative consistent (Ścibior and Wood, 2021).
    """
    log_chances = lax.stop_gradient(log_weights if chances is None else jnp.log(chances))
    ancestors = systematic(jnp.exp(log_chances) if chances is None else chances, uniform)
    survivors = jax.tree.map(lambda part: jnp.take(part, ancestors, axis, mode="clip"), particles)
    return survivors, (log_weights - log_chances)[ancestors] - math.log(len(ancestors))
