"""How far refit="auto" moves the 99% value at risk from that of daily fits, through a crash.

Each series' 90 days are forecast by the recommended model from 1,000. The yardstick is how far
another seed moves the daily fits' own figure.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

import jaxsv
from benchmarks.tools import data
from benchmarks.tools.records import Row

MODEL = jaxsv.SV(leverage=True, errors="johnson", constant=True)
WINDOW, DAYS = 1000, 90
CRASHES = {"SP500": "2008-09-01", "NASDAQ": "2011-07-15", "WTI": "2014-10-15"}


def agreement(name: str) -> Iterator[Row]:
    first = (y := data.returns(name)).index.searchsorted(CRASHES[name])
    run = partial(jaxsv.backtest, MODEL, y.iloc[first - WINDOW : first + DAYS], window=WINDOW)
    daily = np.log(run(refit=1).table["value_at_risk"])
    cells, pasts = {"Series": f"{name}, from {CRASHES[name]}"}, {}
    for label, refit in (("Another seed", 1), ('`"auto"`, with that seed', "auto")):
        pasts[refit] = run(refit=refit, seed=1)
        gaps = (np.log(pasts[refit].table["value_at_risk"]) - daily).abs()
        cells[label] = f"{gaps.mean():.1%} ({gaps.max():.1%})"
    yield Row(cells | {"Extra fits": str(len(pasts["auto"].extra_fits))})


CASES = {name: partial(agreement, name) for name in CRASHES}
