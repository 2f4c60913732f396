"""From a file, however it was saved, to rows of cells."""

import codecs
import csv
import gzip
import io
import zipfile
import zlib
from collections import Counter
from pathlib import Path

from jaxsv.data.workbooks import Row, parquet_rows, workbook_rows

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    b"\x89HDF": "netCDF",
    b"%PDF": "PDF",
}


def read_rows(path: Path, encoding: str | None, sheet: str | None = None) -> list[Row]:
    raw = _unpack(path.read_bytes())
    if raw.startswith(b"PK\x03\x04"):
        return workbook_rows(raw, sheet)
    if raw.startswith(b"PAR1"):
        return parquet_rows(raw)
    text = _decode(raw, encoding).replace("\ufeff", "").rstrip("\x1a\x00")
    if text[:4].lower() == "sep=":  # Excel's way to declare the delimiter
        return _split(text, text[4])[1:]
    # A comma comes late, because it may be the decimal mark in a file that another sign divides.
    for delimiter in ";\t|,":
        rows = _split(text, delimiter)
        if _is_table(rows, delimiter):
            return rows
    rows = _split(text, " ")
    return rows if _is_table(rows, " ") else _split(text, "\x1f")  # one column


def _unpack(raw: bytes) -> bytes:
    """The one file inside a gzip or zip archive. A workbook is a zip too, and stays as it is."""
    try:
        if raw.startswith(b"\x1f\x8b"):
            return gzip.decompress(raw)
        if raw.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(raw))
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if "xl/workbook.xml" not in names:
                if len(names) != 1:
                    raise ValueError(
                        f"The archive holds {len(names)} files. Unpack the one to read."
                    )
                return archive.read(names[0])
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise ValueError(f"The archive or workbook is damaged ({error}). Save it as CSV.") from None
    return raw


def _decode(raw: bytes, encoding: str | None) -> str:
    for start, kind in _BINARY.items():
        if raw.startswith(start):
            raise ValueError(f"The file is {kind}, not text. Save it as CSV.")
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise ValueError(f"The file cannot be read as {encoding}: {error}.") from None
        # Digits are the same in every legacy code page, so only a label can come out wrong.
        return raw.decode("cp1252", errors="replace")


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"Line {reader.line_num} is not valid CSV: {error}.") from None
    return [(line, cells) for line, cells in rows if cells]


def _is_table(rows: list[Row], delimiter: str) -> bool:
    widths = Counter(len(cells) for _, cells in rows)
    if not rows or widths[1] > len(rows) / 2:
        return False
    if delimiter not in ", " or len(rows[0][1]) > 1:
        return True
    # A lone heading over cells like "0,25" or "1 250" is one column, unless it is a title.
    cells = [cell for _, row in rows[1:] for cell in row]
    return any(any(sign.isalpha() or sign in "/:" or sign == "-" for sign in c[1:]) for c in cells)
