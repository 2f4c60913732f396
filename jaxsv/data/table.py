"""Finding the table among a file's rows: its headings, its dates and its columns of numbers."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxsv.data import dates, numbers
from jaxsv.data.text import Row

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
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0] if rows else 0
    rows = [row for row in rows if (width == 1 or any(row[1])) and row[1][0][:2] not in ("# ", "#")]
    if not rows:
        raise ValueError("The file is empty.")
    width = max(width, len(rows[0][1]))
    sample = [_padded(cells, width) for _, cells in rows[:: max(1, len(rows) // SAMPLE_ROWS)]]
    kinds = [Counter(_kind(cells[i]) for cells in sample) for i in range(width)]
    dated = next((i for i, k in enumerate(kinds) if k["date"] > len(sample) / 2), None)
    numeric = [i for i, k in enumerate(kinds) if k["number"] > k["text"] + k["date"]]
    if not numeric:
        raise ValueError("The file has no column of numbers.")

    def is_data(cells: list[str]) -> bool:
        found = [_kind(cell) for cell in _padded(cells, width)]
        if dated is not None and found[dated] != "date":
            return False
        texts = sum(found[i] in ("text", "date") for i in numeric)
        return texts <= len(numeric) // 2 and (dated is not None or any(cells) or width == 1)

    first = next((i for i, (_, cells) in enumerate(rows) if is_data(cells) and any(cells)), None)
    if first is None:
        raise ValueError("The file has no row with both a date and a number.")
    if dated is None and first == 0 and rows[0][1] in (["0"], ["", "0"]):
        first = 1  # pandas' heading for a Series with no name
    last = next(i for i in reversed(range(len(rows))) if is_data(rows[i][1]) and any(rows[i][1]))
    head = [_padded(cells, width) for _, cells in rows[:first]]
    body = [row for row in rows[first : last + 1] if _padded(row[1], width) not in head]
    for line, cells in body:
        if any(cells[width:]):
            raise ValueError(f"Line {line} has {len(cells)} fields, and the others have {width}.")

    headings, lines = _headings(head, width, numeric), [line for line, _ in body]
    columns = list(map(list, zip(*(_padded(cells, width) for _, cells in body), strict=True)))
    index: pd.Index = pd.RangeIndex(len(body))
    if dated is not None:
        index = dates.parse(columns[dated], lines, dayfirst).rename("date")
    for i in list(numeric):
        stamps = dates.from_numbers(columns[i]) if dates.is_date_heading(headings[i]) else None
        if stamps is not None and dated is None:
            index, dated = stamps.rename("date"), i
        if stamps is not None or (len(numeric) > 1 and _counts_rows(columns[i])):
            numeric.remove(i)
    notes = (
        [f"line {rows[last + 1][0]} on left out, as a footer"]
        if any(c for _, r in rows[last + 1 :] for c in r)
        else []
    )
    return Table({headings[i]: columns[i] for i in numeric}, index, lines, notes)


def _kind(cell: str) -> str:
    if numbers.is_missing(cell):
        return "missing"
    if dates.is_date(cell):
        return "date"
    return "text" if numbers.bare(cell) is None else "number"


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _counts_rows(cells: list[str]) -> bool:
    return all(cell.isdigit() for cell in cells) and set(np.diff(list(map(int, cells)))) == {1}


def _headings(head: list[list[str]], width: int, numeric: list[int]) -> list[str]:
    """The rows above the data that name the columns of numbers, joined if there are several."""
    named = [row for row in head if sum(bool(row[i]) for i in numeric) > len(numeric) / 2]
    # Only pandas' stacked headings span rows. They end in a row that names the index alone.
    stacked = named if head and named and head[-1] is not named[-1] and width > 1 else named[-1:]
    varied = [row for row in stacked if len({row[i] for i in numeric}) > 1] or stacked[:1]
    headings: list[str] = []
    for i in range(width):
        heading = " ".join(" ".join(row[i] for row in varied).split()) or f"column {i + 1}"
        headings.append(f"{heading} ({i + 1})" if heading in headings else heading)
    return headings
