"""The rows of one table, with each column's kind and heading."""

import functools
from collections.abc import Collection
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pyarrow as pa
from jaxtyping import Float

from jaxsv.readers.grids import numbers
from jaxsv.readers.grids.grid import Grid, Kind, Rows, commonest, kind_of, sample_of
from jaxsv.readers.tables.headings import Headings, find_headings


@dataclass
class Body:
    grid: Grid
    head: Rows
    rows: Rows

    @functools.cached_property
    def kinds(self) -> list[Kind]:
        return [self._kind(index) for index in range(self.grid.width)]

    @functools.cached_property
    def headings(self) -> Headings:
        return find_headings(self.grid, self.head, self.rows, self.kinds)

    def of_kind(self, kind: Kind) -> list[int]:
        return [index for index, own in enumerate(self.kinds) if own == kind]

    def sample(self, index: int) -> list[str]:
        """Without empty cells."""
        return list(filter(None, self.grid.cells(index, sample_of(self.rows))))

    def sampled(self) -> "Body":
        """The same table, cut to a sample of its rows."""
        fewer = Body(self.grid, self.head, sample_of(self.rows))
        vars(fewer).update(kinds=self.kinds, headings=self.headings)
        return fewer

    def texts(self, index: int) -> pa.Array:
        if len(self.rows) < 1000:
            return pa.array(self.grid.cells(index, self.rows), pa.string())
        return self.grid.whole(index, self.rows)

    def numbers(self, index: int) -> Float[np.ndarray, " n"]:
        """With NaN for a missing value, and infinity for text."""
        if (typed := self._typed(index)) is not None:
            return typed
        sample = self.sample(index)
        return numbers.read_column(self.texts(index), numbers.possible_marks(sample)[0], sample)

    def values(
        self, index: int, decimal: str | None, missing: Collection[str]
    ) -> Float[np.ndarray, " n"]:
        """The same, with no guess at the decimal mark, and no text."""
        if (typed := self._typed(index)) is not None:
            return numbers.without_codes(typed, missing)
        mark = decimal or self._decimal_mark(index)
        values = numbers.read_column(self.texts(index), mark, self.sample(index), missing)
        if np.isinf(values).any():
            self.refuse(
                index,
                np.isinf(values).argmax(),
                f"in {self.headings.names[index]!r} is not a number with {mark!r} as its decimal "
                "mark. Correct it, or if it marks a missing value, name it in missing=.",
            )
        return values

    def cell(self, index: int, row: int | np.integer) -> str:
        return self.grid.cells(index, self.rows[row : row + 1])[0]

    def refuse(self, index: int, row: int | np.integer, complaint: str) -> NoReturn:
        raise ValueError(
            f"Line {self.grid.lines[self.rows[row]]}: {self.cell(index, row)!r} {complaint}"
        )

    def _typed(self, index: int) -> Float[np.ndarray, " n"] | None:
        values = self.grid.typed(index)
        return None if values is None or np.isinf(values[self.rows]).any() else values[self.rows]

    def _kind(self, index: int) -> Kind:
        kind = commonest(self.grid.kinds(index, self.rows))
        if kind == Kind.MISSING and len(sample_of(self.rows)) < len(self.rows):  # it may be brief
            kinds = list(map(kind_of, self.texts(index).unique()[:50].to_pylist()))
            return Kind.NUMBER if Kind.NUMBER in kinds else kind
        return kind

    def _decimal_mark(self, index: int) -> str:
        if len(marks := numbers.possible_marks(self.sample(index))) == 1:
            return marks[0]
        own = numbers.marked(self.texts(index))
        if not own or len(marks := numbers.possible_marks(own)) == 1:
            return marks[0]
        others = [i for i in self.of_kind(Kind.NUMBER) if i not in self.headings.dated]
        if len(marks := numbers.possible_marks(c for i in others for c in self.sample(i))) == 1:
            return marks[0]
        # If a point is in every value, a wrong guess would only scale the prices.
        if all("." in cell or numbers.is_missing(cell) for cell in self.sample(index)):
            return "."
        raise ValueError(
            f"In {own[0]!r}, the mark could separate decimals or thousands. "
            "Name the decimal mark with decimal='.' or decimal=','."
        )
