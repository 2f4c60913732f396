"""Which rows hold data, and where one table ends and the next begins."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool

from jaxsv.readers.grids import edges
from jaxsv.readers.grids.grid import Grid, Kind, Rows, commonest, kind_of, sample_of

Mask = Bool[np.ndarray, " n"]

PREAMBLE_ROWS = 5  # so few that look like data, above a heading, are part of a preamble
MAX_TEXT_ROWS = 2000  # above some data; of more, only the last are read


class Block(NamedTuple):
    """Rows of data, and the rows of text above them."""

    head: Rows
    body: Rows


class _Outline(NamedTuple):
    """A row holds data if it has a date in an anchor, or without dates, a number in the first."""

    grid: Grid
    anchors: list[int]
    dated: bool
    numeric: list[int]


def find_blocks(grid: Grid) -> tuple[list[Block], Rows]:
    """Each stretch of data, and any footer."""
    outline = _outline(grid)
    data, skipped = _sort_rows(outline)
    rows = np.arange(len(grid), dtype=np.int32)[~skipped]
    runs = np.split(rows, np.flatnonzero(np.diff(data[~skipped])) + 1)
    longest = max((len(run) for run in runs if data[run[0]]), default=0)
    blocks: list[Block] = []
    head = rows[:0]
    for run, after in zip(runs, [*runs[1:], rows[:0]], strict=True):
        brief = len(run) <= min(PREAMBLE_ROWS, longest // 2) and not blocks and len(after)
        if data[run[0]] and not (brief and _is_preamble(outline, run, after)):
            _check_damage(
                outline, head if blocks else head[-1:], blocks[0].head if blocks else None
            )
            blocks.append(Block(head[-MAX_TEXT_ROWS:], run))
            head = rows[:0]
        else:
            head = np.append(head, run)
    if not blocks:
        raise ValueError("The file has no column of numbers.")
    _check_damage(outline, head[:1], None)
    return blocks, head


def _outline(grid: Grid) -> _Outline:
    if not len(grid):
        raise ValueError("The file is empty.")
    kinds = [grid.kinds(index, np.arange(len(grid))) for index in range(grid.width)]
    numeric = [index for index, own in enumerate(kinds) if commonest(own) == Kind.NUMBER]
    if not numeric:
        raise ValueError("The file has no column of numbers.")
    dated = [index for index, own in enumerate(kinds) if commonest(own) == Kind.DATE]
    # A few dates, as of dividends, anchor nothing by themselves.
    if max((kinds[i][Kind.DATE] for i in dated), default=0) > kinds[numeric[0]][Kind.NUMBER] / 20:
        return _Outline(grid, dated, True, numeric)
    return _Outline(grid, numeric[:1], False, numeric)


def _sort_rows(outline: _Outline) -> tuple[Mask, Mask]:
    """Which rows are data, and which are blank or comments among them."""
    grid, data = outline.grid, np.zeros(len(outline.grid), bool)
    for index in outline.anchors:
        data |= _holds(grid, index, Kind.DATE if outline.dated else Kind.NUMBER)
    others, first = np.flatnonzero(~data), np.argmax(data)
    skipped = np.zeros(len(grid), bool)
    if grid.width > 1:  # in a lone column, an empty cell is a missing value
        skipped[_where_all(grid, others, range(grid.width), lambda cell: not cell)] = True
    later = others[(others > first) & ~skipped[others]]
    skipped[_where_all(grid, later, [0], lambda c: c[:1] == "#" and kind_of(c) != Kind.MISSING)] = (
        True
    )
    if not outline.dated:
        full = others[grid.widths[others] >= min(2, grid.width)]  # unlike a title
        gappy = _where_all(
            grid, full, outline.numeric, lambda c: kind_of(c) in (Kind.NUMBER, Kind.MISSING)
        )
        lettered = _where_all(
            grid, gappy[gappy < first], outline.anchors, lambda c: len(c) == 1 and c.isalpha()
        )
        data[np.setdiff1d(gappy, lettered)] = True
        data[0] &= not _numbers_columns(*grid.rows([0, min(1, len(grid) - 1)]))
    return data, skipped


def _numbers_columns(first: list[str], second: list[str]) -> bool:
    """Whether headings are numbers: pandas' own, or others over a column of labels."""
    if first[0] == "" and len(first) > 1:
        return second[0].isdecimal()
    return first == list(map(str, range(len(first))))


def _where_all(
    grid: Grid, rows: Rows, columns: range | list[int], test: Callable[[str], bool]
) -> Rows:
    for index in columns if len(rows) else ():
        few = len(rows) < MAX_TEXT_ROWS
        cells = (
            pa.array(grid.cells(index, rows), pa.string()) if few else grid.column(index).take(rows)
        )
        rows = rows[_passes(cells, test)]
    return rows


def _passes(cells: pa.Array, test: Callable[[str], bool]) -> Mask:
    distinct = cells.dictionary_encode()
    return np.array(list(map(test, distinct.dictionary.to_pylist())), bool)[
        distinct.indices.to_numpy()
    ]


def _holds(grid: Grid, index: int, kind: Kind) -> Mask:
    """Cells shaped like those of the sample pass at once, and the rest are looked at one by one."""
    column, sample = grid.column(index), grid.cells(index, sample_of(np.arange(len(grid))))
    sample = [cell for cell in sample if kind_of(cell) == kind]
    first, last = map(edges.is_digit, edges.ends_of(column))
    lengths, usual = np.diff(edges.offsets_of(column)), [len(cell.encode()) for cell in sample]
    found = first & last & (lengths >= min(usual)) & (lengths <= max(usual))
    odd = np.flatnonzero(~found)
    shapes = "|".join({_shape(cell, kind) for cell in sample})
    found[odd] = np.array(pc.match_substring_regex(column.take(odd), f"^(?:{shapes})$"), bool)
    odd = odd[~found[odd]]
    found[odd] = _passes(column.take(odd), lambda cell: kind_of(cell) == kind)
    return found


def _shape(cell: str, kind: Kind) -> str:
    def pattern(part: str) -> str:
        if not part.isdecimal():
            return "".join(f"\\x{{{ord(sign):x}}}" for sign in part)
        return (
            r"\d+" if kind == Kind.NUMBER else r"\d\d?" if len(part) < 3 else rf"\d{{{len(part)}}}"
        )

    return "".join(map(pattern, re.findall(r"\d+|\D+", cell)))


def _is_preamble(outline: _Outline, run: Rows, after: Rows) -> bool:
    """A title may hold a date or a number, but then the headings follow it."""
    cells = (row[index] for row in outline.grid.rows(run) for index in outline.numeric)
    wordy = any(_is_heading(outline, row) for row in outline.grid.rows(after[-3:]))
    return wordy or Kind.NUMBER not in map(kind_of, cells)


def _is_heading(outline: _Outline, row: list[str]) -> bool:
    worded = [kind_of(row[index]) != Kind.NUMBER for index in outline.numeric if row[index]]
    return sum(worded) > len(worded) / 2


def _check_damage(outline: _Outline, rows: Rows, first_head: Rows | None) -> None:
    """Refuse a row of data whose date or first number cannot be read.

    `first_head` is given for rows between data, where nothing else may hold numbers.
    """
    grid, (anchor, *_), dated, numeric = outline
    rows, lone = rows[:MAX_TEXT_ROWS], numeric == [anchor]
    headings = [] if first_head is None else grid.rows(first_head)
    for line, row in zip(grid.lines[rows], grid.rows(rows), strict=True):
        cell = row[anchor]
        if row in headings or cell.startswith("#") or (_is_heading(outline, row) and not lone):
            continue
        valued = any(kind_of(row[index]) == Kind.NUMBER for index in numeric if index != anchor)
        digits = len(re.findall(r"\d", cell)) >= (4 if dated else 1)
        mangled = digits and not re.search(r"[^\W\d]{4}", cell)
        inside = first_head is not None and (valued or (lone and len(rows) == 1))
        if inside or (mangled and valued):
            what = "a date like the others" if dated else "a number like the others in its column"
            raise ValueError(f"Line {line}: {cell!r} is not {what}. Correct it, or delete the row.")
