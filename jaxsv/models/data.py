"""The observations, in the form that a model's methods are given them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
from jaxtyping import Array, Bool, Float, Int

State = Float[Array, "*r"]
Path = Float[Array, "n *r"]
# The first step of each stretch, and the assets that are absent for it; none without a long gap.
Spells = tuple[tuple[int, tuple[int, ...]], ...]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Gaps:
    """A bound on the number of steps that lack an asset, or None if the data are traced."""

    most: int | None
    widest: int | None = None  # on the assets that a step lacks, if it has any
    spells: Spells = ()

    @classmethod
    def for_count(cls, count: int, length: int, widest: int | None, spells: Spells) -> Self:
        """Rounded up, so that a few more gaps compile nothing."""
        most = count and min(length, max(32, 1 << (count - 1).bit_length()))
        return cls(most, widest and 1 << (widest - 1).bit_length(), spells)


class Data(NamedTuple):
    """What is given at one time step or, with a leading axis, at all of them.

    `y` is zero on a missing step, and `observed` tells that apart. `x` holds the lags of y, latest
    first, and then the regressors. `w` is None unless the fit was given some. A user's model can
    ignore the other fields.
    """

    y: Float[Array, "..."]  # never NaN, so that derivatives stay finite
    observed: Bool[Array, "*n"]
    x: Float[Array, "*n k"]
    noise: Float[Array, "*n"] | None = None  # stands for λ_t where an algorithm conditions on it
    seen: Bool[Array, "*n p"] | None = None  # which assets were observed, if there are several
    gaps: Gaps | None = None
    ahead: Int[Array, "*n"] | None = None  # how many steps follow, if there is inert padding
    w: Float[Array, "*n m"] | None = None  # regressors of the volatility
    log_realized: Float[Array, "*n"] | None = None  # zero where it is missing
    measured: Bool[Array, "*n"] | None = None  # whether it is there

    def informative(self) -> Bool[Array, "*n"]:
        """Whether a step has a return or a measurement."""
        return self.observed if self.measured is None else self.observed | self.measured
