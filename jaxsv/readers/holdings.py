"""A file of positions, weights or shocks. Each cell and heading is used, or it is refused."""

import json
from collections.abc import Collection
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxsv.inputs.dates import text
from jaxsv.readers import book_words
from jaxsv.readers.grids import numbers
from jaxsv.readers.grids.formats import read_grid
from jaxsv.readers.grids.grid import Kind, kind_of
from jaxsv.readers.tables import words

Role = Literal["positions", "weights", "given"]

LARGEST_WEIGHT = 10  # beyond which a number is more likely money or a percentage


class Book(NamedTuple):
    """A column for each portfolio, and a row for each asset, or for each date and asset."""

    amounts: pd.DataFrame
    percent: bool  # whether they were percentages, which are now fractions


class Reading(NamedTuple):
    role: Role
    portfolio: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    dayfirst: bool | None = None


def read_holdings(path: Path, assets: Collection[str], reading: Reading) -> Book:
    """From a table with the assets' names down one side or along the top, or from JSON."""
    try:
        if path.suffix.lower() == ".json":
            return Book(_chosen(_from_json(path.read_bytes(), reading), reading.portfolio), False)
        return _from_table(path, assets, reading)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _from_table(path: Path, assets: Collection[str], reading: Reading) -> Book:
    grid = read_grid(path, reading.encoding, None)
    cells = np.array(grid.rows(range(len(grid))), object).reshape(len(grid), grid.width)
    cells = cells[(cells != "").any(1)][:, (cells != "").any(0)]
    table = _long_form(cells, assets)
    columns: dict[str, pd.Series] = {}
    for heading in table.columns[1:]:
        if purpose := book_words.purpose_of(heading):
            if purpose in columns:
                raise ValueError(f"Two columns give the {purpose}.")
            columns[purpose] = table.pop(heading)
    names = table.pop(table.columns[0])
    for name in names[~names.isin(assets)]:
        raise ValueError(f"{name!r} is not one of the assets." if name else "A row has no asset.")
    for heading, column in table.items():
        if not any(map(numbers.is_number, column)):
            raise ValueError(f"The column {heading!r} has no numbers, and no use. Delete it.")
    table = _chosen(table, reading.portfolio)
    book_words.check_headings(list(table), reading.role, reading.portfolio is not None)
    book_words.check_currencies(table, columns.get("currency", ()))
    stored = (grid.typed(index) for index in range(grid.width))
    typed = any(own is not None and np.isfinite(own).any() for own in stored)
    amounts, percent = _amounts(table, names, reading, typed)
    if "side" in columns:
        amounts = _signed(amounts, columns["side"])
    keys = [_dates(columns["date"], reading.dayfirst), names] if "date" in columns else [names]
    if reading.role == "given" and pd.MultiIndex.from_arrays(keys).has_duplicates:
        raise ValueError("A scenario has one row for each asset, or for each date and asset.")
    return Book(amounts.groupby(keys, sort=False).sum(min_count=1), percent)


def _long_form(cells: np.ndarray, assets: Collection[str]) -> pd.DataFrame:
    """With the assets' names as the first column. A heading that is absent is a number."""
    named = np.isin(cells, list(assets))
    if not named.any():
        raise ValueError(f"It names none of the assets, such as {next(iter(assets))!r}.")
    beside = any(map(numbers.is_number, cells[0][~named[0]]))
    if named[0].any() and not named[1:].any() and not beside:
        cells, named = cells.T, named.T
    spot = int(named.sum(0).argmax())
    headed = not named[0, spot] and not any(map(_is_amount, np.delete(cells[0], spot)))
    order = [spot, *np.delete(np.arange(cells.shape[1]), spot)]
    given = cells[0, order] if headed else [""] * len(order)
    headings = ["", *(heading or str(number) for number, heading in enumerate(given[1:], 1))]
    if len(headings) < 2 or len(set(headings)) < len(headings):
        raise ValueError("It needs numbers for the assets, under distinct headings.")
    table = pd.DataFrame(cells[int(headed) :, order], columns=headings)
    if all(kind_of(heading) == Kind.DATE for heading in headings[1:]):
        return table.melt("", var_name="date", value_name="1")
    return table


def _is_amount(cell: str) -> bool:
    return kind_of(cell) == Kind.NUMBER


def _chosen(table: pd.DataFrame, portfolio: str | None) -> pd.DataFrame:
    if portfolio is None:
        return table
    if portfolio not in table:
        raise ValueError(f"--portfolio must be one of {', '.join(table)}, not {portfolio!r}.")
    return table[[portfolio]]


def _amounts(
    table: pd.DataFrame, names: pd.Series, reading: Reading, typed: bool
) -> tuple[pd.DataFrame, bool]:
    cells = table.to_numpy().ravel()
    marks = [reading.decimal] if reading.decimal else numbers.possible_marks(cells)
    marks = ["."] if typed and "." in marks else marks
    doubtful = (cell for cell in cells if {".", ","} & set(cell) and numbers.is_number(cell))
    if len(marks) > 1 and (cell := next(doubtful, None)):
        raise ValueError(
            f"In {cell!r}, the mark could separate decimals or thousands. Name the decimal mark "
            "with decimal='.' or decimal=','."
        )
    found, percents = pd.DataFrame(index=table.index), set()
    for heading, column in table.items():
        values = []
        for name, cell in zip(names, column, strict=True):
            if reading.role == "given" and not cell:  # the asset is free
                values.append(np.nan)
                continue
            bare = numbers.bare(cell) if book_words.currency_of(cell) is not None else None
            if (value := numbers.value(bare, marks[0]) if bare else None) is None:
                raise ValueError(f"{name} has {cell!r} for a number. For none, write 0.")
            percent = "%" in cell or words.says(heading.replace("%", " pct "), book_words.PERCENT)
            values.append(value / 100 if percent else value)
            percents |= {percent} if value else set()
        found[heading] = values
    if len(percents) > 1 or (True in percents and reading.role == "positions"):
        raise ValueError("Percentages cannot stand for money, or beside plain numbers.")
    large = found.abs().max(axis=None)
    if reading.role == "weights" and large > LARGEST_WEIGHT:
        raise ValueError(
            f"A weight of {large:g} looks like a percentage or money. Write a % sign after it or "
            "in its heading, or give the file as --positions."
        )
    return found, True in percents


def _signed(amounts: pd.DataFrame, sides: pd.Series) -> pd.DataFrame:
    signs = sides.map(lambda side: book_words.SIDES.get(words.joined(side)))
    if signs.isna().any():
        raise ValueError(f"The side {sides[signs.isna()].iloc[0]!r} is neither Long nor Short.")
    if (amounts[signs > 0] < 0).any(axis=None):
        raise ValueError("A row is long, and its number is negative.")
    return amounts.abs().mul(signs, axis=0)


def _dates(cells: pd.Series, dayfirst: bool | None) -> pd.DatetimeIndex:
    distinct = cells.unique()
    found = text.read_column(list(distinct), dayfirst)
    if found.rival is not None:
        raise ValueError(f"{distinct[0]!r} needs dayfirst=True or dayfirst=False.")
    dates = pd.DatetimeIndex(found.local)
    if dates.hasnans:
        raise ValueError(f"{distinct[dates.isna()][0]!r} is not a date.")
    return dates[pd.Index(distinct).get_indexer(cells)]


def _from_json(content: bytes, reading: Reading) -> pd.DataFrame:
    def distinct(pairs: list[tuple[str, object]]) -> dict[str, object]:
        if len(found := dict(pairs)) < len(pairs):
            raise ValueError("A name is there twice.")
        return found

    found = json.loads(content, object_pairs_hook=distinct)
    nested = isinstance(found, dict) and all(isinstance(own, dict) for own in found.values())
    each = found if nested and found else {"1": found}
    for own in each.values():
        if not (isinstance(own, dict) and own and {*map(type, own.values())} <= {int, float}):
            raise ValueError('It should have a number for each asset, as in {"IBM": 2, "AA": -1}.')
    none = {
        asset: np.nan if reading.role == "given" else 0 for own in each.values() for asset in own
    }
    table = pd.DataFrame({name: none | own for name, own in each.items()}, dtype=float)
    if all(kind_of(name) == Kind.DATE for name in table):
        dates = _dates(table.columns.to_series(), reading.dayfirst)
        return table.set_axis(dates, axis=1).unstack().to_frame("1")
    return table
