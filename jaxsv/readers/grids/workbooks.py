"""Excel workbooks, and tables whose columns have types: Parquet, Feather and Stata."""

import datetime
import functools
import io
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxsv.readers.grids.grid import Grid, Rows, from_rows

Sheets = dict[str, list[list[str]]]


def read_workbook(raw: bytes, sheet: str | None) -> Grid:
    try:
        sheets = _xlsx(raw) if raw.startswith(b"PK") else _xls(raw)
    except MemoryError:
        raise
    except Exception as error:  # a damaged file can fail in any of its layers
        raise ValueError(
            f"The Excel workbook is damaged or encrypted ({error}). Save it again, or as CSV."
        ) from None
    if sheet is not None and sheet in sheets:
        return from_rows(sheets[sheet])
    filled = [name for name, rows in sheets.items() if _numeric_rows(rows) >= 3]
    if sheet is None and len(filled) <= 1:
        return from_rows(sheets[filled[0]] if filled else [])
    cause = "Several sheets hold numbers" if sheet is None else f"There is no sheet {sheet!r}"
    raise ValueError(f"{cause}. Choose with sheet= from: {', '.join(filled)}.")


def read_table(raw: bytes, kind: str) -> Grid:
    read = {"Parquet": pd.read_parquet, "Feather": pd.read_feather, "Stata": pd.read_stata}[kind]
    try:
        frame = read(io.BytesIO(raw))
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"The {kind} file is damaged ({error}). Save it again, or as CSV."
        ) from None
    levels = 0 if isinstance(frame.index, pd.RangeIndex) else frame.index.nlevels
    parts = [*map(frame.index.get_level_values, range(levels)), *(c for _, c in frame.items())]
    names = [
        p.name if isinstance(p.name, tuple) else ("" if p.name is None else p.name,) for p in parts
    ]

    def texts(index: int, rows: Rows | slice) -> pa.Array:
        return _as_texts(pd.Series(parts[index].array[rows]))

    @functools.lru_cache(2)
    def column(index: int) -> pa.Array:
        return pa.concat_arrays(
            [pa.array(cells(index, np.zeros(1, int))), texts(index, slice(None))]
        )

    def cells(index: int, rows: Rows) -> list[str]:
        body = iter(texts(index, rows[rows > 0] - 1).to_pylist())
        return [next(body) if row else " ".join(map(str, names[index])).strip() for row in rows]

    lines = np.arange(1, len(frame) + 2)
    plain = [index for index, part in enumerate(parts) if part.dtype.kind in "fiu"]
    return Grid(column, cells, lines, np.full(len(lines), len(parts)), plain=plain)


def _xlsx(raw: bytes) -> Sheets:
    import openpyxl  # slow to import

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles
        pages = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets
        for page in pages:
            page.reset_dimensions()  # some programs state them wrongly
        return {page.title: _as_rows(page.values) for page in pages}


def _xls(raw: bytes) -> Sheets:
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype != xlrd.XL_CELL_DATE:
            return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value
        when = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return when.time() if cell.value < 1 else when

    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO())
    return {p.name: _as_rows(map(value, row) for row in p.get_rows()) for p in book.sheets()}


def _as_rows(rows: Iterable[Iterable[object]]) -> list[list[str]]:
    found = [list(map(_as_text, row)) for row in rows]
    width = max(map(len, found), default=0)
    return [row + [""] * (width - len(row)) for row in found]


def _as_text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    if isinstance(value, float):
        # Four decimals or more, so that the point cannot be taken for a thousands mark.
        return (
            f"{value:.0f}"
            if value.is_integer()
            else np.format_float_positional(value, min_digits=4)
        )
    return "" if value is None else str(value).strip()


def _as_texts(values: pd.Series) -> pa.Array:
    if values.dtype.kind not in "fiuM":
        values = values.astype(object).where(values.notna(), "").astype(str)
    texts = pc.utf8_trim_whitespace(pa.array(values).cast(pa.string())).fill_null("")
    return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts


def _numeric_rows(rows: list[list[str]]) -> int:
    return sum(any(cell.lstrip("-$")[:1].isdigit() for cell in cells) for cells in rows)
