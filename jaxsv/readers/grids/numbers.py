"""Numbers as people and spreadsheets write them."""

import contextlib
import re
import unicodedata
from collections.abc import Collection, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Float

from jaxsv.readers.grids import edges

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "nd", "n.d.", "n/d", "nc", "k.a.", "n.v."}
    | {"null", "none", "nil", "missing", "nat", "\\n", "(na)", "not available", "休市"}
)

# Marks alone; one letter, as in CRSP, SAS and Stata; or a spreadsheet's error.
_CODE = re.compile(r"[-.…–—?:*_ /]+|\.?[a-z]|#(n/a.*|n/?[av]|nv|[a-z/0]+[!?])")
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_DECORATION = re.compile(
    r"[\s'’%٬]|^[A-Z]{3}(?= )|(?<= )[A-Z]{3}$|^[A-Z]{1,2}(?=\$)|zł$|kr\.?$"
    r"|(?<= )[bdeprs]{1,2}$|(?<=\d)\*+$"
)
_SIGNS = "$€£¥%'’ \xa0\u202f"  # those common enough to strip from a whole column at once


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or bool(_CODE.fullmatch(cell.lower()))


def is_number(cell: str) -> bool:
    number = bare(cell)
    if number is None or re.search(r"\d\s+\d{1,2}(?!\d)", cell):
        return False
    return value(number, ".") is not None or value(number, ",") is not None


def bare(cell: str) -> str | None:
    """The cell's sign, digits and marks alone, or None if it is not a number."""
    if _NUMBER.fullmatch(cell):
        return cell
    cell = _DECORATION.sub("", unicodedata.normalize("NFKC", cell.removeprefix("=").strip('"')))
    cell = "".join(sign for sign in cell if unicodedata.category(sign) not in ("Sc", "Cf"))
    cell = cell.replace("−", "-").replace("–", "-").replace("٫", ".")
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    elif cell.endswith("-"):
        cell = "-" + cell[:-1]
    return cell if _NUMBER.fullmatch(cell) else None


def value(number: str, decimal: str) -> float | None:
    """A bare number's value under this decimal mark, or None if it cannot be written so."""
    group = _group(decimal)
    whole, mark, rest = number.partition(decimal)
    if (
        group in rest
        or decimal in rest
        or (group in whole and not re.fullmatch(_grouped(group), whole))
    ):
        return None
    return float(whole.replace(group, "") + ("." if mark else "") + rest)


def possible_marks(cells: Iterable[str]) -> list[str]:
    """The decimal marks under which the most of these cells can be read."""
    distinct = set(filter(None, map(bare, cells)))
    counts = {mark: sum(value(number, mark) is not None for number in distinct) for mark in ".,"}
    return [mark for mark, count in counts.items() if count == max(counts.values())]


def marked(cells: pa.Array) -> list[str]:
    """Some of the numbers that have a point or a comma, and first any that show what it means."""
    if not (edges.holds(cells, ".") or edges.holds(cells, ",")):
        return []
    cells = cells.filter(pc.match_substring_regex(cells, r"\d[.,]\d"))
    doubtful = pc.match_substring_regex(cells, r"^\D*[1-9]\d{0,2}[.,]\d{3}\D*$")
    return cells.filter(pc.invert(doubtful))[:50].to_pylist() + cells[:50].to_pylist()


def read_column(
    cells: pa.Array, decimal: str, sample: Iterable[str], missing: Collection[str] = ()
) -> Float[np.ndarray, " n"]:
    """With NaN for a missing value, and infinity for a cell that is no number."""
    group, tidy = _group(decimal), cells
    for sign in set("".join(sample)).intersection(_SIGNS):
        tidy = pc.replace_substring(tidy, sign, "")
    values = None
    if not edges.holds(tidy, group):
        with contextlib.suppress(pa.ArrowInvalid):
            values = _cast(tidy, edges.is_digit(edges.ends_of(tidy)[1]), decimal)
    if values is None:
        usual = rf"^([-+]?\d+|{_grouped(group)})(\{decimal}\d+)?([eE][-+]?\d+)?$"
        plain = np.array(pc.match_substring_regex(tidy, usual), bool)
        values = _cast(pc.replace_substring(tidy, group, ""), plain, decimal)
    odd = np.flatnonzero(np.isnan(values))
    distinct = cells.take(odd).dictionary_encode()
    found = [_one(cell, decimal, missing) for cell in distinct.dictionary.to_pylist()]
    values[odd] = np.array(found, float)[distinct.indices.to_numpy()]
    return without_codes(values, missing)


def without_codes(
    values: Float[np.ndarray, " n"], missing: Collection[str]
) -> Float[np.ndarray, " n"]:
    codes = np.array([_one(code, ".", ()) for code in missing])
    values[np.isin(values, codes[np.isfinite(codes)])] = np.nan
    return values


def _cast(cells: pa.Array, plain: Bool[np.ndarray, " n"], decimal: str) -> Float[np.ndarray, " n"]:
    cells = cells if plain.all() else pc.if_else(plain, cells, None)
    cells = cells if decimal == "." else pc.replace_substring(cells, decimal, ".")
    return np.array(cells.cast(pa.float64()), float)


def _one(cell: str, decimal: str, missing: Collection[str]) -> float:
    if cell in missing or is_missing(cell):
        return np.nan
    number = bare(cell)
    found = value(number, decimal) if number else None
    return np.inf if found is None else found


def _group(decimal: str) -> str:
    return "," if decimal == "." else "."


def _grouped(mark: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{2,3}})*\{mark}\d{{3}}"
