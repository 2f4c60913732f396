"""What the headings and the currency signs in a file of holdings mean."""

import functools
import re
from collections.abc import Iterable

import pandas as pd

from jaxsv.readers.tables import words

SIDES = dict.fromkeys(("long", "l", "buy", "b"), 1) | dict.fromkeys(("short", "s", "sell"), -1)
PERCENT = frozenset({"pct", "percent", "percentage"})
PURPOSES = {
    "side": frozenset({"side", "direction", "longshort", "ls", "buysell"}),
    "currency": frozenset({"currency", "ccy", "curr"}),
    "date": words.DATE | {"asof", "asofdate", "positiondate"},
}
MEANINGS = {
    role: frozenset(names.split())
    for role, names in {
        "positions": "value mv marketvalue position positions amount exposure notional money wert",
        "weights": "weight weights wt allocation",
        "given": "shock shocks return returns move change scenario",
    }.items()
}
ASIDES = frozenset({"market", "mkt", "net", "in", "of", "portfolio", "target"}) | PERCENT
NOT_AMOUNTS = frozenset(
    {"shares", "share", "quantity", "qty", "units", "lots", "contracts", "price", "px", "cost"}
    | {"pnl", "k", "m", "mm", "mn", "bn", "000", "000s", "thousands", "millions", "bp", "bps"}
)
SIGNS = {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR"}


def purpose_of(heading: str) -> str | None:
    """That of a column which qualifies the amounts."""
    return next((name for name, own in PURPOSES.items() if words.joined(heading) in own), None)


def check_headings(headings: list[str], role: str, picked: bool) -> None:
    """Each must say what the flag does, unless all are the names of portfolios."""
    unknown = []
    for heading in headings:
        own = {w for w in words.words_of(heading) if w.upper() not in _codes()} - ASIDES
        meant = [name for name, known in MEANINGS.items() if own & known]
        if own & NOT_AMOUNTS or (meant and role not in meant and own != {"value"}):
            wanted = {"positions": "money in full", "weights": "weights", "given": "returns"}[role]
            raise ValueError(f"The heading {heading!r} does not stand for {wanted}.")
        if not (heading.isdecimal() or own <= MEANINGS[role] | {"value"}):
            unknown.append(heading)
    if unknown and not picked and not 1 < len(unknown) == len(headings):
        raise ValueError(
            f"The heading {unknown[0]!r} is not known to mean {role}. Delete its column, or name "
            "the column to read with --portfolio."
        )


def currency_of(cell: str) -> str | None:
    """The currency beside a number, or "" for none; or None if something else is there."""
    rest = re.sub(r"(?<=\d)[eE][-+]?\d|[\d\s.,'’%()+−-]", "", cell)
    return SIGNS.get(rest, rest if not rest or rest in _codes() else None)


def check_currencies(table: pd.DataFrame, named: Iterable[str]) -> None:
    marks = (own for heading in table for own in re.findall(r"\b[A-Z]{3}\b|[^\w\s]", heading))
    found = {currency_of(cell) for cell in {*marks, *table.to_numpy().ravel()}} - {None, ""}
    found |= {SIGNS.get(cell, cell.upper()) for cell in named}
    if len(found) > 1:
        raise ValueError(
            f"It mixes the currencies {', '.join(sorted(map(repr, found)))}. Convert every amount "
            "to one of them."
        )


@functools.cache
def _codes() -> set[str]:
    from babel.numbers import list_currencies  # slow to import

    return list_currencies()
