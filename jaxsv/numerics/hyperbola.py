"""A smooth map of the line that skews a distribution: v + skew √(1 + v²), for |skew| < 1."""

import jax.numpy as jnp
from jaxtyping import Array, Float

Values = Float[Array, "*shape"]


def bend(v: Values, skew: Values | float) -> Values:
    return v + skew * jnp.sqrt(1 + v**2)


def slope(v: Values, skew: Values | float) -> Values:
    return 1 + skew * v / jnp.sqrt(1 + v**2)


def straighten(x: Values, skew: Values | float) -> Values:
    """The inverse of `bend`."""
    return (x - skew * jnp.sqrt(x**2 + 1 - skew**2)) / (1 - skew**2)
