"""Each column's name, from the rows above the data."""

import re
from typing import NamedTuple

from jaxsv.readers.grids.grid import Grid, Kind, Rows, kind_of
from jaxsv.readers.tables import words

Row = list[str]

_UNIT = re.compile(r"[(\[].*[)\]]|.*[$€£¥%].{0,8}|(?i:percent|units?|points|index)")


class Headings(NamedTuple):
    names: list[str]  # distinct, and as "column 3" where the file gives none
    given: list[str]  # as the file has them
    others: list[list[str]]  # whatever else stands above each column: a ticker, a code, a unit
    row: Row | None  # the main row of headings
    whole: list[str]  # `given`, with the words on any further rows that a heading takes

    @property
    def dated(self) -> list[int]:
        """The columns whose headings say that they are dates."""
        return [index for index, heading in enumerate(self.given) if words.names_dates(heading)]


def find_headings(grid: Grid, head: Rows, body: Rows, kinds: list[Kind]) -> Headings:
    (first, last), usual = grid.rows(body[[0, -1]]), int(grid.widths[body[:20]].max())
    rows = [
        _lined_up(row, int(width), first[:usual], kinds, grid.spaced)
        for row, width in zip(grid.rows(head), grid.widths[head], strict=True)
    ]
    key = kinds.index(Kind.DATE) if Kind.DATE in kinds else 0
    numeric = [index for index, kind in enumerate(kinds) if kind == Kind.NUMBER]
    # The side of a table may have notes and sums, which fill only a few of its rows.
    numeric = [index for index in numeric if first[index] and last[index]] or numeric
    numeric = [index for index in numeric if index != key] or numeric
    named = [row for row in rows if sum(bool(row[i]) for i in numeric) >= len(numeric) / 2]
    commented = [[row[0].lstrip("# "), *row[1:]] for row in named[-1:] if len(row) > 1]
    named = [row for row in named if not row[0].startswith("#")] or commented
    if not named:
        return _distinct([""] * grid.width, [[] for _ in kinds], None, [""] * grid.width)
    main, parts = _main_rows(rows, named, key, numeric)
    if grid.spaced and any(main[usual:]):
        raise ValueError(
            "Spaces divide the columns, and there are more headings than columns. Put any heading "
            "that has a space in quotes."
        )
    given = [" ".join(" ".join(row[i] for row in parts).split()) for i in range(grid.width)]
    for index in range(grid.width):  # the heading of the dates may stand on any of the last rows
        if kinds[index] != Kind.NUMBER or index == key:
            found = (row[index] for row in (main, *rows[:-4:-1]) if _heads_dates(row[index]))
            given[index] = next(found, given[index])
    above = parts if len(parts) > 1 else named
    others = [[row[i] for row in above if row[i]] for i in range(grid.width)]
    # Titles and metadata have a label of their own, and a ticker stands over every column.
    lines = [
        row
        for row in rows[-5:]
        if row is main
        or ((not row[key] or _heads_dates(row[key])) and len({row[i] for i in numeric}) > 1)
    ]
    whole = [" ".join(filter(None, cells)) for cells in zip(*lines, strict=True)]
    return _distinct(given, others, main, whole if len(parts) == 1 and main in lines else given)


def _main_rows(
    rows: list[Row], named: list[Row], key: int, numeric: list[int]
) -> tuple[Row, list[Row]]:
    """The row of headings, and all those that it takes to tell the columns apart."""

    def varies(row: Row) -> bool:
        return len({row[i] for i in numeric}) > 1 and not _is_units(row, numeric)

    if (
        any(rows[-1])
        and not any(rows[-1][i] for i in numeric)
        and len(named) > 1
        and named[-1] is rows[-2]
    ):
        # pandas' stacked headings end in a row that names the index alone.
        return named[0], list(filter(varies, named)) or named[:1]
    main = max(named[::-1], key=lambda row: _merit(row, key, numeric, named))
    if len({main[i] for i in numeric}) == len(numeric) or main not in rows[-4:]:
        return main, [main]
    spread = (row if row is main else _spread(row) for row in rows[-4:])
    return main, [row for row in spread if row is main or varies(row)]


def _heads_dates(cell: str) -> bool:
    return words.names_dates(cell) and len(words.words_of(cell)) < 3


def _merit(row: Row, key: int, numeric: list[int], named: list[Row]) -> tuple[object, ...]:
    """Rows of metadata have a label of their own where the dates' heading would be."""
    worded = sum(kind_of(row[i]) == Kind.TEXT for i in numeric) > len(numeric) / 2
    variety = len({row[i] for i in numeric})
    dated = _heads_dates(row[key]) and worded
    unlabelled = -named.index(row) if not row[key] else -len(named)
    whole = all(row[i] for i in numeric)
    return not _is_units(row, numeric), whole, variety, dated, worded, unlabelled


def _is_units(row: Row, numeric: list[int]) -> bool:
    return all(_UNIT.fullmatch(row[i]) or not row[i] for i in numeric) and not any(
        map(words.names_dates, row)
    )


def _spread(row: Row) -> Row:
    """A merged cell names the columns to its right too."""
    filled = row[:1]
    for cell in row[1:]:
        filled.append(cell or filled[-1])
    return filled


def _lined_up(row: Row, width: int, first: Row, kinds: list[Kind], spaced: bool) -> Row:
    """R gives row names no heading, and a delimiter within a date gives the data one more field."""
    spare = len(first) - width
    if spaced and spare < 0:
        for index in range(width - 1):
            if words.joined(row[index]) in ("adj", "adjusted"):
                return [*row[:index], " ".join(row[index : index + 2]), *row[index + 2 :], ""]
    if spare not in (1, 2) or not first[-1]:
        return row
    yearless = re.fullmatch(r"\D+\d\d? \d{4}", " ".join(first[:2]))
    split = kinds[0] == Kind.DATE and bool(kinds[1] == Kind.TIME or yearless)
    if words.names_dates(row[0]) or words.joined(row[0]) == "index":
        lacks_time = split and spare == 1 and width > 1 and not words.says(row[1], words.TIME)
        return [row[0], "", *row[1:-1]] if lacks_time else row
    labels = kinds[0] != Kind.NUMBER or first[0].isdecimal()
    title = width == 1 and (" " in row[0] or row[0].startswith("#"))
    return [""] * spare + row[:-spare] if spare == 1 + split and labels and not title else row


def _distinct(given: Row, others: list[list[str]], main: Row | None, whole: Row) -> Headings:
    names: dict[str, None] = {}
    for index, heading in enumerate(given):
        name = heading or f"column {index + 1}"
        names[f"{name} ({index + 1})" if name in names else name] = None
    return Headings(list(names), given, others, main, whole)
