"""Random variables in bulk: cheap normals, and exact draws from log-concave densities."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.numerics.over_time.recurrences import is_parallel

Values = Float[Array, "*shape"]

MAX_ROUNDS = 200
FIXED_ROUNDS = 64  # on an accelerator, where the host would wait for a loop that may end early


def normals(key: PRNGKeyArray, size: int, dtype: DTypeLike) -> Float[Array, " size"]:
    """Standard normals with float32's resolution, which cost far less than those in float64.

    Their variance is one to within about 10⁻⁶, which it would take 10¹² draws to notice. On a CPU
    the default generator runs as an interpreted loop, and Philox does not compile when sharded.
    """
    keys = jax.random.wrap_key_data(jax.random.bits(key, (2, 4), jnp.uint32), impl="threefry4x32")
    # The loop keeps XLA from fusing the conversion in, which would stop it from vectorising.
    halves = lax.map(lambda key: jax.random.normal(key, (size - size // 2,), jnp.float32), keys)
    return halves.ravel()[:size].astype(dtype)


def log_concave(
    key: PRNGKeyArray, log_density: Callable[[Values], Values], left: Values, right: Values
) -> Values:
    """By rejection, from elementwise densities whose logarithms peak at zero with the value zero.

    `left` < 0 < `right` are best where those have fallen by about one. Beyond them, the envelope
    follows the chords from the peak. A draw is NaN if its density is.
    """
    ends = jnp.stack([left, right])
    falls = -jax.vmap(log_density)(ends)
    masses = jnp.abs(ends) * jnp.exp(-falls) / falls

    def attempt(carry: tuple[Array, Values]) -> tuple[Array, Values]:
        count, found = carry
        own, tiny = jax.random.fold_in(key, count), jnp.finfo(left.dtype).tiny
        spot, depth, height = jax.random.uniform(own, (3, *left.shape), left.dtype, tiny)
        spot = left - masses[0] + spot * (right - left + masses.sum(0))
        end, fall = jnp.where(spot < 0, left, right), jnp.where(spot < 0, falls[0], falls[1])
        outside = (spot < left) | (spot > right)
        value = jnp.where(outside, end * (1 - jnp.log(depth) / fall), spot)
        envelope = jnp.where(outside, jnp.log(depth) - fall, 0)
        taken = jnp.isnan(found) & (jnp.log(height) + envelope < log_density(value))
        return count + 1, jnp.where(taken, value, found)

    def unfinished(carry: tuple[Array, Values]) -> Array:
        return (carry[0] < MAX_ROUNDS) & jnp.any(jnp.isnan(carry[1]) & jnp.isfinite(masses.sum(0)))

    first = jnp.uint32(0), jnp.full_like(left, jnp.nan)
    if is_parallel():
        return lax.fori_loop(0, FIXED_ROUNDS, lambda _, carry: attempt(carry), first)[1]
    return lax.while_loop(unfinished, attempt, first)[1]
