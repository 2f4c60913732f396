"""A column of dates in text. Each distinct date and time is read once, for speed."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Int

from jaxsv.inputs.dates import cells
from jaxsv.inputs.dates.cells import DAY_FIRST, MONTH_FIRST, YEAR_FIRST, Written

Stamps = np.ndarray  # of datetime64, with NaT where a cell is no date

YEARS_AHEAD = 10  # how far into the future a year of two digits may lie
MORE_REGULAR = 5  # how much more even one reading's steps must be, to rule out the other
YEAR_LAST = r"( \d\d:\d\d:\d\d(?: [A-Z]+)?)( \d{4})$", r"\2\1"  # as in Mon Jan 8 09:30:00 2024
_TIME_AT_END = re.compile(cells.TIME_AT_END)


class Dates(NamedTuple):
    local: Stamps
    offsets: Int[np.ndarray, " n"] | None = None  # seconds ahead of UTC, if every cell says
    rival: Stamps | None = None  # another order of the day and the month, which is as likely


def read_cell(cell: str) -> Written | None:
    """A date, with or without a time of day."""
    if match := _TIME_AT_END.match(re.sub(*YEAR_LAST, cell)):
        return cells.read_time(match["time"]) and cells.read_date(match["date"])
    return cells.read_date(cell)


def read_column(texts: pa.Array | Sequence[str], dayfirst: bool | None = None) -> Dates:
    """One order of day, month and year serves the whole column."""
    texts = texts if isinstance(texts, pa.Array) else pa.array(texts, pa.string())
    if len(texts) and re.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?", texts[0].as_py() or ""):
        try:
            return Dates(texts.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False))
        except pa.ArrowInvalid:
            pass
    if len(texts) and re.search(YEAR_LAST[0], texts[0].as_py()):
        texts = pc.replace_substring_regex(texts, *YEAR_LAST)
    days, times = _split(texts)
    clock, offsets = (np.timedelta64(0, "us"), None) if times is None else read_times(times)
    distinct = days.dictionary_encode()
    written = list(map(cells.read_date, _with_quarters(distinct.dictionary.to_pylist())))
    spots = distinct.indices.to_numpy()
    orders = {None: (MONTH_FIRST, DAY_FIRST), True: (DAY_FIRST,), False: (MONTH_FIRST,)}[dayfirst]
    readings = _likeliest(*(_under(order, written) for order in (YEAR_FIRST, *orders)))
    first, *rivals = (stamps[spots] + clock for stamps in readings)
    return Dates(first, offsets, rivals[0] if rivals else None)


def read_times(texts: pa.Array) -> tuple[np.ndarray, Int[np.ndarray, " n"] | None]:
    """Times of day, with NaT for a cell that is none, and their offsets from UTC."""
    distinct = texts.dictionary_encode()
    found = [cells.read_time(cell or "0") for cell in distinct.dictionary.to_pylist()]
    spots = distinct.indices.to_numpy()
    clock = np.array([time and time.nanoseconds for time in found], "timedelta64[ns]")
    if not (clock.view(int)[~np.isnat(clock)] % 1000).any():
        clock = clock.astype("timedelta64[us]")
    offsets = [time and time.offset for time in found]
    return clock[spots], None if None in offsets else np.array(offsets)[spots]


def with_centuries(years: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    """Years of two digits run on across a century, and the latest is not far in the future."""
    running = np.unwrap(years, period=100).astype(int)
    return running + (datetime.date.today().year + YEARS_AHEAD - running.max()) // 100 * 100


def _split(texts: pa.Array) -> tuple[pa.Array, pa.Array | None]:
    """The dates, and any times of day."""
    sample = texts.take(np.linspace(0, len(texts) - 1, min(len(texts), 50)).astype(int))
    matches = [_TIME_AT_END.match(cell) for cell in sample.to_pylist()]
    if not any(matches) and not pc.any(pc.match_substring_regex(texts, r"\d:\d\d")).as_py():
        return texts, None
    # Where the times are all of one length, slicing is far faster than a pattern.
    if all(matches) and len(cuts := {len(m[0]) - m.end("date") for m in matches if m}) == 1:
        cut = cuts.pop()
        raw = texts.view(pa.binary())
        times = pc.binary_slice(raw, -cut, cells.LONGEST * 9).dictionary_encode()
        distinct = [time.decode(errors="replace") for time in times.dictionary.to_pylist()]
        if all(time.isascii() and _TIME_AT_END.match(f"1{time}") for time in distinct):
            bare = pa.array([time.lstrip(" \tT_,;") for time in distinct])
            days = pc.binary_slice(raw, 0, -cut).view(pa.string())
            return days, pa.DictionaryArray.from_arrays(times.indices, bare)
    parts = pc.extract_regex(texts, cells.TIME_AT_END)
    days, times = (pc.struct_field(parts, name) for name in ("date", "time"))
    return pc.coalesce(days, texts), times.fill_null("")


def _with_quarters(texts: list[str]) -> list[str]:
    """1998:4 is a quarter, if a year passes with no fifth month."""
    if all(re.fullmatch(r"\d{4}[:./-]0?[1-4]|", text) for text in texts) and len(texts) > 4:
        return [text and f"{text[:4]}Q{text[-1]}" for text in texts]
    return texts


def _under(order: str, written: list[Written | None]) -> Stamps:
    days = [cell.readings.get(order) if cell else None for cell in written]
    known = np.array([day is not None for day in days], bool)
    years, months, numbers = np.array(list(filter(None, days)), int).reshape(-1, 3).T
    if (short := years < 100).any():
        years[short] = with_centuries(years[short])
    stamps = np.full(len(days), np.datetime64("NaT", "us"))
    starts = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    stamps[known] = starts.astype("datetime64[D]") + (numbers - 1).astype("timedelta64[D]")
    return stamps


def _likeliest(ahead: Stamps, *usual: Stamps) -> list[Stamps]:
    """The readings of the distinct dates that leave the fewest unread, and run the most evenly."""
    readings: list[Stamps] = []
    for stamps in (*usual, ahead):
        if not any(np.array_equal(stamps, other, equal_nan=True) for other in readings):
            readings.append(stamps)
    for flaw, tolerance in ((_unread, 1), (_disorder, 1), (_unevenness, MORE_REGULAR)):
        if len(readings) > 1:
            flaws = list(map(flaw, readings))
            readings = [
                r for r, f in zip(readings, flaws, strict=True) if f <= tolerance * min(flaws)
            ]
    # A year of two digits seldom comes first, so it wins only by a daily run against a yearly one.
    if len(readings) > 1 and readings[-1] is ahead:
        finer = all(MORE_REGULAR * _typical(ahead) < _typical(other) for other in readings[:-1])
        return [ahead] if finer else readings[:-1]
    return readings


def _unread(stamps: Stamps) -> float:
    return int(np.isnat(stamps).sum())


def _steps(stamps: Stamps) -> np.ndarray:
    return np.diff(stamps[~np.isnat(stamps)].astype("datetime64[D]").view(int))


def _disorder(stamps: Stamps) -> float:
    return min(int(np.sum(way * _steps(stamps) > 0)) for way in (1, -1))


def _typical(stamps: Stamps) -> float:
    return float(np.median(np.abs(steps))) if len(steps := _steps(stamps)) else 1


def _unevenness(stamps: Stamps) -> float:
    return np.abs(_steps(stamps)).max(initial=1) / max(_typical(stamps), 1)


def as_instants(dates: Dates) -> pd.DatetimeIndex:
    """In UTC where the cells give their offsets."""
    if dates.offsets is None:
        return pd.DatetimeIndex(dates.local)
    return pd.DatetimeIndex(dates.local - dates.offsets.astype("timedelta64[s]"), tz="UTC")
