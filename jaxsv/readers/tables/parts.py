"""A date or a time that is spread over several columns."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from jaxtyping import Float

from jaxsv.inputs.dates import months, numbers, text
from jaxsv.inputs.dates.text import Dates
from jaxsv.readers.grids.grid import Kind
from jaxsv.readers.tables import words
from jaxsv.readers.tables.body import Body

MANY_ROWS = 20_000
SECONDS = {"hour": 3600, "minute": 60, "second": 1}


class Calendar(NamedTuple):
    """The dates of a table's rows."""

    sources: tuple[int, ...]  # the columns that they were read from
    dates: Dates | None  # NaT on a row that has none; None for rows that are taken in order


def from_parts(body: Body, dayfirst: bool | None) -> Calendar | None:
    """A year, a month and so on, in columns of their own."""
    named = enumerate(map(words.part_named, body.headings.given))
    spots = {part: index for index, part in reversed(list(named)) if part}
    if list(spots) == ["year"] and (after := spots["year"] + 1) < body.grid.width - 1:
        letters = {re.sub(r"\d\d?$", "", cell).upper() for cell in body.sample(after)}
        spots |= {part: after for part in ("month", "quarter") if letters == {part[0].upper()}}
    if "year" not in spots:
        spots = _unnamed_parts(body.sampled(), dayfirst)
    if "year" not in spots or body.kinds[spots["year"]] != Kind.NUMBER:
        return None
    parts = {name: _part(body, index) for name, index in spots.items()}
    if "day" in parts and np.isnan(parts["day"]).all():  # the names of weekdays
        del parts["day"]
    if (quarter := parts.pop("quarter", None)) is not None:
        parts.setdefault("month", 3 * quarter - 2)
    if np.all(parts["year"] < 100):
        parts["year"] = text.with_centuries(parts["year"].astype(int))
    if "day" in parts and "month" not in parts:
        return None
    if (local := numbers.from_parts(**parts)) is None:
        return None
    return with_time(body, tuple(spots.values()), Dates(local))


def with_time(body: Body, sources: tuple[int, ...], dates: Dates) -> Calendar:
    """Add any time of day that stands beside the dates, if they repeat without it."""
    first = pd.DatetimeIndex(dates.local[:MANY_ROWS]).dropna()
    repeated = first.is_normalized and not first.is_unique
    beside = (max(sources) + 1, min(sources) - 1, max(sources) + 2) if repeated else ()
    for index in filter(range(body.grid.width).__contains__, beside):
        heading, sample = body.headings.given[index], body.sample(index)
        if words.part_named(heading) == "hour" and body.kinds[index] == Kind.NUMBER:
            named = enumerate(map(words.part_named, body.headings.given))
            used = {i: SECONDS[part] for i, part in named if part in SECONDS}
            clock = sum(1e6 * size * _part(body, i) for i, size in used.items())
            return Calendar((*sources, *used), Dates(dates.local + np.array(clock, "m8[us]")))
        padded = all(re.fullmatch(r"[012]\d[0-5]\d([0-5]\d)?", cell) for cell in sample)
        padded &= any(cell.endswith("00") for cell in sample) and not words.says(
            heading, words.KEY | words.VOLUME
        )
        if sample and (body.kinds[index] == Kind.TIME or words.says(heading, words.TIME) or padded):
            return Calendar((*sources, index), _at_times(body, index, dates))
    return Calendar(sources, dates)


def month_in(cell: str) -> int | None:
    word = months.plain(cell).rstrip(".")
    return months.month_of(word) if word.isalpha() and len(word) > 2 else None


def _at_times(body: Body, index: int, dates: Dates) -> Dates:
    cells = body.texts(index)
    if body.kinds[index] == Kind.NUMBER and all(map(str.isdecimal, sample := body.sample(index))):
        width = max(map(len, sample))
        cells = pc.utf8_rpad(pc.utf8_lpad(cells, width + width % 2, "0"), 4, "0")
    clock, offsets = text.read_times(cells)
    if np.isnat(clock).any():
        body.refuse(index, np.isnat(clock).argmax(), "is not a time of day.")
    return Dates(dates.local + clock, offsets)


def _unnamed_parts(body: Body, dayfirst: bool | None) -> dict[str, int]:
    """Under no heading that is known: years, beside months, beside any days."""
    values = [_part(body, index) for index in range(min(body.grid.width - 1, 4))]

    def within(index: int, low: int, high: int) -> bool:
        return 0 <= index < len(values) and all(np.isin(values[index], range(low, high + 1)))

    for year in (index for index in range(len(values)) if within(index, 1700, 2100)):
        before = [(year - 1, year - 2), (year - 2, year - 1)][:: -1 if dayfirst is False else 1]
        pairs = [
            p
            for p in ((year + 1, year + 2), *before)
            if within(p[0], 1, 12) and within(p[1], 1, 31)
        ]
        if pairs:  # a month changes less often than a day
            month, day = min(
                pairs, key=lambda pair: np.count_nonzero(np.diff(values[pair[0]][:50]))
            )
            return {"year": year, "month": month, "day": day}
        for near in (year + 1, year - 1):
            if within(near, 1, 12):
                quarterly = values[near].max() == 4 and np.ptp(values[year]) > 0
                return {"year": year, "quarter" if quarterly else "month": near}
    return {}


def _part(body: Body, index: int) -> Float[np.ndarray, " n"]:
    distinct = body.texts(index).dictionary_encode()
    cells, spots = distinct.dictionary.to_pylist(), distinct.indices.to_numpy()
    digits = (re.fullmatch(r"[QqMmT]?(\d+\.?\d*)", cell) for cell in cells)
    found = [
        float(m[1]) if m else month_in(c) or np.nan for m, c in zip(digits, cells, strict=True)
    ]
    values = pd.Series(np.array(found, float)[spots])
    blank = np.array([not cell for cell in cells], bool)[spots]
    return values.mask(blank, values.ffill()).to_numpy()  # a year may stand on its first row only
