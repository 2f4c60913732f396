"""Weights, positions and scenarios from the command line: in order, by name, or from a file."""

from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsv.cli.parser import pick
from jaxsv.cli.terminal import say
from jaxsv.cli.words import is_file, is_number
from jaxsv.inputs import portfolios, scenarios
from jaxsv.inputs.series import SeriesOrTable, names_of
from jaxsv.inputs.units import log_return_of
from jaxsv.readers.holdings import Reading, Role, read_holdings


def files_of(options: Namespace) -> list[Path]:
    given = (getattr(options, name, None) for name in ("weights", "positions", "given"))
    return [Path(words[0]) for words in given if words and is_file(words)]


def read(options: Namespace, y: SeriesOrTable, several: bool = False) -> dict[str, Any]:
    """The library's arguments, checked before any fit. The default has equal weights."""
    roles: list[Role] = ["weights", "positions"]
    given = {role: words for role in roles if (words := getattr(options, role))}
    if options.portfolio and not any(map(is_file, given.values())):
        raise ValueError("--portfolio picks a column of a file of --weights or --positions.")
    found: dict[str, Any] = {role: _numbers(options, role, y, several) for role in given}
    found = found or {"weights": np.full(count := len(names_of(y)), 1 / count)}
    if options.positions or not getattr(options, "given", None):  # or the unit is the scenario's
        found |= pick(options, "unit")
    portfolios.as_portfolios(found.get("weights"), found.get("positions"), found.get("unit"), y)
    return found


def scenario(options: Namespace, y: SeriesOrTable) -> object:
    if not options.given:
        return None
    given = _numbers(options, "given", y, False)
    scenarios.as_given(given, y, options.steps)
    return given


def _numbers(options: Namespace, role: Role, y: SeriesOrTable, several: bool) -> Any:
    words, names = getattr(options, role), {str(name): name for name in names_of(y)}

    def fraction() -> float:
        """What 100% is."""
        if role == "positions":
            raise ValueError("--positions are money, and not percentages. Those are --weights.")
        return 1 / log_return_of(options.unit, y) if role == "given" else 1

    def value_of(word: str) -> float:
        return float(word[:-1]) / 100 * fraction() if word.endswith("%") else float(word)

    if is_file(words):
        chosen = None if role == "given" else options.portfolio
        reading = Reading(role, chosen, **pick(options, "decimal", "encoding", "dayfirst"))
        table, percent = read_holdings(Path(words[0]), names, reading)
        each = _portfolios(table * (fraction() if percent else 1), names, role)
        count = table.index.get_level_values(-1).nunique()
        say(f"read --{role} for {count} of the {len(names)} assets from {words[0]}")
        if len(each) > 1 and not several:
            way = "Keep one" if role == "given" else "Pick one with --portfolio"
            raise ValueError(f"{words[0]} has several columns: {', '.join(each)}. {way}.")
        return each if len(each) > 1 else each.popitem()[1]
    if all(map(is_number, parts := " ".join(words).split())):
        return list(map(value_of, parts))
    found: dict[Hashable, float] = {}
    for name, _, value in (word.rpartition("=") for word in words):
        if not (name and is_number(value)):
            raise ValueError(
                f"--{role} takes numbers in the assets' order, pairs such as "
                f"{next(iter(names))}=0.5, or one file; not {' '.join(words)!r}."
            )
        if names.get(name, name) in found:
            raise ValueError(f"--{role} has {name} twice.")
        found[names.get(name, name)] = value_of(value)
    return found


def _portfolios(
    table: pd.DataFrame, names: dict[str, Hashable], role: Role
) -> dict[str, SeriesOrTable]:
    """A date's rows are all that is held from then on, or all that is given for that step."""
    if table.index.nlevels == 1:
        return dict(table.rename(index=names).items())
    rest = np.nan if role == "given" else 0
    return {name: own.unstack(fill_value=rest).rename(columns=names) for name, own in table.items()}
