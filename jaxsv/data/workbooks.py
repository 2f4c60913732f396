"""From an xlsx workbook or a Parquet file to rows of cells."""

import datetime
import io
import numbers
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

Row = tuple[int, list[str]]  # the line number, and the cells


def workbook_rows(raw: bytes, sheet: str | None) -> list[Row]:
    import openpyxl  # slow to import

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles
            book = openpyxl.load_workbook(io.BytesIO(raw), data_only=True)
            sheets = {page.title: _as_rows(page.values) for page in book.worksheets}
    except Exception as error:  # a damaged file can fail in any of its layers
        raise ValueError(f"The workbook is damaged ({error}). Save it again, or as CSV.") from None
    if sheet is not None and sheet in sheets:
        return sheets[sheet]
    filled = [name for name, rows in sheets.items() if _numeric_rows(rows) >= 3]
    if sheet is None and len(filled) <= 1:
        return sheets[filled[0]] if filled else next(iter(sheets.values()))
    cause = "Several sheets hold numbers" if sheet is None else f"There is no sheet {sheet!r}"
    raise ValueError(f"{cause}. Choose with sheet= (--sheet) from: {', '.join(filled)}.")


def parquet_rows(raw: bytes) -> list[Row]:
    try:
        frame = pd.read_parquet(io.BytesIO(raw))
    except (OSError, ValueError) as error:
        raise ValueError(f"The Parquet file is damaged: {error}") from None
    headings = [
        " ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame
    ]
    labels = (
        [] if isinstance(frame.index, pd.RangeIndex) else [name or "" for name in frame.index.names]
    )
    body = frame.reset_index(drop=not labels).itertuples(index=False)
    return _as_rows([labels + headings, *body])


def _as_rows(rows: Iterable[Iterable[Any]]) -> list[Row]:
    return [
        (line, cells) for line, row in enumerate(rows, 1) if (cells := list(map(_as_text, row)))
    ]


def _as_text(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(" ")
    if isinstance(value, numbers.Number) and not isinstance(value, numbers.Integral):
        # Four decimals or more, so that the point cannot be taken for a thousands mark.
        whole = np.isfinite(float(value)) and value == int(value)  # type: ignore[call-overload,arg-type]
        return str(int(value)) if whole else np.format_float_positional(float(value), min_digits=4)  # type: ignore[call-overload,arg-type]
    return str(value).strip()


def _numeric_rows(rows: list[Row]) -> int:
    return sum(any(cell.lstrip("-$")[:1].isdigit() for cell in cells) for _, cells in rows)
