"""The sets that parameters live in, each with a map from unconstrained coordinates."""

import math
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

Values = Float[Array, "*shape"]


@dataclass(frozen=True)
class Interval:
    """A parameter's range: every element lies strictly between `lower` and `upper`.

    Samplers move in unconstrained coordinates, which exp or the logistic maps to the range.
    """

    lower: float = -math.inf
    upper: float = math.inf

    # Other parameters, whose values shape the map. Both methods get them, or None, as `guides`.
    guided_by: ClassVar[tuple[str, ...]] = ()
    narrows: ClassVar[bool] = True  # whether a prior may bring in the ends
    ties: ClassVar[bool] = False  # whether it rules out some values between the ends

    def __str__(self) -> str:
        return f"({self.lower:g}, {self.upper:g})"

    def contains(self, value: ArrayLike) -> bool:
        """Return whether every element of a concrete value lies in the range."""
        values = np.asarray(value)
        return bool(np.all((values > self.lower) & (values < self.upper)))

    def constrain(self, free: Values, *guides: Array) -> tuple[Values, Float[Array, ""]]:
        """Return the value at these unconstrained coordinates, and the map's log Jacobian."""
        width = self.upper - self.lower
        if math.isfinite(width):
            value = self.lower + width * jax.nn.sigmoid(free)
            size = jnp.abs(free)
            return value, jnp.sum(math.log(width) - size - 2 * jnp.log1p(jnp.exp(-size)))
        if math.isfinite(self.lower):
            return self.lower + jnp.exp(free), jnp.sum(free)
        if math.isfinite(self.upper):
            return self.upper - jnp.exp(free), jnp.sum(free)
        return free, jnp.zeros((), free.dtype)

    def unconstrain(self, value: Values, *guides: Array) -> Values:
        """Return a value's unconstrained coordinates, which are not finite if it lies outside."""
        if math.isfinite(self.upper - self.lower):
            return jnp.log(value - self.lower) - jnp.log(self.upper - value)
        if math.isfinite(self.lower):
            return jnp.log(value - self.lower)
        if math.isfinite(self.upper):
            return jnp.log(self.upper - value)
        return value
