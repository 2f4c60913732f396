"""Many exact zeros, under which the plain likelihood grows without bound in σ.

A few scattered ones are ordinary data. Many come from rounding to a tick, or from days without a
trade. A run of them is a trading halt or a filled-in price, however few they are. So is a long run
of any other value, which is a suspension's move shared among its days.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsv.inference.forecasting.portfolio import NoTradeDays
from jaxsv.inputs.dates.labels import show
from jaxsv.inputs.series import mentions_of
from jaxsv.inputs.units import Returns
from jaxsv.inputs.values import Values, check_count
from jaxsv.runtime.notices import warn

Treatment = Literal["auto", "rounded", "missing", "keep"]
Table = Float[np.ndarray, "n *p"]

TREATMENTS = ("auto", "rounded", "missing", "keep")
DROP_HALTS = ("auto", "missing")
MAX_SHARE = 0.02
MOST_NOTES = 3
NEAR_ZERO = 0.25  # of the values' mean size: as far as subtracting a mean is taken to move a zero
ORDINARY_DAYS = 8000
SHORTEST_HALT, SHORTEST_FILL = 3, 10  # for a run near zero, and for one of any size
CALM = 1.5  # how much likelier a zero is in a calm spell
BY_CHANCE = 0.01, 1e-4  # how rare a run must be to count as a halt: of zeros, and of another value


class Zeros(NamedTuple):
    """What one series' zeros are taken for."""

    centre: float  # zero, or what subtracting a mean has made of it
    number: int
    tick: float
    treatment: Treatment

    def note(self, name: str) -> str:
        outcome = {
            "keep": "With so many, the likelihood grows without bound in sigma.",
            "missing": "They are taken as days without a trade, and so as missing. "
            "Forecasts keep their share.",
            "rounded": f"They are taken as moves that were rounded to a tick of {self.tick:.3g}.",
        }[self.treatment]
        return f"{name} has {self.number} exact zeros. {outcome} To change that, set zeros=."


def treat(y: Returns, treatment: Treatment, name: str = "y") -> Returns:
    """The values that the model sees, with a warning for any that the user did not ask for."""
    table, halted = y.to_numpy(), find_halts(y.to_numpy())
    warn_of(halt_notes(y, halted, treatment, name))
    table = np.where(halted & (treatment in DROP_HALTS), np.nan, table)
    found = find(table, treatment)
    if treatment in ("auto", "keep"):
        warn_of({own: z.note(own) for own, z in zip(mentions_of(y, name), found, strict=True) if z})
    treated = y.copy()
    treated.iloc[:] = replace(table, found)
    check_count(treated, name)
    return treated


def usable_counts(table: Table, treatment: Treatment) -> Int[np.ndarray, " p"]:
    """How many values of each series `treat` would leave."""
    table = np.where(find_halts(table) & (treatment in DROP_HALTS), np.nan, table)
    return np.sum(~np.isnan(replace(table, find(table, treatment))), axis=0)


def find_halts(table: Table, known: int | None = None) -> Bool[np.ndarray, "n *p"]:
    """The days in runs of zeros that are too long for chance.

    A day after the first `known` counts only if its run is that long already, since nothing later
    may decide it.
    """
    columns = table.reshape(len(table), -1).T
    return np.transpose([_halts(values, len(values[:known])) for values in columns]).reshape(
        table.shape
    )


def halt_notes(
    y: Returns, halted: Bool[np.ndarray, "n *p"], treatment: Treatment, name: str = "y"
) -> dict[str, str]:
    """A warning for each series with a halt, unless the user has said that zeros are missing."""
    outcome = "They are taken as missing. To change that, set zeros=."
    if treatment != "auto":
        outcome = f"With zeros={treatment!r}, they make the volatility and the risk far too low."
    notes = {}
    for own, days in zip(mentions_of(y, name), halted.reshape(len(y), -1).T, strict=True):
        if days.any() and treatment != "missing":
            notes[own] = (
                f"{own} has {days.sum()} equal values or exact zeros in long runs, between "
                f"{show(y.index[days][0])} and {show(y.index[days][-1])}, as from a trading halt "
                f"or a filled-in price. {outcome}"
            )
    return notes


def warn_of(notes: dict[str, str]) -> None:
    """One warning for each series by name, or one for all if they are many."""
    texts = list(notes.values())
    if len(texts) > MOST_NOTES:
        texts = [f"{len(notes)} series have many zeros: {', '.join(notes)}. For one, {texts[0]}"]
    for text in texts:
        warn(text)


def find(table: Table, treatment: Treatment) -> list[Zeros | None]:
    """For each series; None if it has only a few, and the user has not said what they are."""
    return [
        _find(values[~np.isnan(values)], treatment) for values in table.reshape(len(table), -1).T
    ]


def replace(table: Table, found: list[Zeros | None]) -> Table:
    treated = table.reshape(len(table), -1).copy()
    for index, (values, zeros) in enumerate(zip(treated.T, found, strict=True)):
        if zeros is None or zeros.treatment == "keep":
            continue
        where = values == zeros.centre
        # The root mean square of a move that rounds to zero, with a sign that tells nothing.
        turns = np.arange(where.sum()) * (math.sqrt(5 + 8 * index) + 1) / 2
        moves = np.where(turns % 1 < 0.5, 1, -1) * zeros.tick / math.sqrt(12)
        values[where] = np.nan if zeros.treatment == "missing" else zeros.centre + moves
    return treated.reshape(table.shape)


def no_trade_days(given: Table, treated: Table, treatment: str) -> NoTradeDays | None:
    """Scattered days that "auto" took as missing. A halt says nothing of how often they come.

    The table of days is padded, so that series of any ordinary length share a program.
    """
    given, treated = (table.reshape(len(table), -1) for table in (given, treated))
    if treatment != "auto" or np.array_equal(np.isnan(given), np.isnan(treated)):
        return None
    seen = ~np.isnan(given) & ~find_halts(given)
    if not (still := seen & np.isnan(treated)).any():
        return None
    chances = np.where(seen, still, still.sum(0) / seen.sum(0))[seen.any(1)]
    both_traded = (1 - chances).T @ (1 - chances) / len(chances)
    np.fill_diagonal(both_traded, 1 - chances.mean(0))
    return NoTradeDays(
        np.pad(
            chances,
            ((0, (1 << max(len(given), ORDINARY_DAYS).bit_length()) - len(chances)), (0, 0)),
        ),
        np.array(len(chances), np.int32),
        np.where(still, given, 0).sum(0) / still.sum(0).clip(1),
        both_traded,
    )


def _halts(values: Values, known: int) -> Bool[np.ndarray, " n"]:
    spots, halted = np.flatnonzero(~np.isnan(values)), np.zeros(len(values), bool)
    seen, known = values[spots], int(np.searchsorted(spots, known))
    if not known:
        return halted
    starts = np.flatnonzero(np.diff(seen, prepend=np.nan) != 0)
    stops, size = np.append(starts[1:], len(seen)), np.abs(seen[:known]).mean()
    near_zero = np.abs(seen[starts]) < NEAR_ZERO * size
    shortest = np.where(near_zero, SHORTEST_HALT, SHORTEST_FILL)
    long = stops - starts >= shortest
    for start, stop, fewest in zip(starts[long], stops[long], shortest[long], strict=True):
        value = seen[start]
        # The chance of this value after another one, which halts themselves barely raise.
        chance = np.sum(seen[starts[starts < known]] == value) / np.sum(seen[:known] != value)
        chance = min(CALM * chance, (1 + min(chance, 0.9)) / 2) or 1 / known
        least = math.log(BY_CHANCE[int(value != 0)] / known) / math.log(chance)
        first = start + max(math.ceil(least), fewest) - 1
        if first < stop:
            halted[spots[start if first < known else first : stop]] = True
    return halted


def _find(seen: Values, treatment: Treatment) -> Zeros | None:
    distinct, counts = np.unique(seen, return_counts=True)
    if len(distinct) < 2:
        return None
    centre = _centre(seen, distinct[counts > max(2, MAX_SHARE * len(seen))])
    if centre is None and treatment in ("rounded", "missing"):
        centre = (0 not in distinct and _centre(seen, distinct[counts > 2])) or 0.0
    if centre is None:
        return None
    count, sizes = int(np.sum(seen == centre)), np.abs(seen[seen != centre] - centre)
    if treatment == "auto":  # whether the moves of a tick or two are common enough to explain them
        treatment = "rounded" if np.sum(sizes <= 2.5 * sizes.min()) >= count / 2 else "missing"
    return Zeros(centre, count, sizes.min(), treatment)


def _centre(seen: Values, common: Values) -> float | None:
    """The one of the common values that is zero, or was so before a mean was subtracted."""
    if not len(common):
        return None
    centre, size = float(common[np.argmin(np.abs(common))]), np.mean(np.abs(seen))
    # The mean may be that of other days. But a whole tick from zero is a move, and no shifted zero.
    tick = np.abs(seen[np.isin(seen, common) & (seen != centre)] - centre).min(initial=np.inf)
    shifted = abs(seen.mean()) < 1e-4 * size or (
        abs(centre) < 0.75 * tick and np.sum(seen == 0) <= np.sum(seen == centre) / 10
    )
    return centre if centre == 0 or (shifted and abs(centre) < NEAR_ZERO * size) else None
