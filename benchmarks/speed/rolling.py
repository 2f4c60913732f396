"""250 daily refits of a 1,000-day window, against stochvol's svsample_roll."""

from collections.abc import Iterator

import numpy as np
from arviz_stats.base import array_stats

import jaxsv
from benchmarks.tools import data, peers, timing
from benchmarks.tools.records import Row

PEERS = ("stochvol",)
WINDOW, DAYS, THEIR_DRAWS = 1000, 250, 6000
SETTINGS = {"window": WINDOW, "refit": 1, "progress": False}


def row(name: str, seconds: float, size: float, score: float) -> Row:
    cells = {"Package": name, "Seconds": f"{seconds:.0f}", "A window's least ESS": f"{size:.0f}"}
    return Row(cells | {"Log score": f"{score:.1f}"})


def race() -> Iterator[Row]:
    y, model = data.returns("SP500").to_numpy()[-WINDOW - DAYS :], timing.shared_model()
    past, seconds = timing.timed(lambda: jaxsv.backtest(model, y, **SETTINGS))
    yield row("jaxsv", seconds, past.table["ess"].mean(), past.table["log_score"].sum())
    if peers.version("stochvol"):
        run = peers.run_r("stochvol_roll.R", y, THEIR_DRAWS, DAYS)
        windows = np.array([np.split(run.draws[name], DAYS) for name in model.parameters()])
        sizes = [[array_stats.ess(draws[None]) for draws in own] for own in windows]
        score = np.log(run.draws["density"][::THEIR_DRAWS]).sum()
        yield row("stochvol", run.seconds, np.min(sizes, axis=0).mean(), score)


CASES = {"race": race}
