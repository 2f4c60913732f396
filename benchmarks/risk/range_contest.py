"""What the day's range adds, out of sample, on 26 series with highs and lows.

The design and the priors were fixed before any result: each series' last 1,000 days, or all after
its first window, one day ahead, from a window of 1,000 days, with a fit every 125. A long and a
short position are held. Every move in the files is taken as real.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import jaxsv
from benchmarks.risk import contest
from benchmarks.risk.contest import DAYS, DRAWS, LEVELS, WINDOW, Levels
from benchmarks.tools import data
from benchmarks.tools.records import Row

PEERS = ("arch",)
REFIT = 125
SIDES = {"long": [1.0], "short": [-1.0]}
JOHNSON = {"errors": "johnson", "constant": True}
RANGE = {"leverage": True, "realized": "range", **JOHNSON}
MODELS = {
    "range": ("SV, Johnson, range", jaxsv.SV(**RANGE)),
    "closes": ("SV, Johnson", jaxsv.SV(leverage=True, **JOHNSON)),
    "gjr_range": ("GJR, Johnson, range", jaxsv.GARCH(asymmetric=True, realized=True, **JOHNSON)),
    "gjr": ("GJR, skewed t", None),
    "har": ("HAR, range", jaxsv.HAR()),
}


def returns(path: Path) -> pd.Series:
    return jaxsv.read_returns(path, splits=False).iloc[-WINDOW - DAYS :]


def files() -> list[Path]:
    return sorted(data.outside("daily").glob("*.csv"))


def run(model: Any, path: Path, **options: Any) -> jaxsv.Backtest:
    ranges = jaxsv.read_ranges(path, splits=False) if model.has_realized else None
    settings = {"window": WINDOW, "refit": REFIT, "draws": DRAWS, "progress": False} | options
    return jaxsv.backtest(model, returns(path), realized=ranges, **settings)


def backtests(name: str, path: Path) -> dict[str, Levels]:
    if (model := MODELS[name][1]) is None:
        return {side: contest.gjr(sign * returns(path), REFIT) for side, (sign,) in SIDES.items()}
    past = run(model, path, weights=SIDES, level=LEVELS)
    return {side: {level: past.at(level, side) for level in LEVELS} for side in SIDES}


def every(name: str) -> dict[str, dict[str, Levels]]:
    return {p.stem: contest.kept(name, p.stem, partial(backtests, name, p)) for p in files()}


def tables(pasts: dict[str, dict[str, Levels]]) -> dict[str, pd.DataFrame]:
    return {ticker: own["long"][LEVELS[0]].table for ticker, own in pasts.items()}


def enter(name: str) -> Iterator[Row]:
    pasts, label = {own: every(own) for own in (name, "gjr")}, {"Model": MODELS[name][0]}
    own = tables(pasts[name])
    details = {
        ticker: {"log score": table["log_score"].sum(), "least ESS": min(table["ess"].min(), 1e9)}
        for ticker, table in own.items()
    }
    for side in SIDES:
        sides = {key: [past[side] for past in found.values()] for key, found in pasts.items()}
        cells = contest.cells(sides[name], sides["gjr"])
        if side == "long":
            yield Row(label | cells, side, details)
        else:  # the log score is the same
            yield Row(
                label | {k: v for k, v in cells.items() if k not in ("Log score", "Wins")}, side
            )


def against_the_range(name: str) -> Iterator[Row]:
    own, rival = tables(every(name)), tables(every("gjr_range"))
    gaps = [own[ticker]["log_score"] - rival[ticker]["log_score"] for ticker in own]
    cells = {"Model": MODELS[name][0], "Log score": contest.with_error(gaps, 1000)}
    yield Row(cells | {"Wins": f"{sum(one.sum() > 0 for one in gaps)} of {len(own)}"}, "fair")


CASES = {name: partial(enter, name) for name in MODELS} | {
    "range against gjr_range": partial(against_the_range, "range")
}
