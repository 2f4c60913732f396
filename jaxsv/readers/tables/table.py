"""The table that a file holds, or one of several that are stacked in it."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from jaxsv.readers.grids.grid import Grid, Kind, from_rows, kind_of, sample_of
from jaxsv.readers.tables import stamps
from jaxsv.readers.tables.body import Body
from jaxsv.readers.tables.dating import DateOptions, find_calendars
from jaxsv.readers.tables.extents import Block, find_blocks
from jaxsv.readers.tables.parts import Calendar

MAX_TURNED_ROWS = 5000
_THOUSANDS = re.compile(r"\D{0,3}[1-9]\d{0,2},\d{3}([.,]\d+)?")
_DECIMAL_COMMA = re.compile(r"-?\d+(\.\d{3})*,\d{1,6}")


class Table(NamedTuple):
    body: Body
    calendars: list[Calendar]
    columns: list[int]  # those of values
    notes: list[str]

    def calendar_of(self, index: int) -> Calendar:
        """Dates stand to the left of their values, unless the first values have none there."""
        edges = [min(calendar.sources, default=0) for calendar in self.calendars]
        on_right = self.columns[0] < edges[0] and self.columns[-1] < edges[-1]
        spot = np.searchsorted(edges, index) - (not on_right)
        return self.calendars[int(np.clip(spot, 0, len(edges) - 1))]


def find_table(grid: Grid, options: DateOptions, number: int | None) -> Table:
    grid = _upright(grid)
    blocks, footer = find_blocks(grid)
    bodies = _joined(grid, blocks, options)
    if number is not None and number > len(bodies):
        raise ValueError(f"There is no table {number}: the file has {len(bodies)}.")
    body = bodies[(number or 1) - 1]
    notes = [f"left out a footer from line {grid.lines[footer[0]]}"] if len(footer) else []
    if len(bodies) > 1 and number is None:
        line = grid.lines[(*bodies[1].head, *bodies[1].rows[:1])[0]]
        notes = [f"read the first of {len(bodies)} tables, and a second starts at line {line}"]
        if any(len(other.rows) > len(body.rows) / 2 for other in bodies[1:]):
            raise ValueError(
                f"The file has {len(bodies)} tables, and a second starts at line {line}. Choose "
                "one with table=, which counts from 1."
            )
    _check_widths(body)
    _check_headings(body)
    calendars = find_calendars(body, options)
    used = {index for calendar in calendars for index in calendar.sources}
    columns = [index for index in body.of_kind(Kind.NUMBER) if index not in used]
    columns = [i for i in columns if not _is_no_value(body, i, bool(used))] or columns
    if not columns:
        raise ValueError("The file has no column of numbers but for its dates.")
    return Table(body, calendars, columns, notes)


def _is_no_value(body: Body, index: int, dated: bool) -> bool:
    """Whether the column numbers the rows, or holds more dates."""
    first = body.grid.cells(index, body.rows[:50])
    counts = all(map(str.isdecimal, first)) and stamps.counts_rows(np.array(first, float))
    return counts or (dated and stamps.has_stamps(body, index))


def _upright(grid: Grid) -> Grid:
    """A table with a date to each column is turned."""
    if not 1 < len(grid) <= MAX_TURNED_ROWS or grid.width < 8:
        return grid

    def is_dated(cells: list[str]) -> bool:
        years = stamps.counts_rows(
            np.array([c for c in cells if c.isdecimal() and len(c) == 4], float)
        )
        dates = [c for c in cells if kind_of(c) == Kind.DATE or (years and c[:2] in ("19", "20"))]
        return len(dates) > 0.7 * len(cells)

    for spot, row in enumerate(grid.rows(range(min(len(grid) - 1, 10)))):
        if is_dated(row) and grid.kinds(0, np.arange(spot + 1, len(grid)))[Kind.DATE] == 0:
            return from_rows(zip(*grid.rows(range(spot, len(grid))), strict=True))
    return grid


def _joined(grid: Grid, blocks: list[Block], options: DateOptions) -> list[Body]:
    """A block goes on with the table above, as after a page break, unless it is plainly another."""
    tables = [(Body(grid, *blocks[0]), [blocks[0].body])]
    for block in blocks[1:]:
        (first, stretches), body = tables[-1], Body(grid, *block)
        known = grid.rows(first.head)
        ends = [len(grid.cells(0, rows[:1])[0]) for rows in (stretches[-1][::-1], block.body)]
        alike = first.kinds[0] != Kind.NUMBER or ends[0] == ends[1]  # unlike 202012 and 2019
        repeats = alike and all(row in known for row in grid.rows(block.head))
        renamed = body.headings.row not in (None, first.headings.row)
        if repeats or (
            not renamed and _continues(Body(grid, first.head, stretches[-1]), body, options)
        ):
            stretches.append(block.body)
        else:
            tables.append((body, [block.body]))
    return [
        first if len(rows) == 1 else Body(grid, first.head, np.concatenate(rows))
        for first, rows in tables
    ]


def _continues(before: Body, after: Body, options: DateOptions) -> bool:
    """Whether the dates of the second run on from those of the first, at the same pace."""
    both = Body(before.grid, before.head, np.append(before.rows, after.rows))
    try:
        dates = find_calendars(both, options)[0].dates
    except ValueError:
        return False
    if dates is None:
        return before.headings.row in before.grid.rows(after.head[-1:]) and len(after.head) == 1
    first, second = (
        np.unique(part.view(int)) for part in np.split(dates.local, [len(before.rows)])
    )
    pace, own = (np.median(np.diff(part)) if len(part) > 1 else np.nan for part in (first, second))
    gap = max(second[0] - first[-1], first[0] - second[-1])
    return bool(0 < gap < 1000 * pace and not (own > 2 * pace or own < pace / 2))


def _check_widths(body: Body) -> None:
    """A row with a field too many has a delimiter in a value, and its columns have moved."""
    grid, widths = body.grid, body.grid.widths[body.rows]
    if widths.min() == widths.max():
        return
    usual = max(np.bincount(widths).argmax(), grid.widths[body.head].max(initial=0))
    for row in body.rows[widths > usual][:1000]:
        if any((cells := grid.rows([row])[0])[usual:]) and not any(
            c.startswith("#") for c in cells
        ):
            raise ValueError(
                f"Line {grid.lines[row]} has {grid.widths[row]} fields, and the others "
                f"have {usual}."
            )


def _check_headings(body: Body) -> None:
    """Where most rows are wider than the headings, none of them stands out."""
    grid, sample = body.grid, sample_of(body.rows)
    if body.headings.row is None or not len(body.head):
        return
    width = int(grid.widths[body.head].max())
    rows = zip(sample, grid.rows(sample), strict=True)
    if not (wide := [(spot, row) for spot, row in rows if any(row[width:])]):
        return
    count = f"Line {grid.lines[wide[0][0]]} has {grid.widths[wide[0][0]]} fields"
    count += f", and the headings have {width}"
    unnamed = [i for i in body.of_kind(Kind.NUMBER) if i >= width and not body.headings.given[i]]
    patterns = [_THOUSANDS, *[_DECIMAL_COMMA] * bool(unnamed and not grid.spaced)]
    for index, pattern in itertools.product(range(1, grid.width - 1), patterns):
        pairs = [f"{row[index]},{row[index + 1]}" for _, row in wide]
        if len(set(pairs)) > 1 and all(map(pattern.fullmatch, pairs)):
            raise ValueError(
                f"{count}. A number such as {pairs[0]} seems to be split at its mark. Put such "
                "numbers in quotes, or add the heading that is absent."
            )
    if unnamed and len(wide) > len(sample) / 2:
        raise ValueError(f"{count}. Add the heading that is absent.")
