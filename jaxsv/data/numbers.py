"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset(
    {"", ".", "..", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "<na>"}
    | {"nan", "nd", "null", "none", "nil", "missing"}
)

_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_DECORATION = re.compile(r"[\s'’%]|^[A-Z]{3}(?= )|(?<= )[A-Z]{3}$|^[A-Z]{1,2}(?=\$)|zł$|kr\.?$")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def bare(cell: str) -> str | None:
    """The cell's sign, digits and marks alone, or None if it is not a number."""
    if _NUMBER.fullmatch(cell):
        return cell
    cell = _DECORATION.sub("", unicodedata.normalize("NFKC", cell.removeprefix("=").strip('"')))
    cell = "".join(sign for sign in cell if unicodedata.category(sign) not in ("Sc", "Cf"))
    cell = cell.replace("−", "-").replace("–", "-")
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    elif cell.endswith("-"):
        cell = "-" + cell[:-1]
    return cell if _NUMBER.fullmatch(cell) else None


def value(number: str, decimal: str) -> float | None:
    """A bare number's value under this decimal mark, or None if it cannot be written so."""
    group = "," if decimal == "." else "."
    whole, mark, rest = number.partition(decimal)
    if group in whole and not re.fullmatch(
        rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}}", whole
    ):
        return None
    if group in rest or decimal in rest:
        return None
    return float(whole.replace(group, "") + ("." if mark else "") + rest)


def possible_marks(numbers: Iterable[str]) -> list[str]:
    """The decimal marks under which all of these bare numbers can be read."""
    distinct = set(numbers)
    return [mark for mark in ".," if all(value(number, mark) is not None for number in distinct)]
