"""A file's cells as text, kept by column, and what kind of thing a cell holds."""

import enum
import functools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from jaxtyping import Float, Int

from jaxsv.inputs.dates import cells, text
from jaxsv.readers.grids import numbers

Rows = Int[np.ndarray, " n"]

SAMPLE = 200


class Kind(enum.Enum):
    MISSING, NUMBER, DATE, TIME, TEXT = range(5)


@dataclass
class Grid:
    column: Callable[[int], pa.Array]  # trimmed, with "" for an empty cell
    cells: Callable[[int, Rows], list[str]]  # a few of a column's, without making the whole of it
    lines: Rows  # each row's number in the file
    widths: Rows  # and how many fields it has
    spaced: bool = False  # whether single spaces divide the fields
    # A column's numbers, if the file stores them as such: NaN for an empty cell, infinity for text.
    typed: Callable[[int], Float[np.ndarray, " n"] | None] = lambda _: None
    guessed_encoding: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    @functools.cached_property
    def width(self) -> int:
        return int(self.widths.max(initial=0))

    def whole(self, index: int, rows: Rows) -> pa.Array:
        if len(rows) and rows[-1] - rows[0] == len(rows) - 1:
            return self.column(index).slice(rows[0], len(rows))
        return self.column(index).take(rows)

    def rows(self, rows: Iterable[int]) -> list[list[str]]:
        wanted = np.fromiter(rows, int)
        return list(
            map(list, zip(*(self.cells(i, wanted) for i in range(self.width)), strict=True))
        )

    def kinds(self, index: int, rows: Rows) -> Counter[Kind]:
        return Counter(map(kind_of, self.cells(index, sample_of(rows))))


def from_rows(rows: Iterable[Sequence[str]]) -> Grid:
    kept = [(line, row) for line, row in enumerate(rows, 1) if len(row)]

    def cells(index: int, spots: Iterable[int]) -> list[str]:
        return [row[index] if index < len(row := kept[spot][1]) else "" for spot in spots]

    column = functools.cache(lambda index: pa.array(cells(index, range(len(kept))), pa.string()))
    return Grid(column, cells, *np.array([(n, len(row)) for n, row in kept], int).reshape(-1, 2).T)


def sample_of(rows: Rows) -> Rows:
    """The first ones, and others from all over."""
    if len(rows) <= SAMPLE:
        return rows
    spread = np.linspace(SAMPLE // 4, len(rows) - 1, 3 * SAMPLE // 4).astype(int)
    return rows[np.append(np.arange(SAMPLE // 4), spread)]


@functools.lru_cache(4096)
def kind_of(cell: str) -> Kind:
    if numbers.is_missing(cell):
        return Kind.MISSING
    if numbers.is_number(cell):
        return Kind.NUMBER
    if text.read_cell(cell):
        return Kind.DATE
    return Kind.TIME if cells.read_time(cell) else Kind.TEXT


def commonest(kinds: Counter[Kind]) -> Kind:
    """Among the cells that are not missing."""
    filled = {kind: count for kind, count in kinds.items() if kind != Kind.MISSING}
    return max(filled, key=lambda kind: (filled[kind], kind != Kind.TEXT), default=Kind.MISSING)
