"""Many exact zeros, under which the plain likelihood grows without bound in σ.

A few are ordinary data. Many come from rounding to a tick, or from days without a trade.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxsv.inputs.series import mentions_of
from jaxsv.inputs.units import Returns
from jaxsv.inputs.values import Values, check_count
from jaxsv.runtime.notices import warn

Treatment = Literal["auto", "rounded", "missing", "keep"]
Table = Float[np.ndarray, "n *p"]

TREATMENTS = ("auto", "rounded", "missing", "keep")
MAX_SHARE = 0.02
MOST_NOTES = 3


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


class StillDays(NamedTuple):
    """Days without a trade, which the future is to have as often as the past."""

    chances: Float[np.ndarray, "days p"]  # 0 or 1; for an asset with no value, its overall share
    returns: Float[np.ndarray, " p"]

    def draw(self, seed: Sequence[int], shape: tuple[int, ...]) -> Bool[np.ndarray, "*shape p"]:
        """Whole days of the past, so that assets stand still together as they did."""
        rng = np.random.default_rng(seed)
        chances = self.chances[rng.integers(len(self.chances), size=shape)]
        return rng.random(chances.shape) < chances

    @property
    def both_traded(self) -> Float[np.ndarray, "p p"]:
        traded = 1 - self.chances
        shares = traded.T @ traded / len(traded)
        np.fill_diagonal(shares, traded.mean(0))
        return shares


def treat(y: Returns, treatment: Treatment, name: str = "y") -> Returns:
    """The values that the model sees, with a warning for any that the user did not ask for."""
    found = find(y.to_numpy(), treatment)
    if treatment in ("auto", "keep"):
        warn_of({own: z.note(own) for own, z in zip(mentions_of(y, name), found, strict=True) if z})
    treated = y.copy()
    treated.iloc[:] = replace(y.to_numpy(), found)
    check_count(treated, name)
    return treated


def warn_of(notes: dict[str, str]) -> None:
    """One warning for each series by name, or one for all if they are many."""
    texts = list(notes.values())
    if len(texts) > MOST_NOTES:
        texts = [f"{len(notes)} series have many zeros: {', '.join(notes)}. For one, {texts[0]}"]
    for text in texts:
        warn(text)


def find(table: Table, treatment: Treatment) -> list[Zeros | None]:
    """For each series; None if it has only a few."""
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


def still_days(given: Table, treated: Table, treatment: str) -> StillDays | None:
    """Those that "auto" took as missing. A user who says "missing" means just that."""
    given, treated = (table.reshape(len(table), -1) for table in (given, treated))
    seen = ~np.isnan(given)
    still = seen & np.isnan(treated)
    if treatment != "auto" or not still.any():
        return None
    chances = np.where(seen, still, still.sum(0) / seen.sum(0))[seen.any(1)]
    return StillDays(chances, np.where(still, given, 0).sum(0) / still.sum(0).clip(1))


def _find(seen: Values, treatment: Treatment) -> Zeros | None:
    distinct, counts = np.unique(seen, return_counts=True)
    common = distinct[counts > max(2, MAX_SHARE * len(seen))]
    if len(distinct) < 2 or not len(common):
        return None
    centre, size = common[np.argmin(np.abs(common))], np.mean(np.abs(seen))
    # The mean that was subtracted may be a longer series', but then no other value is as common.
    shifted = abs(seen.mean()) < 1e-4 * size or (len(common) == 1 and 0 not in distinct)
    if centre != 0 and not (shifted and abs(centre) < 0.25 * size):
        return None
    count, sizes = int(np.sum(seen == centre)), np.abs(seen[seen != centre] - centre)
    if treatment == "auto":  # whether the moves of a tick or two are common enough to explain them
        treatment = "rounded" if np.sum(sizes <= 2.5 * sizes.min()) >= count / 2 else "missing"
    return Zeros(centre, count, sizes.min(), treatment)
