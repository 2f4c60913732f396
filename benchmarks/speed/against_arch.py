"""The time that a user waits for the command's default, against GJR-GARCH from the arch package.

The five series are those of the headline, as files of prices. Four have highs and lows, and so get
the range. A forecast is a whole process, first with no programs on disk and then with them. A
backtest is of 250 days, once it has compiled, against 250 daily fits.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd
from arch import arch_model
from arch.data import nasdaq, sp500, wti

import jaxsv
from benchmarks.tools import timing
from benchmarks.tools.records import ROOT, Row

ALL_CORES, PEERS = True, ("arch",)
WINDOW, DAYS = 1000, 250
THEIRS = """import numpy, pandas, arch
y = 100 * numpy.log(pandas.read_csv("prices.csv").iloc[:, -1]).diff().dropna()
print(arch.arch_model(y, o=1, dist="skewt").fit(disp="off").forecast(horizon=10).variance)"""


def files(folder: str, days: int) -> Iterator[Path]:
    spx, ndx = (own.load().drop(columns="Volume") for own in (sp500, nasdaq))
    oil = wti.load().dropna().set_axis(["Close"], axis=1)
    for table in (spx[: days + 1], spx, ndx[:3001], ndx, oil):
        table[-days - 1 :].to_csv(path := Path(folder, "prices.csv"))
        yield path


def row(job: str, ours: list[float], theirs: list[float]) -> Row:
    cells = {"Job": job, "Seconds": timing.spread(ours), "arch's": timing.spread(theirs)}
    ratios = timing.spread((a / b for a, b in zip(ours, theirs, strict=True)), timing.ratio)
    return Row(cells | {"Times as long": ratios}, details={"jaxsv": ours, "arch": theirs})


def seconds(words: list[str], folder: str, cache: str) -> float:
    environment = os.environ | {"PYTHONPATH": str(ROOT), "JAXSV_CACHE": cache}
    run = partial(subprocess.run, cwd=folder, env=environment, capture_output=True, check=True)
    return timing.timed(lambda: run([sys.executable, *words]))[1]


def forecast() -> Iterator[Row]:
    found: list[list[float]] = []
    with tempfile.TemporaryDirectory() as folder:
        for index, _ in enumerate(files(folder, WINDOW)):
            ours, cache = ["-m", "jaxsv", "forecast", "prices.csv"], f"{folder}/{index}"
            found.append([seconds(own, folder, cache) for own in (ours, ours, ["-c", THEIRS])])
    first, later, theirs = map(list, zip(*found, strict=True))
    yield row("`jaxsv forecast`, the first time", first, theirs)
    yield row("the same, later", later, theirs)


def daily_fits(y: pd.Series) -> None:
    for end in range(WINDOW, len(y)):
        arch_model(y[end - WINDOW : end], o=1, dist="skewt").fit(disp="off").forecast()


def backtest() -> Iterator[Row]:
    ours, theirs, compiled = [], [], set()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for path in files(folder, WINDOW + DAYS):
            y, form = jaxsv.read_returns(path), "High" in path.read_text() and "range"
            model = jaxsv.SV(leverage=True, errors="johnson", constant=True, realized=form)
            ranges = jaxsv.read_ranges(path) if form else None
            run = partial(jaxsv.backtest, model, y, realized=ranges, window=WINDOW, progress=False)
            if model not in compiled:
                compiled.add(model)
                run()
            ours.append(timing.timed(run)[1])
            theirs.append(timing.timed(partial(daily_fits, y))[1])
    yield row("a backtest of 250 days", ours, theirs)


CASES = {"forecast": forecast, "backtest": backtest}
