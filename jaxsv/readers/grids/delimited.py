"""Delimited text. The delimiter is found on a sample, and Arrow splits the whole."""

import codecs
import csv
import functools
import io
import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxsv.readers.grids import edges
from jaxsv.readers.grids.grid import Grid, Kind, Rows, kind_of

SAMPLE_BYTES = 1 << 15
SAMPLE_LINES = 150
PRINTED_HEAD = 6  # lines, enough for the headings and two rows
ONE_COLUMN = "\x1f"

# Given more code pages than these, a detector often mistakes a file that is nearly all digits.
UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
CODE_PAGES = ("cp1252", "gb18030")


def as_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The text, and its code page if that had to be guessed."""
    import chardet  # slow to import

    known = UNICODE + CODE_PAGES
    name = (
        encoding or chardet.detect(raw, max_bytes=len(raw) + 1, include_encodings=known)["encoding"]
    )
    if name is None:
        raise ValueError("The file is binary, not text. Save it as CSV.")
    try:
        text = raw.decode(name, "strict" if encoding else "replace").encode()
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"The file cannot be read as {encoding}: {error}.") from None
    guessed = codecs.lookup(name).name
    text = text.replace(codecs.BOM_UTF8, b"").rstrip(b"\x1a\0")
    return text, guessed if guessed in CODE_PAGES and not encoding else None


def read_text(text: bytes) -> Grid:
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    declared = re.match(rb'(?i)"?sep=(.)"?\n', text)  # Excel's way to name the delimiter
    text, lines = _without_blank_lines(text[declared.end() - 1 :] if declared else text)
    if not len(lines):
        raise ValueError("The file is empty.")
    sample = _sample(text)
    delimiter = declared[1].decode() if declared else _delimiter(sample)
    if delimiter == "  ":
        text, delimiter = re.sub(rb"  +", b"\t", _trimmed(text)), "\t"
    elif delimiter == " ":
        text = _trimmed(_with_headings_placed(text.replace(b"\t", b" ")))
        while b"  " in text:
            text = text.replace(b"  ", b" ")
    elif f'{delimiter} "' in "".join(sample):
        text = re.sub(re.escape(delimiter.encode()) + b' +"', delimiter.encode() + b'"', text)
    width = Counter(len(_split(line, delimiter)) for line in _sample(text)).most_common(1)[0][0]
    return _parse(text, lines, delimiter, width)


def _without_blank_lines(text: bytes) -> tuple[bytes, Rows]:
    text = text if text.endswith(b"\n") else text + b"\n"
    view, size = np.frombuffer(text, np.uint8), 1 << 20
    ends = [
        start + np.flatnonzero(view[start : start + size] == 10)
        for start in range(0, len(text), size)
    ]
    filled = np.diff(np.concatenate(ends), prepend=-1) > 1
    while not filled.all() and b"\n\n" in text:
        text = text.replace(b"\n\n", b"\n")
    return text.lstrip(b"\n"), np.arange(1, len(filled) + 1, dtype=np.int32)[filled]


def _trimmed(text: bytes) -> bytes:
    """A line of spaces keeps a mark, so that the lines keep their numbers."""
    if text.startswith(b" ") or b"\n " in text or b" \n" in text:
        return b"".join((line.strip() or b"#") + b"\n" for line in text.splitlines())
    return text


def _with_headings_placed(text: bytes) -> bytes:
    """In a printed table, a heading ends where its column does, and some columns have none."""
    *lines, rest = text.split(b"\n", PRINTED_HEAD)
    cells = [{m.end(): m[0] for m in re.finditer(r'"[^"]*"|\S+', line.decode())} for line in lines]
    ends = list(map(list, cells))
    padded = any(b"  " in b" " + line for line in lines)  # or else they line up only by chance
    if len(lines) < 3 or not padded or ends[-1][1:] != ends[-2][1:]:
        return text
    for spot, (line, names) in enumerate(zip(lines[:-2], cells[:-2], strict=True)):
        if 1 < len(names) < len(ends[-1]) and names.keys() <= set(ends[-1]) and b'"' not in line:
            lines[spot] = " ".join(names.get(end, '""') for end in ends[-1]).encode()
    return b"\n".join([*lines, rest])


def _sample(text: bytes) -> list[str]:
    """The first lines, and some from the middle, past any long preamble."""
    first = text[: text.find(b"\n", SAMPLE_BYTES) % (len(text) + 1)].splitlines()
    middle = text[len(text) // 2 : len(text) // 2 + SAMPLE_BYTES]
    later = (
        middle.splitlines()[1:-1] if len(first) > SAMPLE_LINES or len(text) > SAMPLE_BYTES else []
    )
    return [line.decode() for line in first[:SAMPLE_LINES] + later[:SAMPLE_LINES]]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == "  ":
        return re.split("  +", line.strip())
    line = line.strip().replace("\t", " ") if delimiter == " " else line
    try:
        (cells,) = csv.reader([line.replace("\n", " ")], delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise ValueError(f"The file is not valid CSV, near {line[:40]!r}: {error}.") from None
    return [cell.strip() for cell in cells] or [""]


def _delimiter(sample: list[str]) -> str:
    """A comma or a space may stand within a number or a date, so each must prove itself.

    Python's sniffer and CleverCSV both split some European files at their decimal commas.
    """
    checks = {",": _has_several_columns, "  ": _gaps_divide, " ": _has_several_columns}
    scores = {ONE_COLUMN: -1.0}
    for delimiter in (";", "\t", "|", *checks):
        rows = [_split(line, delimiter) for line in sample]
        if sum(len(row) > 1 for row in rows) < len(rows) / 2:
            continue
        if delimiter not in checks:
            return delimiter
        if checks[delimiter](rows):
            scores[delimiter] = _tidiness(rows) - 0.05 * len(scores)
    return max(scores, key=scores.__getitem__)


def _tidiness(rows: list[list[str]]) -> float:
    """The share of the text that is not digits in a muddle, and more if a heading is as wide."""
    cells = [cell for row in rows[-40:] for cell in row[:12]]
    muddled = [cell for cell in cells if kind_of(cell) == Kind.TEXT and re.search(r"\d", cell)]
    wordy = [row for row in rows[:10] if not re.search(r"\d", "".join(row))]
    headed = bool(wordy) and len(wordy[-1]) == len(rows[len(rows) // 2])
    return 1 - sum(map(len, muddled)) / max(sum(map(len, cells)), 1) + headed


def _has_several_columns(rows: list[list[str]]) -> bool:
    """A lone heading over cells like "0,25" or "1 250" is one column, unless it is a title."""
    unlike = r"^\d{5}|.([-/:]|[^\W\deE])|\t[^\t]*\.\d.*\t|\..*\t.*\.|\t\d*\.\d{5}"
    return len(rows[0]) > 1 or any(re.search(unlike, "\t".join(r)) or len(r) > 3 for r in rows[1:])


def _gaps_divide(rows: list[list[str]]) -> bool:
    """Runs of spaces, which leave a heading such as "Adj Close" whole, unless columns touch."""
    rows = [row for row in rows if len(row) > 1]
    touching = any(
        re.search(r"\d (-?\d+[.,]\d|\d{4}-)|\d\" ", cell) for row in rows for cell in row
    )
    return len(set(map(len, rows))) == 1 and not touching


def _parse(text: bytes, lines: Rows, delimiter: str, width: int) -> Grid:
    from pyarrow import csv as arrow  # slow to import

    ragged: dict[int, list[str]] = {}

    def set_aside(row: arrow.InvalidRow) -> str:
        ragged[row.number - 1] = _split(row.text, delimiter)
        return "skip"

    names = list(map(str, range(width)))
    try:
        table = arrow.read_csv(
            pa.BufferReader(text),
            arrow.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22),
            arrow.ParseOptions(
                delimiter=delimiter, newlines_in_values=b'"' in text, invalid_row_handler=set_aside
            ),
            arrow.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid as error:
        raise ValueError(f"The file is not valid CSV: {error}.") from None
    count = len(table) + len(ragged)
    if count < len(lines):
        lines = _first_lines(text, lines, delimiter, count)
    widths = np.full(count, width, np.int32)
    widths[list(ragged)] = list(map(len, ragged.values()))
    spots = np.cumsum(widths == width, dtype=np.int32) - 1
    spots[list(ragged)] = len(table) + np.arange(len(ragged))

    @functools.cache
    def chunks(index: int) -> pa.ChunkedArray:
        odd = pa.array(
            [row[index] if index < len(row) else "" for row in ragged.values()], pa.string()
        )
        return pa.chunked_array(
            [*(table[index].chunks if index < width else [pa.repeat("", len(table))]), odd]
        )

    @functools.lru_cache(3)
    def column(index: int) -> pa.Array:
        whole = chunks(index).combine_chunks()
        if any((end.view(np.int8) <= ord(" ")).any() for end in edges.ends_of(whole)):
            whole = pc.utf8_trim_whitespace(whole)
        return whole.take(spots) if ragged else whole

    def cells(index: int, rows: Rows) -> list[str]:
        own = chunks(index)
        return [own[spot].as_py().strip() for spot in spots[rows].tolist()]

    return Grid(column, cells, lines, widths, delimiter == " ")


def _first_lines(text: bytes, lines: Rows, delimiter: str, count: int) -> Rows:
    """Where each row begins, if a quoted cell runs over lines. An open quote would swallow rows."""
    reader, starts = csv.reader(io.StringIO(text.decode()), delimiter=delimiter), [0]
    try:
        starts += (reader.line_num for _ in reader)
    except csv.Error:
        starts.append(len(lines) + 99)
    spans = np.diff(starts)
    if len(spans) != count or spans.max() > 20 or (spans[-1] > 1 and text.count(b'"') % 2):
        raise ValueError(f"Line {lines[starts[spans.argmax()]]} opens a quote that is not closed.")
    return lines[starts[:-1]]
