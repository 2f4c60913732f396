"""A file of weights or positions, with the assets' names down one side or along the top."""

import json
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from jaxsv.readers.grids import numbers
from jaxsv.readers.grids.formats import read_grid
from jaxsv.runtime.notices import warn


def read_holdings(
    path: Path, assets: Collection[str], decimal: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """A row for each asset that the file names, and a column for each portfolio."""
    if path.suffix.lower() == ".json":
        return _from_json(path)
    grid = read_grid(path, encoding, None)
    cells = np.array(grid.rows(range(len(grid))), object)
    named = np.isin(cells, list(assets))
    if not named.any():
        raise ValueError(f"{path} names none of the assets, such as {next(iter(assets))!r}.")
    down, across = named.sum(0).max(), named.sum(1).max()
    # With one name, its number is either beside it or below it.
    beside = any(map(numbers.is_number, cells[named.any(1)][0]))
    if across > down or (across == down and not beside):
        cells, named = cells.T, named.T
    column, is_number = named.sum(0).argmax(), np.vectorize(numbers.is_number)(cells)
    is_number[:, column] = False
    rows = np.flatnonzero((is_number.any(1) & (cells[:, column] != "")) | named[:, column])
    if not len(columns := np.flatnonzero(is_number[rows].any(0))):
        raise ValueError(f"{path} has no numbers for the assets.")
    headings = cells[rows[0] - 1, columns] if rows[0] else [""] * len(columns)
    table = pd.DataFrame(
        _values(cells[np.ix_(rows, columns)], decimal, path),
        cells[rows, column],
        [heading or str(number) for number, heading in enumerate(headings, 1)],
    )
    if not table.index.is_unique:
        warn(
            f"{path} has several rows for {table.index[table.index.duplicated()][0]}, now added up."
        )
    return table.groupby(level=0, sort=False).sum()


def _values(cells: np.ndarray, decimal: str | None, path: Path) -> np.ndarray:
    """An empty cell is zero, and 5% is 0.05."""

    def read(cell: str, mark: str) -> float:
        number = numbers.bare(cell if cell not in ("", "-") else "0")
        if (value := number and numbers.value(number, mark)) is None:
            raise ValueError(f"{path} has {cell!r} where a number should be.")
        return float(value) / (100 if "%" in cell else 1)

    marks = [decimal] if decimal else numbers.possible_marks(cells.ravel())
    found = np.vectorize(read, [float])(cells, marks[0])
    doubtful = (cell for cell in cells.ravel() if {".", ","} & set(cell))
    if len(marks) > 1 and (cell := next(doubtful, None)):
        warn(
            f"In {path}, {cell} is read as {read(cell, '.'):g}. If that is wrong, give decimal=','."
        )
    return found


def _from_json(path: Path) -> pd.DataFrame:
    try:
        found = json.loads(path.read_bytes())
        each = found if all(isinstance(own, dict) for own in found.values()) else {"1": found}
        return pd.DataFrame(each, dtype=float).fillna(0)
    except (ValueError, TypeError, AttributeError):
        raise ValueError(f'{path} should read like {{"IBM": 0.6, "AA": 0.4}}.') from None
