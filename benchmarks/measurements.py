"""What w, a realized variance and skewed errors cost, and what the realized variance forecasts.

Usage: measurements.py FOLDER [speed | defaults | forecasts ...], where FOLDER holds
data/spy_realized.csv.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import harness
import jax
import numpy as np
import pandas as pd
from arch.data import sp500

import jaxsv

DRAWS, ROUNDS, WINDOW, REFIT = 4000, 3, 1000, 20

Case = tuple[dict[str, object], np.ndarray, dict[str, np.ndarray]]


def spy(folder: Path) -> tuple[pd.Series, pd.Series]:
    table = pd.read_csv(folder / "data" / "spy_realized.csv", index_col=0, parse_dates=True)
    return table.iloc[:, 0], table.iloc[:, 1]


def pairs(folder: Path) -> dict[str, tuple[Case, Case]]:
    """Each option's model, data and covariates; and the same without the option."""
    y, days = harness.sp500(), sp500.load().index[-1000:]
    w = np.column_stack([days.day_of_week == day for day in range(4)]).astype(float)
    returns, realized = (part.to_numpy()[-1000:] for part in spy(folder))
    leverage = {"leverage": True}
    return {
        "four weekdays, leverage": ((leverage, y, {"w": w}), (leverage, y, {})),
        "realized, leverage": (
            (leverage | {"realized": True}, returns, {"realized": realized}),
            (leverage, returns, {}),
        ),
        "skew t": (({"errors": "skew_t"}, y, {}), ({"errors": "t"}, y, {})),
        "skew t, leverage": (
            (leverage | {"errors": "skew_t"}, y, {}),
            (leverage | {"errors": "t"}, y, {}),
        ),
    }


def entrant(
    options: dict[str, object], y: np.ndarray, covariates: dict[str, np.ndarray]
) -> Callable:
    sample = partial(jaxsv.sample, model=harness.sp500_model(**options), draws=DRAWS, paths=1)
    compiled = jax.jit(sample).lower(jax.random.key(0), y=y, **covariates).compile()

    def run(seed: int) -> harness.Run:
        start = time.perf_counter()
        found = jax.block_until_ready(compiled(jax.random.key(seed), y=y, **covariates))
        return harness.Run(found.draws, time.perf_counter() - start)

    return run


def speed(folder: Path) -> None:
    for name, (option, without) in pairs(folder).items():
        entrants = {"with": entrant(*option), "without": entrant(*without)}
        harness.print_speeds(name, harness.race(entrants, ROUNDS))


def defaults(folder: Path) -> None:
    for name, ((options, y, covariates), _) in pairs(folder).items():
        fit = jaxsv.fit(jaxsv.SV(**options), y, progress=False, **covariates)
        least = fit.summary()["ess"].min()
        print(f"{name:26}converged {fit.converged}, thin {fit.settings.thin}, ESS {least:.0f}")


def forecasts(folder: Path) -> None:
    (y, realized), scores = spy(folder), {}
    for name, model in {
        "realized": jaxsv.SV(leverage=True, realized=True),
        "leverage": jaxsv.SV(leverage=True),
        "EGARCH": jaxsv.EGARCH(),
    }.items():
        covariates = {"realized": realized} if model.has_realized else {}
        found = jaxsv.backtest(model, y, window=WINDOW, refit=REFIT, progress=False, **covariates)
        scores[name] = found.table["log_score"]
        gap, least = scores[name] - scores["realized"], found.table["ess"].min()
        print(
            f"{name:10}{len(gap)} days, log score {scores[name].sum():.1f}, less the first "
            f"{gap.sum():.1f} ({gap.sem() * len(gap):.1f}), least ESS {least:.0f}"
        )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    harness.use_one_core()
    parts = {part.__name__: part for part in (speed, defaults, forecasts)}
    for wanted in sys.argv[2:] or parts:
        parts[wanted](Path(sys.argv[1]))
