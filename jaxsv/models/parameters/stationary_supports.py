"""Supports for positive parameters whose weighted powers must add up to less than one."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.models.parameters.intervals import Interval, Values
from jaxsv.priors import Fixed
from jaxsv.priors.table import Priors


@dataclass(frozen=True)
class Remainder(Interval):
    """Values below the bound that the other terms of the sum leave."""

    lower: float = 0
    upper: float = 1
    power: int = 1
    weight: float = 1
    others: tuple[tuple[str, float], ...] = ()  # names and weights
    offsets: str | None = None  # one of them, to which the value must add up to more than zero
    ties = True

    def __post_init__(self) -> None:
        vars(self)["guided_by"] = tuple(name for name, _ in self.others)

    def ceiling(self, *guides: Values) -> Values:
        terms = zip(self.others, guides, strict=True)
        room = (1 - sum(weight * value**self.power for (_, weight), value in terms)) / self.weight
        return jnp.minimum(self.upper, room if self.power == 1 else jnp.sqrt(room))

    def floor(self, *guides: Values) -> Values | float:
        if self.offsets is None:
            return self.lower
        return jnp.maximum(self.lower, -guides[self.guided_by.index(self.offsets)])

    def constrain(self, free: Values, *guides: Values) -> tuple[Values, Float[Array, ""]]:
        share, log_jacobian = Interval(0, 1).constrain(free)
        width = self.ceiling(*guides) - (floor := self.floor(*guides))
        return floor + width * share, log_jacobian + jnp.sum(jnp.log(width))

    def unconstrain(self, value: Values, *guides: Values) -> Values:
        width = self.ceiling(*guides) - (floor := self.floor(*guides))
        return Interval(0, 1).unconstrain((value - floor) / width)


def stationary_ranges(
    weights: Mapping[str, float], power: int, priors: Priors
) -> dict[str, Interval]:
    """The fixed terms take their room first, and then each free one in turn."""
    order = sorted(weights, key=lambda name: not isinstance(priors.get(name), Fixed))
    supports = {order[0]: Interval(0, 1)}
    for index, name in enumerate(order[1:], 1):
        others = tuple((other, weights[other]) for other in order[:index])
        supports[name] = Remainder(power=power, weight=weights[name], others=others)
    return supports


def threshold_ranges(slope: str, extra: str, rest: str, priors: Priors) -> dict[str, Interval]:
    """For slope + extra/2 + rest < 1 and slope + extra > 0, where `extra` alone may be negative."""
    order = sorted([slope, extra, rest], key=lambda name: not isinstance(priors.get(name), Fixed))
    supports = {order[0]: Interval(-1 if order[0] == extra else 0, 1)}
    for index, name in enumerate(order[1:], 1):
        # Until `extra` has a value, it may cancel half of the slope.
        weights = {slope: 1 if extra in order[: index + 1] else 0.5, extra: 0.5, rest: 1}
        partner = {slope: extra, extra: slope}.get(name)
        supports[name] = Remainder(
            lower=-1 if name == extra else 0,
            weight=weights[name],
            others=tuple((other, weights[other]) for other in order[:index]),
            offsets=partner if partner in order[:index] else None,
        )
    return supports
