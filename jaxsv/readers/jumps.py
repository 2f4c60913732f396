"""Moves in a price that are no returns: splits, and bad prices that the next day undoes."""

import math
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsv.inputs.dates.labels import positions, show
from jaxsv.inputs.values import Values

Splits = Mapping[Any, Any] | bool | None

# New shares for each old one; a reverse split is by a whole number. Beyond these, any may occur.
RATIOS = (5 / 4, 4 / 3, 3 / 2, 5 / 3, 2, 5 / 2, *range(3, 11))
OTHER_UNIT = 50  # the least factor that counts in adjusted prices, as from pence to pounds
MATCH = 3  # of a day's standard deviations
FAR_OUT = 10, 7  # in the same, below and above `HUGE`, where real moves are far rarer
HUGE = 55  # percent
LEAST_SPIKE = 4  # percent
AROUND = 5  # days to either side


def splits_of(splits: Splits, names: list[Hashable]) -> list[Splits]:
    """The part of `splits=` that belongs to each series."""
    if splits is None or splits is False:
        return [splits] * len(names)
    if not isinstance(splits, Mapping):
        raise ValueError(f"splits must read like {{'2017-12-27': 2}}, or be False, not {splits!r}.")
    if not all(own is False or isinstance(own, Mapping) for own in splits.values()):
        if len(names) > 1:
            raise ValueError(
                f"With several columns, splits goes by their names, as in {_example(names[0])}."
            )
        return [splits]
    if unknown := [name for name in splits if name not in names]:
        raise ValueError(f"splits has {unknown[0]!r}, which is not a column that was read.")
    return [splits.get(name) for name in names]


def without_splits(
    moves: pd.Series, spans: Int[np.ndarray, " n"], splits: Splits, adjusted: bool, alone: bool
) -> pd.Series:
    """Percent log changes over so many days each, less the splits. A doubtful one is refused."""
    if splits is False:
        return moves
    given, settled = moves.to_numpy(), np.zeros(len(moves), bool)
    values = given.copy()
    for when, ratio in dict(splits if isinstance(splits, Mapping) else {}).items():
        spot = _spot_of(when, ratio, moves)
        values[spot], settled[spot] = given[spot] + 100 * math.log(ratio), True
    sizes = np.abs(values)
    large = np.flatnonzero(sizes > LEAST_SPIKE)
    scales = daily_scales(values / np.sqrt(spans), large)
    limits = np.where(sizes[large] < HUGE, *FAR_OUT) * scales * np.sqrt(spans[large])
    far = sizes[large] > limits
    for spot, scale in zip(large[far], scales[far], strict=True):
        when, factor = moves.index[spot], math.exp(given[spot] / 100)
        change = f"{moves.name!r} changes by a factor of {factor:.3g} on {label_of(when)}"
        name = None if alone else moves.name
        if sizes[spot] > abs(given[spot]):
            raise ValueError(
                f"{change}, and its split makes that move larger. A ratio is the new shares for "
                "each old one, and adjusted prices need none."
            )
        if settled[spot]:
            continue
        real = f"If the move is real, say {_example(name, when, 1)}, or splits=False for all."
        after = values[spot + 1] if spot + 1 < len(values) else 0
        if abs(values[spot] + after) < max(0.2 * sizes[spot], 2 * scale):
            raise ValueError(
                f"{change} and straight back, like a bad price. Correct it, or leave it empty. "
                + real
            )
        ends_spike = spot and settled[spot - 1] and -values[spot - 1] / values[spot] > 0.5
        ratio = None if ends_spike else _ratio_near(values[spot], MATCH * scale)
        if ratio and (not adjusted or max(ratio, 1 / ratio) > OTHER_UNIT):
            raise ValueError(
                f"{change}, like a split. Use adjusted prices, or give the new shares for each old "
                f"one, as in {_example(name, when, ratio)}. {real}"
            )
    return pd.Series(values, moves.index, name=moves.name)


def daily_scales(moves: Values, spots: Int[np.ndarray, " k"]) -> Float[np.ndarray, " k"]:
    """The standard deviation about each of some moves: of all days, or of those around if more."""
    sizes = np.abs(moves)
    if not len(spots) or not sizes.any():
        return np.ones(len(spots))
    around = np.pad(sizes, AROUND, constant_values=np.nan)
    near = around[spots[:, None] + AROUND + np.r_[-AROUND:0, 1 : AROUND + 1]]
    # The largest is left out, since it may undo a bad price.
    others = np.nansum(near, axis=1) - np.nan_to_num(near).max(axis=1)
    local = 1.4 * others / np.maximum(np.sum(~np.isnan(near), axis=1) - 1, 1)
    return np.maximum(local, 1.5 * np.median(sizes[sizes > 0]))


def label_of(when: object) -> str:
    return show(when) if isinstance(when, pd.Timestamp) else f"row {when}"


def _ratio_near(move: float, room: float) -> float | None:
    factor = math.exp(abs(move) / 100)
    usual = [ratio for ratio in RATIOS if move < 0 or ratio % 1 == 0]
    nearest = min(usual, key=lambda ratio: abs(math.log(ratio / factor)))
    if factor > RATIOS[-1]:
        nearest = round(factor)
    elif 100 * abs(math.log(nearest / factor)) > room:
        return None
    return nearest if move < 0 else 1 / nearest


def _spot_of(when: object, ratio: object, moves: pd.Series) -> int:
    if isinstance(ratio, bool) or not (isinstance(ratio, Real) and 0 < float(ratio) < math.inf):
        raise ValueError(f"A split's ratio is a positive number, such as 2, and not {ratio!r}.")
    days = moves.index
    if isinstance(days, pd.DatetimeIndex):  # a date stands for its first price
        try:
            stamp = pd.Timestamp(str(when))
        except ValueError:
            raise ValueError(f"splits goes by dates, and {when!r} is none.") from None
        spots = np.flatnonzero(days.tz_localize(None) == stamp.tz_localize(None))
        if not len(spots):
            spots = np.flatnonzero(days.tz_localize(None).normalize() == stamp.tz_localize(None))
    else:
        spots = positions(pd.Index([str(when)]), days.astype(str))
    if not len(spots) or spots[0] < 0:
        raise ValueError(
            f"splits has {show(when)}, where {moves.name!r} has no return. Give the first date at "
            "the new price."
        )
    return int(spots[0])


def _example(name: Hashable, when: object = "2017-12-27", ratio: float = 2) -> str:
    own = f"{{{show(when)!r}: {ratio:.6g}}}"
    return f"splits={own}" if name is None else f"splits={{{name!r}: {own}}}"
