"""Whether numbers are prices or returns, which of them are codes, and the returns that follow."""

import math
from typing import Literal

import numpy as np
import pandas as pd

from jaxsv.inputs.dates.labels import show
from jaxsv.inputs.values import Values, looks_like_prices
from jaxsv.readers.tables import words
from jaxsv.runtime.notices import warn

Contents = Literal["prices", "returns"]

CODES = (-0.9999, -66, -77, -88, -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -999999)
LARGE_CODES = (999, 999.99, 9999, 9999.99, 99999, 999999)
LONGEST_HOLIDAY = 10  # rows without a price
ENOUGH = 50_000  # values to judge by
SHORT = 100  # values, too few to show that a price wanders
SPLIT, SPIKE = 35, 9  # percent: the least that a split moves a price, and that a bad price does
OUTLIER, LOCAL_OUTLIER = 10, 6  # typical moves: of the whole series, and of the days around
AROUND = 5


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
        if rate or words.INTEREST_CODE.fullmatch(words.joined(label)):
            warn(
                f"{values.name!r} may be an interest rate, and is read as a price, for its log "
                "changes. Say which with kind='prices' or kind='returns'."
            )
        return "prices"
    else:
        cause = "neither wanders like prices nor changes sign like returns"
    raise ValueError(
        f"{values.name!r} {cause}. Take its log changes with kind='prices', or its values as they "
        "are with kind='returns'."
    )


def log_returns(prices: pd.Series) -> pd.Series:
    if (prices <= 0).any():
        bad = prices[prices <= 0]
        raise ValueError(
            f"{prices.name!r} is {bad.iloc[0]:g} at {label_of(bad.index[0])}, and a price at or "
            f"below zero has no log return. Correct it; or use missing={bad.iloc[0]:g} if it marks "
            "a missing price, or kind='returns' if the column holds returns."
        )
    if prices.hasnans:
        prices = prices.loc[prices.first_valid_index() : prices.last_valid_index()]
        # A holiday drops out. A long suspension stays missing, or it would be one huge move.
        stretch = np.cumsum(known := prices.notna().to_numpy())
        prices = prices[known | (np.bincount(stretch)[stretch] - 1 > LONGEST_HOLIDAY)]
    returns = pd.Series(
        100 * np.diff(np.log(prices.to_numpy())), prices.index[1:], name=prices.name
    )
    _warn_of_jumps(returns)
    return returns


def label_of(when: object) -> str:
    return show(when) if isinstance(when, pd.Timestamp) else f"row {when}"


def _warn_of_jumps(returns: pd.Series) -> None:
    """A huge move, or a large one that the next day undoes, unless the days around are wild too."""
    if not np.fmax.reduce(np.abs(returns.to_numpy()), initial=0) > SPIKE:
        return
    sizes = np.abs(moves := np.nan_to_num(returns.to_numpy()))
    typical = 1.5 * np.median(sizes[sizes > 0])
    undone = np.abs(moves + np.append(moves[1:], math.inf)) < 0.2 * sizes
    odd = np.flatnonzero((sizes > OUTLIER * typical) & (sizes > np.where(undone, SPIKE, SPLIT)))
    around = np.pad(np.abs(returns.to_numpy()), AROUND + 1, constant_values=np.nan)
    near = odd[:, None] + AROUND + 1 + np.r_[-AROUND:0, 2 : AROUND + 2]
    odd = odd[~(sizes[odd] <= LOCAL_OUTLIER * pd.DataFrame(around[near]).median(axis=1).to_numpy())]
    if len(odd):
        more = f" So do {len(odd) - 1} later moves." * (len(odd) > 1)
        warn(
            f"{returns.name!r} changes by a factor of {math.exp(moves[odd[0]] / 100):.3g} on "
            f"{label_of(returns.index[odd[0]])}, which looks like a split or a bad price.{more} "
            "Check it, or use adjusted prices."
        )
