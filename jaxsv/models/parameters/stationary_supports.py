"""Supports for positive parameters whose weighted powers must add up to less than one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.models.errors.laws import LAWS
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


@dataclass(frozen=True)
class SkewedRemainder(Remainder):
    """A term of GJR-GARCH's persistence, where the errors' parameters decide the share of falls.

    That share, or the rest, takes the place of a weight of a half.
    """

    by_falls: tuple[str, ...] = ()  # the terms whose weight is that share, with "" for its own
    by_rises: tuple[str, ...] = ()  # and those whose weight is the rest
    errors: str = "skew_t"

    def __post_init__(self) -> None:
        vars(self)["guided_by"] = (
            *(name for name, _ in self.others),
            *LAWS[self.errors].parameters(),
        )

    def ceiling(self, *guides: Values) -> Values:
        falls = LAWS[self.errors].share_of_falls(dict(zip(self.guided_by, guides, strict=True)))
        weights: dict[str, Any] = dict(self.others) | {"": self.weight}
        weights |= dict.fromkeys(self.by_falls, falls) | dict.fromkeys(self.by_rises, 1 - falls)
        used = sum(
            weights[name] * value for (name, _), value in zip(self.others, guides, strict=False)
        )
        return jnp.minimum(self.upper, (1 - used) / weights[""])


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


def threshold_ranges(
    slope: str, extra: str, rest: Sequence[str], priors: Priors, errors: str
) -> dict[str, Interval]:
    """For slope + s extra + Σ rest < 1 and slope + extra > 0, where `extra` alone may be negative.

    s is the falls' share of the errors' variance, which is a half unless they are skewed.
    """
    order = sorted([slope, extra, *rest], key=lambda name: not isinstance(priors.get(name), Fixed))
    supports = {order[0]: Interval(-1 if order[0] == extra else 0, 1)}
    for index, name in enumerate(order[1:], 1):
        # Until `extra` has a value, it may cancel the slope of the falls.
        cancels = extra not in order[: index + 1]
        weights = {slope: 0.5 if cancels else 1, extra: 0.5} | dict.fromkeys(rest, 1)
        partner = {slope: extra, extra: slope}.get(name)
        fields: dict[str, Any] = {
            "lower": -1 if name == extra else 0,
            "weight": weights[name],
            "others": tuple((other, weights[other]) for other in order[:index]),
            "offsets": partner if partner in order[:index] else None,
        }
        if not LAWS[errors].is_skewed:
            supports[name] = Remainder(**fields)
            continue
        halved = slope if cancels else extra
        fields["by_rises" if cancels else "by_falls"] = ("" if halved == name else halved,)
        supports[name] = SkewedRemainder(**fields, errors=errors)
    return supports
