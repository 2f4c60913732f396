"""Workbooks, and tables whose columns have types: Parquet, Feather and Stata."""

import functools
import io
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxsv.readers.grids.grid import Grid, Rows, from_rows

Sheet = list[list[Any]]


def read_workbook(raw: bytes, sheet: str | None) -> Grid:
    from python_calamine import CalamineError, load_workbook

    try:
        book = load_workbook(io.BytesIO(raw))
        sheets = {
            name: book.get_sheet_by_name(name, load_merged_cells=False).to_python(
                skip_empty_area=False
            )
            for name in book.sheet_names
        }
    except (CalamineError, OSError) as error:
        raise ValueError(
            f"The workbook is damaged or encrypted ({error}). Save it again, or as CSV."
        ) from None
    if sheet is not None and sheet in sheets:
        return _as_grid(sheets[sheet])
    filled = [name for name, rows in sheets.items() if _numeric_rows(rows) >= 3]
    if sheet is None and len(filled) <= 1:
        return _as_grid(sheets[filled[0]] if filled else [])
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

    def typed(index: int) -> np.ndarray | None:
        if parts[index].dtype.kind not in "fiu":
            return None
        return np.append(np.inf, parts[index].to_numpy(float, na_value=np.nan))

    lines = np.arange(1, len(frame) + 2)
    return Grid(column, cells, lines, np.full(len(lines), len(parts)), typed=typed)


def _as_grid(rows: Sheet) -> Grid:
    def typed(index: int) -> np.ndarray:
        cells = (row[index] for row in rows)
        return np.array(
            [c if type(c) in (int, float) else np.inf if c != "" else np.nan for c in cells], float
        )

    return replace(from_rows([list(map(_as_text, row)) for row in rows]), typed=typed)


def _as_text(value: object) -> str:
    if isinstance(value, float):
        # Four decimals or more, so that the point cannot be taken for a thousands mark.
        return (
            f"{value:.0f}"
            if value.is_integer()
            else np.format_float_positional(value, min_digits=4)
        )
    return str(value).strip()


def _as_texts(values: pd.Series) -> pa.Array:
    if values.dtype.kind not in "fiuM":
        values = values.astype(object).where(values.notna(), "").astype(str)
    texts = pc.utf8_trim_whitespace(pa.array(values).cast(pa.string())).fill_null("")
    return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts


def _numeric_rows(rows: Sheet) -> int:
    return sum(any(str(cell).lstrip("-$ ")[:1].isdigit() for cell in cells) for cells in rows)
