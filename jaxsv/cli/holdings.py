"""Weights, positions and scenarios from the command line: in order, by name, or from a file."""

from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsv.cli.parser import is_number, pick
from jaxsv.cli.terminal import say
from jaxsv.inputs import portfolios
from jaxsv.inputs.series import SeriesOrTable, names_of
from jaxsv.readers.holdings import read_holdings


def files_of(options: Namespace) -> list[Path]:
    given = (getattr(options, name, None) for name in ("weights", "positions", "given"))
    return [Path(words[0]) for words in given if words and _is_file(words)]


def read(options: Namespace, y: SeriesOrTable, several: bool = False) -> dict[str, Any]:
    """The library's arguments, checked before any fit. The default has equal weights."""
    found = {name: _numbers(options, name, y) for name in pick(options, "weights", "positions")}
    for name, own in found.items():
        if isinstance(own, pd.DataFrame):
            found[name] = _chosen(own, options.portfolio, several)
    if options.portfolio and not files_of(options):
        raise ValueError("--portfolio picks a column of a file of --weights or --positions.")
    found = found or {"weights": np.full(count := len(names_of(y)), 1 / count)}
    portfolios.as_portfolios(found.get("weights"), found.get("positions"), options.unit, y)
    return found | pick(options, "unit")


def scenario(options: Namespace, y: SeriesOrTable) -> object:
    if not options.given:
        return None
    if not (isinstance(given := _numbers(options, "given", y), dict | pd.DataFrame) or y.ndim == 1):
        raise ValueError(f"--given goes by the assets' names, as in {names_of(y)[0]}=-5.")
    given = given[0] if isinstance(given, list) and len(given) == 1 else given
    portfolios.as_scenario(given, y)
    return given


def _numbers(options: Namespace, flag: str, y: SeriesOrTable) -> list[float] | dict | pd.DataFrame:
    words, names = getattr(options, flag), {str(name): name for name in names_of(y)}
    if _is_file(words):
        table = read_holdings(Path(words[0]), names, **pick(options, "decimal", "encoding"))
        say(f"read --{flag} for {len(table)} of the {len(names)} assets from {words[0]}")
        return table.rename(index=names)
    if all(map(is_number, parts := " ".join(words).split())):
        return list(map(float, parts))
    found: dict[Hashable, float] = {}
    for name, _, value in (word.rpartition("=") for word in words):
        if not (name and is_number(value)):
            raise ValueError(
                f"--{flag} takes numbers in the assets' order, pairs such as "
                f"{next(iter(names))}=0.5, or one file; not {' '.join(words)!r}."
            )
        if names.get(name, name) in found:
            raise ValueError(f"--{flag} has {name} twice.")
        found[names.get(name, name)] = float(value)
    return found


def _is_file(words: list[str]) -> bool:
    if len(words) > 1 or all(map(is_number, words[0].split())):
        return False
    return not is_number(words[0].rpartition("=")[2])


def _chosen(table: pd.DataFrame, name: str | None, several: bool) -> object:
    offered = ", ".join(table.columns)
    if name is not None:
        if name not in table:
            raise ValueError(f"--portfolio must be one of {offered}, not {name!r}.")
        table = table[[name]]
    if table.shape[1] == 1:
        return table.iloc[:, 0]
    if not (several and table.columns.is_unique):
        raise ValueError(f"The file has several columns: {offered}. Pick one with --portfolio.")
    return dict(table.items())
