"""Whether numbers are prices or returns, which of them are codes, and the returns that follow."""

from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsv.inputs.values import Values, looks_like_prices
from jaxsv.readers import jumps
from jaxsv.readers.tables import words

Contents = Literal["prices", "returns"]

CODES = (-0.9999, -66, -77, -88, -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -999999)
LARGE_CODES = (999, 999.99, 9999, 9999.99, 99999, 999999)
LONGEST_HOLIDAY = 10  # rows without a price
ENOUGH = 50_000  # values to judge by
SHORT = 100  # values, too few to show that a price wanders
NEWS = 4  # standard deviations of a suspension's drift, beyond which its move is one day's


def find_codes(values: Values) -> list[float]:
    """Numbers that stand for a missing value: well-known ones, far outside the rest."""
    if np.fmin.reduce(values) > CODES[0] and np.fmax.reduce(values) < LARGE_CODES[0]:
        return []
    coded = pd.Index(values).isin(CODES + LARGE_CODES)
    rest = values[~coded & ~np.isnan(values)]
    if not coded.any() or not len(rest):
        return np.unique(values[coded]).tolist()
    # No simple return is below −100%, so −99.99 need not stand as far out.
    reach = {-0.9999: 1.1, -99.99: 1.1}
    return [
        code
        for code in np.unique(values[coded]).tolist()
        if (
            code < reach.get(code, 2) * min(rest.min(), 0)
            and (code < -1 or np.abs(rest).mean() < 0.2)
        )
        or code > 5 * np.abs(rest).max()
    ]


def guess_contents(values: pd.Series, label: str, percent: bool) -> Contents:
    """`label` is all that the file says of the column, and `percent` whether it has % signs."""
    seen = values.to_numpy()[~np.isnan(values.to_numpy())][:ENOUGH]
    wanders, size = looks_like_prices(seen), np.median(seen)
    gross = abs(size - 1) < 0.1 and seen.min() > 0
    if (
        words.says(label, words.RETURN)
        and not words.says(label, words.LEVEL)
        and not gross
        and abs(size) < 20
    ):
        return "returns"
    if min(np.mean(seen < 0), np.mean(seen > 0)) > 0.05 and not wanders:
        return "returns"
    rate = (
        words.says(label, frozenset({"rate", "rates"}))
        and not words.says(label, words.EXCHANGE)
        and size < 25
    )
    coarse = np.allclose(seen, seen.round(2), rtol=0, atol=1e-9)
    if percent or words.says(label, words.INTEREST) or (rate and coarse):
        cause = "looks like a rate, which is not a price"
    elif (
        wanders
        or words.price_rank(label, words.words_of(label)) is not None
        or (len(seen) < SHORT and size > 2 and seen.std() < 0.1 * size)
    ):
        if not (rate or words.INTEREST_CODE.fullmatch(words.joined(label))):
            return "prices"
        cause = "may be an interest rate, which is not a price"
    else:
        cause = "neither wanders like prices nor changes sign like returns"
    raise ValueError(
        f"{values.name!r} {cause}. Take its log changes with kind='prices', or its values as they "
        "are with kind='returns'."
    )


def log_returns(prices: pd.Series, splits: jumps.Splits, adjusted: bool, alone: bool) -> pd.Series:
    """A holiday drops out, and the days of a suspension stay. No move is lost."""
    if (prices <= 0).any():
        bad = prices[prices <= 0]
        raise ValueError(
            f"{prices.name!r} is {bad.iloc[0]:g} at {jumps.label_of(bad.index[0])}, and a price at "
            f"or below zero has no log return. Correct it; or use missing={bad.iloc[0]:g} if it "
            "marks a missing price, or kind='returns' if the column holds returns."
        )
    known = np.flatnonzero(prices.notna())
    changes = 100 * np.diff(np.log(prices.to_numpy()[known]))
    spans = np.where((rows := np.diff(known)) > LONGEST_HOLIDAY + 1, rows, 1)
    moves = pd.Series(changes, prices.index[known[1:]], name=prices.name)
    moves = jumps.without_splits(moves, spans, splits, adjusted, alone)
    if (spans == 1).all():
        return moves
    ends = np.cumsum(spans)
    days = np.repeat(known[1:] - ends + 1, spans) + np.arange(ends[-1])
    return pd.Series(_over_days(moves.to_numpy(), spans), prices.index[days], name=prices.name)


def _over_days(moves: Values, spans: Int[np.ndarray, " n"]) -> Float[np.ndarray, " days"]:
    """A suspension's move goes to its last day, unless so many days' drift could explain it.

    Then that day has one day's size of it, and the rest is shared equally among the others. A fit
    takes such a run of equal values as missing.
    """
    daily, long = moves / np.sqrt(spans), np.flatnonzero(spans > 1)
    drifts = long[np.abs(daily[long]) < NEWS * jumps.daily_scales(daily, long)]
    last, others = moves.copy(), np.full(len(moves), np.nan)
    last[drifts], others[drifts] = daily[drifts], (moves - daily)[drifts] / (spans[drifts] - 1)
    values = np.repeat(others, spans)
    values[np.cumsum(spans) - 1] = last
    return values
