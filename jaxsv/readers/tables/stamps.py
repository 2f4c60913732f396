"""Columns of numbers that are dates."""

import re

import numpy as np
from jaxtyping import Float

from jaxsv.inputs.dates import numbers, text
from jaxsv.inputs.dates.text import Dates
from jaxsv.readers.grids.grid import Kind
from jaxsv.readers.tables import words
from jaxsv.readers.tables.body import Body

Numbers = Float[np.ndarray, " n"]

BEFORE_1970 = -2e9  # seconds, which only a heading can show to be a time


def has_stamps(body: Body, index: int) -> bool:
    """Without a heading to say so, numbers are dates only if they run in order or spell them."""
    heading = body.headings.given[index]
    named = words.names_dates(heading)
    if body.kinds[index] != Kind.NUMBER or len(body.of_kind(Kind.NUMBER)) < 2:
        return False
    if not named and words.says(
        heading, words.OTHER_FIELDS | words.CLOSE | words.PRICE | words.KEY
    ):
        return False
    if (dates := read_stamps(sampled := body.sampled(), index, None)) is None:
        return False
    steps = np.sign(np.diff(dates.local[~np.isnat(dates.local)].view(int)))
    ordered = min(np.sum(steps > 0), np.sum(steps < 0)) <= 0.1 * np.sum(steps != 0)
    values = sampled.numbers(index)
    return bool(steps.any() and (named or ordered or numbers.from_digits(values) is not None))


def read_stamps(body: Body, index: int, dayfirst: bool | None) -> Dates | None:
    values = body.numbers(index)
    known = np.isfinite(values)
    if not known.any():
        return None
    named = words.names_dates(body.headings.given[index])
    first, given = body.of_kind(Kind.NUMBER)[0], body.headings.given
    beside = body.kinds[index - 1] == Kind.MISSING or given[index] == given[first] != ""
    leads = index == first or beside
    seen = values[known]
    found = numbers.from_digits(seen)
    if found is None and (named or leads):
        cells = _as_written(values, body.sample(index), named)
        dates = cells and text.read_column(cells, dayfirst)
        if dates and not np.isnat(dates.local[known]).any():
            return dates
    if found is None and (named or leads or index < 3):
        found = numbers.from_epoch(seen, BEFORE_1970) if named else numbers.from_epoch(seen)
    if found is None and (named or (leads and _keeps_step(body, index))):
        found = numbers.from_years(seen)
        found = numbers.from_serial(seen) if found is None else found
    if found is None:
        return None
    local = np.full(len(values), np.datetime64("NaT", "us"))
    local[known] = found
    return Dates(local)


def runs_one_way(dates: np.ndarray) -> bool:
    return bool(np.all(dates[1:] > dates[:-1]) or np.all(dates[1:] < dates[:-1]))


def counts_rows(values: Numbers) -> bool:
    steps = np.diff(values)
    return bool(len(steps) and abs(steps[0]) == 1 and np.all(steps == steps[0]))


def _as_written(values: Numbers, sample: list[str], named: bool) -> list[str] | None:
    """31012024, 31.012024 or 240131 as text with points. A spreadsheet may have dropped a zero."""

    def alike(pattern: str) -> bool:
        return all(re.fullmatch(pattern, cell) for cell in sample)

    if alike(r"\d\d?[.,]\d{5,6}"):
        digits, year = values * 1e6, 10_000
    elif alike(r"\d{7,8}") or (named and alike(r"\d{3,6}") and 6 in map(len, sample)):
        digits, year = values, 100 if alike(r"\d{3,6}") else 10_000
    else:
        return None
    distinct, spots = np.unique(
        np.round(np.nan_to_num(digits, posinf=0)).astype(int), return_inverse=True
    )
    cells = [f"{d // year // 100:02}.{d // year % 100:02}.{d % year:02}" for d in distinct.tolist()]
    return np.array(cells, object)[spots].tolist()


def _keeps_step(body: Body, index: int) -> bool:
    """Whether the numbers run one way by a few sizes of step, as dates do and prices do not."""
    first = Body(body.grid, body.head, body.rows[:50]).numbers(index)
    steps = np.diff(first := first[np.isfinite(first)])
    if len(steps := steps[steps != 0]) < 6 or abs(np.sign(steps).sum()) < 0.9 * len(steps):
        return False
    if (
        counts_rows(first) and first.min() > numbers.YEARS[-1]
    ):  # the rows' numbers in a larger table
        return False
    sizes = np.round(steps / np.abs(steps).min())
    return abs(np.median(sizes)) == 1 and len(set(sizes)) < 7
