"""From a file of prices or returns to a series of returns."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxsv.inputs.units import with_unit
from jaxsv.models.arguments import as_count, check_choice
from jaxsv.readers import jumps, prices
from jaxsv.readers.choosing import Choice, Chooser
from jaxsv.readers.grids.formats import read_grid
from jaxsv.readers.ordering import in_order
from jaxsv.readers.tables import words
from jaxsv.readers.tables.dating import DateOptions
from jaxsv.readers.tables.table import Table, find_table

MAX_LISTED = 3


class Options(NamedTuple):
    """Those of `read_returns`."""

    column: str | None = None
    columns: Sequence[str] | None = None
    kind: prices.Contents | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    duplicates: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    table: int | None = None
    dates: str | Literal[False] | None = None
    date_format: str | None = None
    missing: str | float | Sequence[str | float] = ()
    splits: jumps.Splits = None

    @property
    def codes(self) -> list[str]:
        return [str(code) for code in np.atleast_1d(np.array(self.missing, object))]


class Reading(NamedTuple):
    """A file's returns, and where they came from."""

    returns: pd.Series | pd.DataFrame
    labels: pd.Index  # theirs as `in_order` gives them, which never repeat
    table: Table
    choices: list[Choice]
    options: Options


class Source(NamedTuple):
    what: str
    heading: str
    key: str | None  # of the series' rows, in a long table
    details: str


def describe(sources: Iterable[Source]) -> Iterator[str]:
    """Many series that were read alike share a phrase, so that an odd one stands out."""
    groups = defaultdict(list)
    for source in sources:
        groups[source.what, source.key and source.heading, source.details].append(source)
    for group in groups.values():
        places = [_place(source) for source in group]
        if len(places) > MAX_LISTED:
            places = [f"{places[0]} and {len(places) - 1} more series"]
        yield from (f"{group[0].what} in {place}{group[0].details}" for place in places)


def _place(source: Source) -> str:
    return f"column {source.heading!r}" + ("" if source.key is None else f" for {source.key}")


def read_returns(
    path: str | os.PathLike[str],
    *,
    column: str | None = None,
    columns: Sequence[str] | Literal["all"] | None = None,
    kind: Literal["prices", "returns"] | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    duplicates: Literal["first", "last"] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    table: int | None = None,
    dates: str | Literal[False] | None = None,
    date_format: str | None = None,
    missing: str | float | Sequence[str | float] = (),
    splits: Mapping[Any, Any] | Literal[False] | None = None,
) -> pd.Series | pd.DataFrame:
    """Read returns, oldest first, from text, Excel, Parquet, Feather or Stata.

    Prices become percent log returns, and a move across a holiday or a suspension is kept. Returns
    stay in their own units, with NaN for a missing one. `.attrs["source"]` says what was read. The
    options settle what the file leaves open, and an error says when one is needed.

    Args:
        path: The file.
        column: A heading, or a ticker or code in it; or a ticker of a long table. By default the
            adjusted close, the close, or the only one.
        columns: Several of those, or "all", for a DataFrame. An asset is NaN on a holiday of its
            own. In a long table, `column` may then name the field.
        kind: Whether the column holds prices or returns.
        dayfirst: Whether 01/02/2024 is the first of February.
        decimal: The decimal mark.
        duplicates: Which row to keep of those that share a date.
        encoding: The code page of a file that is not Unicode. It matters for words only.
        sheet: Of a workbook, if several hold numbers.
        table: Which of several that are stacked, from 1.
        dates: The heading of the dates, or False to take the rows as oldest first.
        date_format: As for `strptime`.
        missing: More numbers or words that mark a missing value.
        splits: The new shares for each old one, by the first date at the new price, as in
            `{"2017-12-27": 2}`. A ratio of 1 confirms a real move, and False confirms them all.
            For several columns, it is a dict of those by name.

    Returns:
        A Series with the file's dates, or a DataFrame if `columns` is given.

    Raises:
        ValueError: If the file is ambiguous or damaged, or a move looks like a split or a bad
            price that `splits` does not settle.

    Examples:
        >>> prices = {"Date": ["2024-01-02", "2024-01-03", "2024-01-04"], "Close": [50, 51, 49]}
        >>> pd.DataFrame(prices).to_csv("prices.csv", index=False)
        >>> jaxsv.read_returns("prices.csv", kind="prices").round(3).tolist()
        [1.98, -4.001]
    """
    layout = dayfirst, decimal, duplicates, encoding, sheet, table, dates, date_format
    return read_file(path, Options(column, columns, kind, *layout, missing, splits)).returns


def read_file(path: str | os.PathLike[str], options: Options) -> Reading:
    column, columns, kind, dayfirst, decimal, duplicates, encoding, sheet, table = options[:9]
    check_choice("kind", kind, (None, "prices", "returns"))
    check_choice("decimal", decimal, (None, ".", ","))
    check_choice("duplicates", duplicates, (None, "first", "last"))
    number, codes = None if table is None else as_count("table", table, 1), options.codes
    grid = None
    try:
        grid = read_grid(Path(path).expanduser(), encoding, sheet)
        found = find_table(grid, DateOptions(options.dates, options.date_format, dayfirst), number)
        choices = _choose(Chooser(found), column, columns)
        fields = {i: found.body.values(i, decimal, codes) for i in {c.column for c in choices}}
        each = jumps.splits_of(options.splits, [choice.name for choice in choices])
        parts = [
            _read(found, choice, fields[choice.column], kind, duplicates, own, len(choices) == 1)
            for choice, own in zip(choices, each, strict=True)
        ]
    except ValueError as error:
        if grid is None or not grid.guessed_encoding or "encoding=" in str(error):
            raise
        raise ValueError(
            f"{error} The file is not Unicode, and was read as {grid.guessed_encoding}. If its "
            "words come out garbled, name its code page, as in encoding='cp932' for Japanese."
        ) from None
    except MemoryError:
        raise ValueError(
            "There is too little memory to read the file. Keep only the rows and columns "
            "that you need."
        ) from None
    series, clocks, sources, percent, starts = zip(*parts, strict=True)
    returns = series[0]
    if columns is not None:
        returns = pd.concat(series, axis=1, keys=[choice.name for choice in choices], sort=True)
    labels = returns.index
    if turned := [clock for clock in clocks if clock is not None]:
        clock = pd.concat(turned).groupby(level=0).first()
        returns.index = pd.DatetimeIndex(clock.reindex(returns.index), name="date")
    notes = [*describe(sources), *found.notes]
    if grid.guessed_encoding and not "".join(source.heading for source in sources).isascii():
        notes.append(f"its words were read as {grid.guessed_encoding}, which encoding= can change")
    returns.attrs["source"] = "; ".join(notes)
    if priced := [start for start in starts if isinstance(start, pd.Timestamp)]:
        returns.attrs["first_price"] = str(min(priced))
    returns = with_unit(returns, "%" if all(percent) else None)
    return Reading(returns, labels, found, choices, options)


def _choose(chooser: Chooser, column: str | None, columns: Sequence[str] | None) -> list[Choice]:
    column = None if column is None else str(column)
    if columns is None:
        return [chooser.one(column)]
    if column is not None and not chooser.keys:
        raise ValueError("Give column= for one series or columns= for several, not both.")
    if isinstance(columns, str):
        columns = chooser.everything() if columns == "all" else [columns]
    choices = [chooser.one(str(name), column)._replace(name=name) for name in columns]
    distinct = {(c.column, None if c.rows is None else c.rows.argmax()) for c in choices}
    if not choices or len(distinct) < len(choices):
        raise ValueError(f"columns= must name distinct columns, not {list(columns)}.")
    return choices


def _read(
    table: Table,
    choice: Choice,
    field: np.ndarray,
    kind: prices.Contents | None,
    duplicates: str | None,
    splits: jumps.Splits,
    alone: bool,
) -> tuple[pd.Series, pd.Series | None, Source, bool, object]:
    """The returns; any clock that is to label them; what was read; whether it is in percent; and
    the label of any first price.
    """
    codes = prices.find_codes(field if choice.rows is None else field[choice.rows])
    field = np.where(np.isin(field, codes), np.nan, field) if codes else field
    values, clock = in_order(table, choice, field, duplicates)
    if values.count() < {"returns": 1, "prices": 2, None: 3}[kind]:
        raise ValueError(f"{choice.name!r} has only {values.count()} values.")
    heading = table.body.headings.names[choice.column]
    sample = table.body.sample(choice.column)
    percent = any("%" in cell for cell in sample)
    if codes or any(len(cell) == 1 and cell.isalpha() for cell in sample):  # as before a listing
        values = values.loc[values.first_valid_index() :]
    if kind is None:
        kind = prices.guess_contents(values, heading, percent)
    if kind == "prices":
        adjusted = words.is_adjusted(table.body.headings.whole[choice.column])
        returns = prices.log_returns(values, splits, adjusted, alone)
    elif splits:
        raise ValueError(f"{choice.name!r} holds returns, and splits= is for prices.")
    else:
        returns = values
    what = "percent log returns from the prices" if kind == "prices" else "returns"
    if isinstance(returns.index, pd.DatetimeIndex):
        text = f", {jumps.label_of(returns.index[0])} to {jumps.label_of(returns.index[-1])}"
    else:
        text = ", with no dates, taken as oldest first"
    if empty := len(values) - values.count():
        text += f"; rows without a value: {empty:,}"
    text += "".join(f"; {code:g} is taken as a code for a missing value" for code in codes)
    key = None if choice.rows is None else str(choice.name)
    source = Source(f"{returns.count():,} {what}", heading, key, text)
    start = values.first_valid_index() if kind == "prices" else None
    return returns, clock, source, percent or kind == "prices", start
