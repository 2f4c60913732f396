"""Dates as people and spreadsheets write them."""

import re
import warnings

import pandas as pd

_HEADINGS = re.compile(r"date|time|^(data|datum|fecha|day|dt|period|month|year)$", re.IGNORECASE)
_NUMERIC = re.compile(r"(\d{1,2})[-./] ?(\d{1,2})[-./] ?(\d{4}|\d{2})(?!\d)(.*)")
_OTHER = re.compile(
    r"\d{4}[-./]\d{1,2}[-./]\d{1,2}|\d{4}(-\d\d|/\d\d|-?Q[1-4])$|\d{4}年"
    r"|.*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b.*\d\d([ T].*)?$"
    r"|\d\d?[a-z]{3}\d{4}$",
    re.IGNORECASE,
)
_ZONE = re.compile(r"(\d:\d\d(?:\.\d+)?) ?(?:Z|UTC|GMT|[-+]\d\d:?\d\d)$")


def is_date(cell: str) -> bool:
    return len(cell) < 40 and bool(_NUMERIC.match(cell) or _OTHER.match(cell))


def is_date_heading(heading: str) -> bool:
    return bool(_HEADINGS.search(heading))


def from_numbers(cells: list[str]) -> pd.DatetimeIndex | None:
    """Dates written as 20240131, as a spreadsheet's serial days or as Unix time."""
    numbers = pd.to_numeric(pd.Series(cells), errors="coerce")
    if numbers.between(15000101, 22001231).all():
        dates = pd.to_datetime(numbers.astype(int).astype(str), format="%Y%m%d", errors="coerce")
        return None if dates.isna().any() else pd.DatetimeIndex(dates)
    if numbers.between(10_000, 80_000).all():
        return pd.DatetimeIndex(pd.to_datetime(numbers, unit="D", origin="1899-12-30"))
    for unit, scale in (("s", 1), ("ms", 1000)):
        if numbers.between(3e8 * scale, 5e9 * scale).all():
            return pd.DatetimeIndex(pd.to_datetime(numbers, unit=unit))
    return None


def parse(cells: list[str], lines: list[int], dayfirst: bool | None) -> pd.DatetimeIndex:
    """A column of dates, in local time. One order of day and month must serve all of it."""
    orders = (False, True) if dayfirst is None else (dayfirst,)
    readings = [_read(cells, order) for order in orders]
    whole = [dates for dates in readings if not dates.hasnans]
    if not whole:
        bad = int(min(readings, key=lambda dates: dates.isna().sum()).isna().argmax())
        raise ValueError(f"Line {lines[bad]}: {cells[bad]!r} is not a date like the others.")
    if len(whole) == 1 or whole[0].equals(whole[1]):
        return whole[0]
    ordered = [d for d in whole if d.is_monotonic_increasing or d.is_monotonic_decreasing]
    if len(ordered) == 1:
        return ordered[0]
    example = cells[int((whole[0] != whole[1]).argmax())]
    raise ValueError(
        f"The date {example!r} could have its day or its month first. "
        "Say which with dayfirst=True or False (--dayfirst or --no-dayfirst)."
    )


def _read(cells: list[str], dayfirst: bool) -> pd.DatetimeIndex:
    texts = pd.Series([_year_first(_ZONE.sub(r"\1", cell), dayfirst) for cell in cells])
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce")
    # The lenient parser would swap an impossible month with the day, so it gets names only.
    named = dates.isna() & texts.str.contains("[A-Za-z]{2}|Q")
    named &= pd.Series([not _NUMERIC.match(cell) or _valid_day(cell, dayfirst) for cell in cells])
    if named.any():
        with warnings.catch_warnings(action="ignore"):
            dates = dates.where(
                ~named, pd.to_datetime(texts[named], format="mixed", errors="coerce")
            )
    return pd.DatetimeIndex(dates)


def _valid_day(cell: str, dayfirst: bool) -> bool:
    return int(_year_first(cell, dayfirst).split("-")[1]) <= 12


def _year_first(cell: str, dayfirst: bool) -> str:
    if not (match := _NUMERIC.match(cell)):
        return re.sub(r"^(\d{4})[./年](\d+)[./月](\d+)日?", r"\1-\2-\3", cell)
    first, second, year, rest = match.groups()
    if len(year) == 2:
        year = ("20" if int(year) < 69 else "19") + year
    day, month = (first, second) if dayfirst else (second, first)
    return f"{year}-{month:0>2}-{day:0>2}{rest}"
