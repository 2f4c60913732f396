"""From a file's highs and lows to Parkinson's (1980) estimate of each day's variance."""

import math
import os
from typing import Any

import numpy as np
import pandas as pd

from jaxsv.inputs.units import unit_of
from jaxsv.readers.choosing import Choice
from jaxsv.readers.ordering import in_order
from jaxsv.readers.returns import Options, Reading, read_file
from jaxsv.readers.tables import words
from jaxsv.readers.tables.table import Table

RANGE = "range"
ROUNDING = 1e-7  # of a price
RECENT, FEWEST = 22, 3  # ranges, whose median is the usual one
# A range is taken for a bad tick beyond this multiple of both the usual one and the day's return,
# and for a stale quote below this share of the usual one.
WIDEST, NARROWEST = 4, 1 / 6


def read_ranges(path: str | os.PathLike[str], **options: Any) -> pd.Series | pd.DataFrame:
    """Read each day's high and low, as Parkinson's variance: (100 log(high/low))² / (4 log 2).

    It has the dates of `read_returns(path)` and the units of its squares, and is for the argument
    `realized=` of a fit or a backtest of `SV(realized="range")`.

    A day is NaN if its high equals its low, or its close lies outside them. So is one that looks
    like a bad tick: its range is over four times both its return and the median of the 22 ranges
    before it, or under a sixth of that median. No later day enters that judgement.

    Args:
        path: Any file that `read_returns` takes.
        **options: Those of `read_returns`. `column` and `columns` name the prices or the tickers,
            and the highs and the lows that go with those are found by their headings.

    Returns:
        A Series, or a DataFrame if `columns` is given. `.attrs["source"]` says what was read.

    Raises:
        ValueError: If the file has no highs and lows, or no day with a range.

    Examples:
        >>> days = {"Date": ["2024-01-02", "2024-01-03", "2024-01-04"], "Close": [50, 51, 49]}
        >>> days |= {"High": [50.5, 51.5, 51], "Low": [49.5, 50, 49]}
        >>> pd.DataFrame(days).to_csv("prices.csv", index=False)
        >>> jaxsv.read_ranges("prices.csv").round(3).tolist()
        [3.151, 5.772]
    """
    ranges = ranges_in(read_file(path, Options(**options)))
    for name, count in pd.DataFrame(ranges).count().items():
        if not count:
            raise ValueError(
                f"No day has a {'range' if ranges.ndim == 1 else f'range of {name}'}: the highs "
                "equal the lows, or the closes lie outside them."
            )
    return ranges


def has_ranges(reading: Reading) -> bool:
    return all(_ends(reading.table, choice) for choice in reading.choices)


def ranges_in(reading: Reading, earlier: pd.Series | None = None) -> pd.Series | pd.DataFrame:
    """`earlier` has one series' ranges before the file's, by which its first days are judged."""
    returns, columns, notes = pd.DataFrame(reading.returns), [], []
    for choice, (_, y) in zip(reading.choices, returns.items(), strict=True):
        ranges, ends = _all_ranges(reading, choice)
        if unit_of(reading.returns) is None and ranges.mean() > 100 * (y**2).mean():
            ranges /= 1e4  # the file's own returns are decimals
        columns.append(kept := ranges.where(_are_plausible(ranges, y.to_numpy(), earlier)))
        notes.append(f"{kept.count():,} ranges from {ends}")
        if bad := ranges.count() - kept.count():
            notes[-1] += f", less {bad:,} that look like bad ticks"
    found = pd.concat(columns, axis=1).set_axis(returns.columns, axis=1).set_axis(returns.index)
    found = found if reading.returns.ndim == 2 else found.iloc[:, 0].rename(RANGE)
    found.attrs["source"] = "; ".join(notes[:3]) + "; and so on" * (len(notes) > 3)
    return found


def _all_ranges(reading: Reading, choice: Choice) -> tuple[pd.Series, str]:
    """On the returns' days; and the two columns' names."""
    table, options, headings = reading.table, reading.options, reading.table.body.headings
    if not (ends := _ends(table, choice)):
        raise ValueError(
            f"No columns have the highs and the lows of {choice.name!r}. Head them High and Low, "
            "with any ticker that its own heading has."
        )
    high, low = (table.body.values(index, options.decimal, options.codes) for index in ends)
    sound = (high > low) & (low > 0)
    # An adjusted close need not lie between prices that are not adjusted.
    closes = _beside(table, choice, words.CLOSE | words.PRICE)
    adjusted = words.is_adjusted(headings.whole[ends[0]])
    for index in [i for i in closes if words.is_adjusted(headings.whole[i]) == adjusted][:1]:
        close = table.body.values(index, options.decimal, options.codes)
        sound &= ~((close > high * (1 + ROUNDING)) | (close < low * (1 - ROUNDING)))
    ratios = np.where(sound, high, np.nan) / np.where(sound, low, 1)
    variances = (100 * np.log(ratios)) ** 2 / (4 * math.log(2))
    ordered = in_order(table, choice, variances, options.duplicates).values
    return ordered.reindex(reading.labels), " and ".join(repr(headings.names[i]) for i in ends)


def _ends(table: Table, choice: Choice) -> tuple[int, int] | None:
    """The columns of the highs and of the lows."""
    highs, lows = (_beside(table, choice, field) for field in (words.HIGH, words.LOW))
    return (highs[0], lows[0]) if highs and lows else None


def _beside(table: Table, choice: Choice, field: frozenset[str]) -> list[int]:
    """The columns of this field for the same asset, and first any that are not adjusted."""
    headings, calendar = table.body.headings.whole, table.calendar_of(choice.column)
    others = (words.HIGH | words.LOW | words.OPEN) - field
    subjects = {index: words.subject_of(headings[index]) for index in table.columns}
    found = [
        index
        for index, subject in subjects.items()
        if words.says(headings[index], field)
        and not words.says(headings[index], others)
        and table.calendar_of(index) is calendar
        and subject == subjects.get(choice.column)
    ]
    return sorted(found, key=lambda i: (words.is_adjusted(headings[i]), abs(i - choice.column)))


def _are_plausible(ranges: pd.Series, y: np.ndarray, earlier: pd.Series | None) -> np.ndarray:
    before = np.zeros(0) if earlier is None else earlier.to_numpy()
    known = pd.Series(np.append(before, ranges))
    medians = known.dropna().rolling(RECENT, min_periods=FEWEST).median().shift()
    usual, own = medians.reindex(known.index).to_numpy()[len(before) :], ranges.to_numpy()
    widest = WIDEST**2 * np.maximum(usual, np.nan_to_num(y) ** 2 / (4 * math.log(2)))
    return ~((own > widest) | (own < NARROWEST**2 * usual))
