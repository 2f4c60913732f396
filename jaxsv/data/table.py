"""Finding the table among a file's rows: its headings, its dates and its columns of numbers."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxsv.data import dates, numbers
from jaxsv.data.workbooks import Row

SAMPLE_ROWS = 400


@dataclass
class Table:
    columns: dict[str, list[str]]  # the cells of each column of numbers, by heading
    index: pd.Index
    lines: list[int]
    notes: list[str]

    def values(self, heading: str, decimal: str | None) -> pd.Series:
        cells = self.columns[heading]
        bare = [None if numbers.is_missing(cell) else numbers.bare(cell) or "" for cell in cells]
        mark = decimal or self._decimal_mark([number for number in bare if number])
        values = [np.nan if b is None else numbers.value(b, mark) if b else None for b in bare]
        if None in values:
            bad = values.index(None)
            raise ValueError(
                f"Line {self.lines[bad]}: {cells[bad]!r} in {heading!r} is not a number with "
                f"{mark!r} as its decimal mark. Correct it, or leave it empty if it is missing."
            )
        return pd.Series(values, index=self.index, name=heading, dtype=float)

    def _decimal_mark(self, own: list[str]) -> str:
        marks = numbers.possible_marks(own)
        if len(marks) < 2:
            readable = {m: sum(numbers.value(n, m) is not None for n in own) for m in ".,"}
            return max(readable, key=readable.__getitem__)
        cells = (cell for column in self.columns.values() for cell in column[:SAMPLE_ROWS])
        if len(marks := numbers.possible_marks(filter(None, map(numbers.bare, cells)))) == 1:
            return marks[0]
        # If the doubtful mark is in every value, a wrong guess would only scale the prices.
        marked = [number for number in own if "," in number or "." in number]
        if not marked or (len(marked) == len(own) and all("." in number for number in own)):
            return "."
        raise ValueError(
            f"In {marked[0]!r}, the mark could separate decimals or thousands. "
            "Name the decimal mark with decimal='.' or ',' (--decimal)."
        )


def find_table(rows: list[Row], dayfirst: bool | None) -> Table:
    rows, width = _tidy(rows)
    sample = [cells for _, cells in rows[:: max(1, len(rows) // SAMPLE_ROWS)]]
    kinds = [Counter(_kind(cells[i]) for cells in sample) for i in range(width)]
    dated = next((i for i, k in enumerate(kinds) if k["date"] > len(sample) / 2), None)
    numeric = [i for i, k in enumerate(kinds) if k["number"] > k["text"] + k["date"]]
    if not numeric:
        raise ValueError("The file has no column of numbers.")

    first, last = _extent([cells for _, cells in rows], dated, numeric)
    head = [cells for _, cells in rows[:first]]
    body = [row for row in rows[first : last + 1] if row[1] not in head]
    for line, cells in body:
        if any(cells[width:]):
            raise ValueError(f"Line {line} has {len(cells)} fields, and the others have {width}.")
    footer = [line for line, cells in rows[last + 1 :] if any(cells)]
    notes = [f"left out a footer from line {footer[0]}"] if footer else []

    headings, lines = _headings(head, width, numeric), [line for line, _ in body]
    columns = [[cells[i] for _, cells in body] for i in range(width)]
    index = None if dated is None else dates.parse(columns[dated], lines, dayfirst)
    for i in list(numeric):
        stamps = dates.from_numbers(columns[i]) if dates.is_date_heading(headings[i]) else None
        index = stamps if index is None else index
        if stamps is not None or (len(numeric) > 1 and _counts_rows(columns[i])):
            numeric.remove(i)
    labels = pd.RangeIndex(len(body)) if index is None else index.rename("date")
    return Table({headings[i]: columns[i] for i in numeric}, labels, lines, notes)


def _tidy(rows: list[Row]) -> tuple[list[Row], int]:
    """The rows without comments and blank ones, padded to the table's width; and that width."""
    rows = [row for row in rows if row[1][0][:2] not in ("# ", "#")]
    if not any(any(cells) for _, cells in rows):
        raise ValueError("The file is empty.")
    width = max(Counter(len(cells) for _, cells in rows).most_common(1)[0][0], len(rows[0][1]))
    # In a lone column, an empty cell is a missing value.
    rows = [row for row in rows if width == 1 or any(row[1])]
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows], width


def _extent(rows: list[list[str]], dated: int | None, numeric: list[int]) -> tuple[int, int]:
    """The first and the last row of data."""

    def is_data(cells: list[str]) -> bool:
        if dated is not None:
            return dates.is_date(cells[dated])
        found = [_kind(cells[i]) for i in numeric]
        return "text" not in found or found.count("text") < found.count("number")

    inside = [i for i in range(len(rows)) if is_data(rows[i])]
    # A title may hold a date or a number, but then the headings follow it.
    while len(inside) > 2 and inside[0] < 10 and _is_heading(rows[inside[0] + 1], numeric):
        inside.pop(0)
    if dated is None and rows[inside[0]] in (["0"], ["", "0"]) and inside[0] == 0:
        inside.pop(0)  # pandas' heading for a Series with no name
    return inside[0], inside[-1]


def _is_heading(cells: list[str], numeric: list[int]) -> bool:
    wordy = all(not any(map(str.isdigit, cell)) for cell in cells)
    return wordy and all(_kind(cells[i]) == "text" for i in numeric)


def _kind(cell: str) -> str:
    if numbers.is_missing(cell):
        return "missing"
    if dates.is_date(cell):
        return "date"
    return "text" if numbers.bare(cell) is None else "number"


def _counts_rows(cells: list[str]) -> bool:
    return all(cell.isdigit() for cell in cells) and set(np.diff(list(map(int, cells)))) == {1}


def _headings(head: list[list[str]], width: int, numeric: list[int]) -> list[str]:
    """The rows above the data that name the columns of numbers, joined if there are several."""
    named = [row for row in head if sum(bool(row[i]) for i in numeric) > len(numeric) / 2]
    # Only pandas' stacked headings span rows. They end in a row that names the index alone.
    stacked = named
    if named and head[-1] is named[-1]:  # not a row of units, which repeat
        stacked = [max(reversed(named), key=lambda row: len({row[i] for i in numeric}))]
    varied = [row for row in stacked if len({row[i] for i in numeric}) > 1] or stacked[:1]
    headings: list[str] = []
    for i in range(width):
        heading = " ".join(" ".join(row[i] for row in varied).split()) or f"column {i + 1}"
        headings.append(f"{heading} ({i + 1})" if heading in headings else heading)
    return headings
