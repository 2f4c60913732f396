"""Long sums."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def sum_of_logs(values: Float[Array, " n"]) -> Float[Array, ""]:
    """Σ log(value), for values whose fourth powers are in range.

    Multiplying them in fours spares most of the logarithms. It also keeps them out of the loop that
    computes the values, which XLA could not vectorise with a logarithm in it.
    """
    quarter = len(values) // 4
    a, b, c, d, rest = jnp.split(values, [quarter, 2 * quarter, 3 * quarter, 4 * quarter])
    return jnp.sum(jnp.log(a * b * c * d)) + jnp.sum(jnp.log(rest))
