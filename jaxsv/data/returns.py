"""From a file of prices or returns to a series of returns."""

import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from jaxsv.data.table import Table, find_table
from jaxsv.data.text import read_rows
from jaxsv.inputs.values import looks_like_prices
from jaxsv.models.arguments import check_choice

# Headings without case, accents or punctuation, from the most wanted to the least.
PREFERRED = (
    r"adj(usted)?clos(e|ing)(price)?|closeadj(usted)?",
    r"clos(e|ing)(last|price)?|(px)?last(price)?|zamkniecie|schluss(kurs)?|cloture|dernier"
    r"|cierre|ultimo|chiusura|fechamento",
    r"price|kurs|cours|precio",
)
LONGEST_HOLIDAY = 10  # rows without a price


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
) -> pd.Series | pd.DataFrame:
    """Read returns, oldest first, from a CSV, TSV, xlsx or Parquet file of prices or returns.

    Prices become percent log returns, and a move across a holiday is kept. Returns stay in their
    own units, with NaN for a missing one. `.attrs["source"]` says what was read. The options
    settle what the file leaves open, and an error says when one is needed.

    Args:
        column: its heading. By default the adjusted close, the close, or the only one.
        columns: headings, or "all", for a DataFrame. An asset is NaN on a holiday of its own.
        kind: whether the column holds prices or returns.
        dayfirst: whether 01/02/2024 is the first of February.
        decimal: the decimal mark.
        duplicates: which row to keep of those that share a date.
        encoding: the code page of a file that is not Unicode. It matters for headings only.
        sheet: of a workbook, if several hold numbers.
    """
    check_choice("kind", kind, (None, "prices", "returns"))
    check_choice("decimal", decimal, (None, ".", ","))
    check_choice("duplicates", duplicates, (None, "first", "last"))
    if column is not None and columns is not None:
        raise ValueError("Give column= for one series or columns= for several, not both.")
    table = find_table(read_rows(Path(path).expanduser(), encoding, sheet), dayfirst)

    def read(heading: str) -> pd.Series:
        values = _in_order(table.values(heading, decimal), duplicates)
        if values.count() < 3:
            raise ValueError(f"{heading!r} has only {values.count()} values.")
        found = kind or _guess_kind(values)
        returns = _log_returns(values) if found == "prices" else values
        returns.attrs["source"] = _describe(values, returns, found)
        return returns

    if columns is None:
        returns = read(_choose_column(table, column))
        parts = [returns]
    else:
        if isinstance(columns, str):
            columns = list(table.columns) if columns == "all" else [columns]
        wanted = list(columns)
        headings = [_choose_column(table, name) for name in wanted]
        if not wanted or len(set(headings)) < len(headings):
            raise ValueError(f"columns= must name distinct columns, not {wanted}.")
        parts = list(map(read, headings))
        returns = pd.concat(parts, axis=1, keys=wanted, sort=True)
    returns.attrs["source"] = "; ".join([*(part.attrs["source"] for part in parts), *table.notes])
    return returns


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", heading).casefold())


def _choose_column(table: Table, wanted: str | None) -> str:
    headings = list(table.columns)
    if wanted in headings or (wanted is None and len(headings) == 1):
        return wanted or headings[0]
    own = re.escape(_plain(str(wanted)))
    # A ticker alone means its close, among headings such as "Close AAPL".
    patterns = (
        PREFERRED if wanted is None else (own, *(f"({p}){own}|{own}({p})" for p in PREFERRED))
    )
    for pattern in patterns:
        if matches := [name for name in headings if re.fullmatch(pattern, _plain(name))]:
            if len(matches) == 1:
                return matches[0]
            break
    cause = (
        "Several columns could be meant" if wanted is None else f"No numbers are under {wanted!r}"
    )
    raise ValueError(f"{cause}. Choose with column= (--column) from: {', '.join(headings)}.")


def _in_order(values: pd.Series, duplicates: str | None) -> pd.Series:
    copies = values.reset_index().duplicated().to_numpy()
    values = values[~copies] if copies.any() else values
    if values.index.has_duplicates:
        if duplicates is None:
            raise ValueError(
                f"{_label(values.index[values.index.duplicated()][0])} has rows with different "
                "values. Keep one with duplicates='first' or 'last' (--duplicates)."
            )
        values = values[~values.index.duplicated(duplicates)]
    return values.sort_index()


def _guess_kind(values: pd.Series) -> Literal["prices", "returns"]:
    seen = values.dropna().to_numpy()
    signed = min(np.mean(seen < 0), np.mean(seen > 0)) > 0.05
    if looks_like_prices(seen) or (not signed and _names_prices(str(values.name))):
        return "prices"
    if signed:
        return "returns"
    raise ValueError(
        f"{values.name!r} neither wanders like prices nor changes sign like returns. "
        "Say which it holds with kind='prices' or 'returns' (--kind)."
    )


def _names_prices(heading: str) -> bool:
    return any(re.fullmatch(pattern, _plain(heading)) for pattern in PREFERRED)


def _log_returns(prices: pd.Series) -> pd.Series:
    if len(bad := prices[prices <= 0]):
        raise ValueError(
            f"{prices.name!r} is {bad.iloc[0]:g} at {_label(bad.index[0])}, and a price at or "
            "below zero has no log return. Correct it, or use kind='returns' (--kind) if the "
            "column holds returns."
        )
    prices = prices.loc[prices.first_valid_index() : prices.last_valid_index()]
    # A holiday drops out. A long suspension stays as missing days, or it would be one huge move.
    run = prices.isna().groupby(prices.notna().cumsum()).transform("sum")
    prices = prices[prices.notna() | (run > LONGEST_HOLIDAY)]
    return 100 * np.log(prices).diff().iloc[1:]


def _describe(values: pd.Series, returns: pd.Series, kind: str) -> str:
    what = "percent log returns from the prices" if kind == "prices" else "returns"
    text = f"{returns.count():,} {what} in column {values.name!r}"
    if isinstance(returns.index, pd.DatetimeIndex):
        text += f", {_label(returns.index[0])} to {_label(returns.index[-1])}"
    else:
        text += ", with no dates, taken as oldest first"
    empty = len(values) - values.count()
    return text + (f"; rows without a value: {empty:,}" if empty else "")


def _label(when: object) -> str:
    return str(when).removesuffix(" 00:00:00") if isinstance(when, pd.Timestamp) else f"row {when}"
