"""The contest of `range_contest` at longer horizons: the risk over ten days, and the variance.

The variance is summed over 5, 22 and 66 days, and judged by QLIKE against the squared returns.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from arch import arch_model

import jaxsv
from benchmarks.risk import contest
from benchmarks.risk.contest import LEVELS, WINDOW, Levels
from benchmarks.risk.range_contest import MODELS, REFIT, SIDES, files, returns, run
from benchmarks.tools.records import Row
from jaxsv.inference.forecasting import window
from jaxsv.inference.validation import losses

PEERS = ("arch",)
RISK_DAYS, VARIANCE_DAYS = 10, (5, 22, 66)
SIMULATIONS = 12_000  # as many as a backtest draws
SPOTS = (np.arange(50_000) + 0.5) / 50_000
ENTRANTS = ("range", "closes", "gjr_range", "gjr", "har")


def gjr_forecasts(y: pd.Series, **options: Any) -> Iterator[Any]:
    """arch's, from the eve of each day after the first window."""
    for end in range(WINDOW, len(y), REFIT):
        own = y.iloc[end - WINDOW : min(end + REFIT, len(y)) - 1]
        fitted = arch_model(own, o=1, dist="skewt").fit(last_obs=WINDOW, disp="off")
        # arch's own draws invert the distribution function each time, which is far slower.
        errors = fitted.model.distribution.ppf(SPOTS, fitted.params.to_numpy()[-2:])
        draw = partial(np.random.default_rng(end).choice, errors)
        yield fitted.forecast(start=WINDOW - 1, rng=draw, **options)


def summed(daily: pd.Series, days: int) -> pd.Series:
    return daily.rolling(days).sum().shift(1 - days).iloc[WINDOW:]


def gjr_risks(y: pd.Series) -> dict[str, Levels]:
    runs = gjr_forecasts(y, horizon=RISK_DAYS, method="simulation", simulations=SIMULATIONS)
    paths = np.concatenate([own.simulations.values.sum(axis=2) for own in runs])
    found: dict[str, Levels] = {side: {} for side in SIDES}
    for side, (sign,) in SIDES.items():
        ordered, outcome = np.sort(sign * paths), sign * summed(y, RISK_DAYS)
        for level in LEVELS:
            tail = ordered[:, : round((1 - level) * SIMULATIONS)]
            columns = {"value_at_risk": -tail[:, -1], "expected_shortfall": -tail.mean(axis=1)}
            table = pd.DataFrame({"return": outcome, "log_score": np.nan} | columns)
            table["breach"] = (outcome < tail[:, -1]).astype("boolean").mask(outcome.isna())
            blank = np.zeros((len(table), RISK_DAYS, 1, 1))
            found[side][level] = jaxsv.Backtest(table, np.nan * outcome, blank, level)
    return found


def risks(name: str, path: Path) -> dict[str, Levels]:
    if (model := MODELS[name][1]) is None:
        return gjr_risks(returns(path))
    past = run(model, path, weights=SIDES, level=LEVELS, horizon=RISK_DAYS)
    return {side: {level: past.at(level, side) for level in LEVELS} for side in SIDES}


def variances(name: str, path: Path) -> np.ndarray:
    """Of shape (days, steps)."""
    if (model := MODELS[name][1]) is None:
        runs = gjr_forecasts(returns(path), horizon=VARIANCE_DAYS[-1])
        return np.concatenate([own.variance for own in runs])
    with mock.patch.object(window, "MORE_PATHS", 1):  # a variance needs fewer paths than a tail
        return run(model, path, horizon=VARIANCE_DAYS[-1]).covariance[..., 0, 0]


def each(job: Any, name: str) -> list[Any]:
    label = f"{job.__name__}-{name}"
    return [contest.kept(label, path.stem, partial(job, name, path)) for path in files()]


def ten_days(name: str) -> Iterator[Row]:
    pasts, row = {own: each(risks, own) for own in (name, "gjr")}, {"Model": MODELS[name][0]}
    for side in SIDES:
        sides = {key: [past[side] for past in found] for key, found in pasts.items()}
        cells = contest.cells(sides[name], sides["gjr"])
        shown = "Quantile loss", "FZ0 loss", "Breaches at 99%"
        row |= {f"{key}, {side}": cells[key] for key in shown}
    yield Row(row, "risk")


def qlike(name: str) -> Iterator[Row]:
    forecasts, row = {own: each(variances, own) for own in (name, "gjr")}, {}
    squares = [returns(path) ** 2 for path in files()]
    for days in VARIANCE_DAYS:
        totals = {
            key: np.array(
                [
                    np.nanmean(losses.qlike_loss(summed(y, days).to_numpy(), own[:, :days].sum(1)))
                    for y, own in zip(squares, found, strict=True)
                ]
            )
            for key, found in forecasts.items()
        }
        wins = f" ({np.sum(totals[name] < totals['gjr'])})" * (name != "gjr")
        row[f"QLIKE at {days} days"] = f"{totals[name].sum() / totals['gjr'].sum():.3f}{wins}"
    yield Row({"Model": MODELS[name][0]} | row, "variance")


CASES = {f"{name}, risk": partial(ten_days, name) for name in ENTRANTS} | {
    f"{name}, variance": partial(qlike, name) for name in ENTRANTS
}
