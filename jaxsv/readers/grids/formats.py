"""Telling a file's format by its first bytes, and unpacking it within a limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO

from jaxsv.readers.grids import delimited, workbooks
from jaxsv.readers.grids.grid import Grid
from jaxsv.runtime import memory

MAX_BYTES = 1_000_000_000
WORKING_COPIES = 5  # of the file, which reading it holds at once

_PACKED: dict[bytes, Callable] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_UNREAD = {
    rb"\x89HDF|CDF[\x01\x02]": "netCDF or HDF5",
    rb"%PDF": "a PDF",
    rb"RD[XA]\d|[XA]\n\0\0\0": "R's own data",
    rb"\0{12}\xc2\xea|HEADER RECORD\*": "SAS data",
    rb"\$FL[23]": "SPSS data",
    rb"MATLAB": "MATLAB data",
    rb"SQLite": "an SQLite database",
    rb"\x93NUMPY|\x80[\x02-\x05]": "a NumPy array or a pickle",
    rb"7z\xbc|Rar!|\x28\xb5\x2f\xfd": "a 7z, RAR or zstd archive",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml|head|meta)": "a web page or XML",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?(\{\s*"|\[\s*\[)': "JSON",
}


def read_grid(path: Path, encoding: str | None, sheet: str | None) -> Grid:
    raw = _unpacked(path)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbooks.read_workbook(raw, sheet)
    if sheet is not None:
        raise ValueError("The file is not a workbook. Leave out sheet=.")
    for start, name in {b"PAR1": "Parquet", b"ARROW1": "Feather", b"<stata_dta>": "Stata"}.items():
        if raw.startswith(start):
            return workbooks.read_table(raw, name)
    if re.match(rb"[\x68-\x73][\x01\x02]\x01", raw):  # before Stata 13
        return workbooks.read_table(raw, "Stata")
    for pattern, name in _UNREAD.items():
        if re.match(pattern, raw[:200]):
            raise ValueError(f"The file is {name}, which jaxsv does not read. Save it as CSV.")
    text, guessed = delimited.as_utf8(raw, encoding)
    del raw
    return replace(delimited.read_text(text), guessed_encoding=guessed)


def _unpacked(path: Path) -> bytes:
    """The file, or the one inside an archive. A workbook is a zip too, and stays as it is."""
    with path.open("rb") as file:
        raw = _within_limit(file, path.stat().st_size)
    try:
        for start, opener in _PACKED.items():
            if raw.startswith(start):
                return _within_limit(opener(io.BytesIO(raw)), 0)
        if not raw.startswith(b"PK\x03\x04"):
            return raw
        archive = zipfile.ZipFile(io.BytesIO(raw))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        _check_size(sum(entry.file_size for entry in archive.infolist()))
        if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.intersection(names):
            return raw
        if len(names) != 1:
            raise ValueError(f"The archive holds {len(names)} files. Unpack the one to read.")
        return archive.read(names[0])
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise ValueError(f"The archive or workbook is damaged ({error}). Save it as CSV.") from None


def _within_limit(file: IO[bytes], expected: int) -> bytes:
    """A pipe or an archive does not say how much it holds."""
    _check_size(expected)
    parts = [file.read(expected)]
    while part := file.read(1 << 20):
        parts.append(part)
        _check_size(sum(map(len, parts)))
    return b"".join(filter(None, parts))


def _check_size(size: int) -> None:
    if size > 1 << 24 and size > (limit := min(MAX_BYTES, memory.host_bytes() / WORKING_COPIES)):
        raise ValueError(
            f"The file holds over {limit / 1e6:,.0f} MB, the limit for reading on this machine. "
            "Keep only the rows and columns that you need."
        )
