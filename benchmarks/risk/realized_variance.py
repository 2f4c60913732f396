"""What a realized variance adds to the forecasts of SPY's returns."""

from collections.abc import Iterator

import jaxsv
from benchmarks.tools import data
from benchmarks.tools.records import Row

MODELS = (
    jaxsv.SV(leverage=True, realized=True),
    jaxsv.SV(leverage=True, realized="range"),
    jaxsv.SV(leverage=True),
    jaxsv.EGARCH(),
)
SETTINGS = {"window": 1000, "refit": 50, "progress": False}


def forecasts() -> Iterator[Row]:
    y, realized = (own for _, own in data.dated("spy_realized.csv").items())
    pasts = {
        f"`{model}`": jaxsv.backtest(
            model, y, realized=realized if model.has_realized else None, **SETTINGS
        )
        for model in MODELS
    }
    first = next(iter(pasts))
    table = jaxsv.compare(pasts, against=first)
    for name, past in pasts.items():
        days, own = past.table["log_score"].count(), table.loc[name]
        gap = f"{-days * own['difference']:.1f} ± {days * own['error']:.1f}"
        cells = {
            "Model": name,
            f"Log score over {days} days": f"{past.table['log_score'].sum():.1f}",
        }
        cells |= {"Less the first": "" if name == first else gap}
        yield Row(cells | {"Least ESS": f"{past.table['ess'].min():.0f}"})


CASES = {"forecasts": forecasts}
