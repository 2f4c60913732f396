"""Supports for the parameters of a sum of autoregressions.

The data fix the total variance of the shocks, their mean persistence and their total leverage,
but say little about how these are shared out. In each parameter's own coordinates the posterior
is a thin curved sheet. So each map here has the total as its first coordinate.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxsv.models.parameters.intervals import Interval
from jaxsv.numerics.pytrees import Scalar

Vector = Float[Array, " r"]


@dataclass(frozen=True)
class Scales(Interval):
    """Positive numbers, by the logarithms of their length and of their ratios to the first."""

    def constrain(self, free: Vector, *guides: Array) -> tuple[Vector, Scalar]:
        if not self._is_half_line:
            return super().constrain(free)
        return super().constrain(free[0] + jax.nn.log_softmax(2 * free.at[0].set(0)) / 2)

    def unconstrain(self, value: Vector, *guides: Array) -> Vector:
        free = super().unconstrain(value)
        if not self._is_half_line:
            return free
        return (free - free[0]).at[0].set(jax.nn.logsumexp(2 * free) / 2)

    @property
    def _is_half_line(self) -> bool:
        return self.upper == math.inf


@dataclass(frozen=True)
class Decreasing(Interval):
    """Falling values, by their mean with weights σ² and the logarithms of their gaps."""

    guided_by = ("sigma",)
    ties = True

    def __str__(self) -> str:
        return f"{super().__str__()}, in decreasing order"

    def contains(self, value: ArrayLike) -> bool:
        return super().contains(value) and bool(np.all(np.diff(np.asarray(value)) < 0))

    def constrain(self, free: Vector, *guides: Array) -> tuple[Vector, Scalar]:
        offsets = -jnp.cumsum(jnp.exp(free).at[0].set(0))
        value, log_jacobian = super().constrain(free[0] + offsets - _mean(offsets, *guides))
        return value, log_jacobian + jnp.sum(free[1:])

    def unconstrain(self, value: Vector, *guides: Array) -> Vector:
        falling = super().unconstrain(value)
        return jnp.append(_mean(falling, *guides), jnp.log(-jnp.diff(falling)))


@dataclass(frozen=True)
class UnitBall(Interval):
    """Squares that add up to less than one. Each element takes a share of the room that is left.

    Unless a prior narrows the interval, the axes are turned so that the first lies along σ.
    """

    guided_by = ("sigma",)
    ties = True

    def __str__(self) -> str:
        return f"{super().__str__()}, with squares that add up to less than 1"

    def contains(self, value: ArrayLike) -> bool:
        return super().contains(value) and bool(np.sum(np.square(np.asarray(value))) < 1)

    def constrain(self, free: Vector, *guides: Array) -> tuple[Vector, Scalar]:
        shares, log_jacobian = Interval(0, 1).constrain(free)
        values, used = [], jnp.zeros_like(log_jacobian)
        for share in shares:
            lower, upper = self._room(used)
            values.append(lower + (upper - lower) * share)
            used = used + values[-1] ** 2
            log_jacobian = log_jacobian + jnp.log(upper - lower)
        return self._reflect(jnp.stack(values), *guides), log_jacobian

    def unconstrain(self, value: Vector, *guides: Array) -> Vector:
        value = self._reflect(value, *guides)
        lower, upper = self._room(jnp.cumsum(value**2) - value**2)
        return Interval(0, 1).unconstrain((value - lower) / (upper - lower))

    def _room(self, used: Array) -> tuple[Array, Array]:
        reach = jnp.sqrt(1 - used)
        return jnp.maximum(self.lower, -reach), jnp.minimum(self.upper, reach)

    def _reflect(self, value: Vector, guide: Vector) -> Vector:
        if (self.lower, self.upper) != (-1, 1):
            return value
        mirror = (guide / jnp.sqrt(jnp.sum(guide**2))).at[0].add(1)
        return mirror * jnp.sum(mirror * value) / mirror[0] - value


def _mean(values: Vector, sigma: Vector) -> Scalar:
    return jnp.sum(values * sigma**2) / jnp.sum(sigma**2)
