"""Finding a table's dates. A column that looks like dates is read or refused, and never ignored."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from jaxsv.inputs.dates import text
from jaxsv.inputs.dates.labels import DAY
from jaxsv.inputs.dates.text import Dates
from jaxsv.readers.grids.grid import Kind
from jaxsv.readers.tables import parts, stamps, words
from jaxsv.readers.tables.body import Body
from jaxsv.readers.tables.parts import Calendar

_DATE_LIKE = re.compile(
    r"\d+[-/.]\d+[-/.]\d+.*|\d+\W*[^\W\d]{1,12}\W*\d+.*|[^\W\d]{3,12}[ .-]+\d\d(\d\d)?|\d+[-/]\d+"
)
_YEAR = re.compile(r"(?<![\d.,])(19|20)\d\d(?![\d.,])")
REMEDY = (
    "Give their format, as in date_format='%d.%m.%Y', or take the rows as oldest first "
    "with dates=False."
)


class DateOptions(NamedTuple):
    column: str | Literal[False] | None = None
    format: str | None = None
    dayfirst: bool | None = None


def find_calendars(body: Body, options: DateOptions) -> list[Calendar]:
    """One for each table that stands side by side, from left to right."""
    if options.column is False:
        return [Calendar(tuple(body.headings.dated), None)]
    if options.column is not None:
        plain = list(map(words.joined, body.headings.names))
        if words.joined(options.column) not in plain:
            raise ValueError(f"dates= must be one of: {', '.join(body.headings.names)}.")
        return [_read(body, plain.index(words.joined(options.column)), options)]
    if options.format:
        return [_read(body, next(_suspects(body), 0), options)]
    found = [
        i for i, kind in enumerate(body.kinds) if kind == Kind.DATE or stamps.has_stamps(body, i)
    ]
    found = [
        i
        for i in found
        if len(set(body.sample(i))) > 1 and len(body.sample(i)) > len(body.sampled().rows) / 20
    ]
    whole = [index for index in found if words.part_named(body.headings.given[index]) != "year"]
    if not set(whole).intersection(body.of_kind(Kind.DATE)):
        spread = parts.from_parts(body, options.dayfirst)
        if spread and set(whole) <= set(spread.sources):
            return [spread]
    if whole or (found and next(filter(lambda i: i not in found, _suspects(body)), None) is None):
        return [_read(body, index, options) for index in _of_tables(body, whole or found, options)]
    return [_in_order(body, options, [i for i in _suspects(body) if i not in found])]


def _suspects(body: Body) -> Iterator[int]:
    """Columns that look like dates, by their values or else by their headings."""
    for index, kind in enumerate(body.kinds):
        cells = body.sample(index)
        alike = sum(
            bool(_DATE_LIKE.fullmatch(cell) or _YEAR.search(cell) or parts.month_in(cell))
            for cell in cells
        )
        if kind in (Kind.DATE, Kind.TEXT) and alike > len(cells) / 2 and len(set(cells)) > 2:
            yield index
    for index in body.headings.dated:
        signed = body.kinds[index] == Kind.NUMBER and np.any(body.sampled().numbers(index) < 0)
        if body.kinds[index] != Kind.MISSING and not signed and len(set(body.sample(index))) > 1:
            yield index


def _of_tables(body: Body, found: list[int], options: DateOptions) -> list[int]:
    """The main column of dates, and those that begin tables beside it."""
    given = body.headings.given
    found = [index for index in found if not words.says(given[index], words.OTHER_DATES)] or found
    values = [index for index in body.of_kind(Kind.NUMBER) if index not in found]
    edge = next((index for index in values if index > found[0]), len(given))
    together = [index for index in found if index < edge]
    tables = [
        max(
            together, key=lambda i: (len(set(body.sample(i))), words.joined(given[i]) in words.DATE)
        )
    ]
    for index in found[len(together) :]:
        own, after = body.sample(index), given[min(index + 1, len(given) - 1)]
        if own == body.sample(tables[-1]) or not any(tables[-1] < i < index for i in values):
            continue
        stems = {re.sub(r"\d+$", "", words.joined(given[i])) for i in (tables[0], index)}
        paired = (
            set(words.words_of(after)).intersection(words.words_of(given[index]))
            if after != given[index]
            else ()
        )
        if len(stems) == 1 or paired or body.kinds[index - 1] == Kind.MISSING:
            tables.append(index)
        else:
            together.append(index)
    for index in together:
        if index != tables[0] and _disagree(body.sampled(), tables[0], index, options):
            first, second = (body.headings.names[i] for i in (tables[0], index))
            raise ValueError(
                f"The two columns of dates {first!r} and {second!r} disagree. Say which belongs "
                "to the series with dates=."
            )
    return tables


def _disagree(sample: Body, main: int, other: int, options: DateOptions) -> bool:
    """Whether both date each row, and are further apart than zones or a period's ends would be."""
    if len(set(sample.sample(other))) < 0.9 * len(set(sample.sample(main))):
        return False
    try:
        first, second = (_read(sample, index, options).dates for index in (main, other))
    except ValueError:  # the main one is refused later, and the other can be done without
        return False
    if first is None or second is None:
        return False
    step = pd.Series(first.local[:50]).diff().abs().median()
    return bool((pd.Series(first.local - second.local).abs() >= max(step, DAY)).any())


def _read(body: Body, index: int, options: DateOptions) -> Calendar:
    cells, sources = body.texts(index), [index]
    dates: Dates | None
    if options.format:
        zoned = "%z" in options.format
        found = pd.to_datetime(cells.to_pandas(), format=options.format, errors="coerce", utc=zoned)
        dates = Dates(found.dt.tz_localize(None).to_numpy())
    elif body.kinds[index] == Kind.NUMBER:
        dates = stamps.read_stamps(body, index, options.dayfirst)
    else:
        if _year_follows(body, index):
            cells = pc.binary_join_element_wise(cells, body.texts(index + 1), " ")
            sources.append(index + 1)
        dates = text.read_column(cells, options.dayfirst)
    unread = np.flatnonzero(np.isnat(dates.local)) if dates else np.arange(len(cells))
    unread = unread[np.array(pc.not_equal(cells.take(unread), ""), bool)]
    if 0 < len(unread) < len(cells) / 10:
        body.refuse(index, unread[0], "is not a date like the others.")
    if dates is None or len(unread):
        coded = " If its letters are wrong, give encoding=." * (
            not body.cell(index, unread[0]).isascii()
        )
        heading = body.headings.names[index]
        body.refuse(
            index,
            unread[0],
            f"is no date, so {heading!r} could not be read as dates. {REMEDY}{coded}",
        )
    if dates.rival is not None:
        row = np.argmax((dates.local != dates.rival) & ~np.isnat(dates.local))
        body.refuse(
            index,
            row,
            "could have its day or its month first. Say which with dayfirst=True or "
            "dayfirst=False.",
        )
    return parts.with_time(body, tuple(sources), dates)


def _year_follows(body: Body, index: int) -> bool:
    """As when the comma in "Jan 3, 2024" has no quotes around it."""
    after = body.sample(index + 1) if index + 2 < body.grid.width else []
    yearless = all(re.fullmatch(r"\D+\d\d?|\d\d?\D+", cell) for cell in body.sample(index))
    return yearless and bool(after) and all(re.fullmatch(r"(19|20)\d\d", cell) for cell in after)


def _falling_stamps(body: Body) -> list[int]:
    """A first column of large whole numbers that always fall is time, in an unknown form."""
    if body.kinds[0] != Kind.NUMBER or len(body.of_kind(Kind.NUMBER)) < 2:
        return []
    values = body.sampled().numbers(0)
    falls = len(values) > 10 and np.all(values[1:] < values[:-1]) and values[-1] > 10_000
    return [0] if falls and all(map(str.isdecimal, body.sample(0))) else []


def _in_order(body: Body, options: DateOptions, suspects: list[int]) -> Calendar:
    """With no dates, times of day or numbers under a date's heading must at least rise."""
    if times := body.of_kind(Kind.TIME):
        index = times[0]
        order = text.read_times(body.texts(index))[0].view(int)
    elif not (suspects := suspects or _falling_stamps(body)):
        return Calendar((), None)
    elif body.kinds[index := suspects[0]] == Kind.NUMBER:
        order = body.numbers(index)
    else:
        return _read(body, index, options)
    heading = body.headings.names[index]
    if not np.all(np.diff(order) > 0):
        raise ValueError(f"{heading!r} could not be read as dates, and does not rise. {REMEDY}")
    return Calendar((index,), None)
