"""Forecasts from the past, each made with only what was known then."""

import math
import warnings
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsv.data import checks
from jaxsv.data import zeros as zero_days
from jaxsv.inference.chain import Schedule
from jaxsv.inference.rolling import Outlook, Plan, Window
from jaxsv.inference.window_runner import run_windows
from jaxsv.models import arguments
from jaxsv.models.base import Data, Gaps, Model
from jaxsv.numerics.pytrees import take
from jaxsv.results import diagnostics, risk
from jaxsv.results.backtest import MIN_ESS, Backtest
from jaxsv.samplers.choice import choose_sampler

GROWTH = 1.3  # an expanding window is padded, and compiles again only when it has grown so much
SAMPLES = 4000
PARTICLES = 64


def backtest(
    model: Model,
    y: Any,
    *,
    window: int,
    x: Any = None,
    expanding: bool = False,
    refit: int = 1,
    horizon: int = 1,
    level: float = 0.99,
    weights: Any = None,
    draws: int = 1000,
    warmup: int = 200,
    thin: int = 1,
    zeros: zero_days.Treatment = "auto",
    seed: int = 0,
    progress: bool | None = None,
) -> Backtest:
    """Forecast each day after the first `window` of them from the days before it.

    Args:
        window: how many days a fit sees, or with `expanding`, the first fit.
        x: regressors, a row for each observation. Each day's must be known before its return.
        refit: days from one fit to the next. In between, the parameters' draws stay as they are,
            and a particle filter takes in each new day.
        horizon, level, weights: of the value at risk. By default the assets have equal weights.
        draws, warmup, thin, zeros, seed, progress: as in `fit`, for the one chain of each window.
    """
    arguments.check_model(model)
    arguments.check_choice("zeros", zeros, zero_days.TREATMENTS)
    series = checks.as_series_for(model, y, x is not None)
    frame, values = None if x is None else checks.as_regressors(x, series), series.to_numpy()
    if arguments.as_count("window", window, checks.MIN_OBSERVATIONS) >= len(values):
        raise ValueError(f"A window of {window} leaves none of the {len(values)} days to forecast.")
    refit = min(arguments.as_count("refit", refit, 1), len(values) - window)
    draws, horizon = (
        arguments.as_count("draws", draws, 8),
        arguments.as_count("horizon", horizon, 1),
    )
    plan = Plan(
        draws, math.ceil(max(SAMPLES, 20 / risk.tail_of(level)) / draws), PARTICLES, horizon
    )
    schedule = Schedule(
        arguments.as_count("warmup", warmup, 0), arguments.as_count("thin", thin, 1), draws + 1
    )
    if weights is None and series.ndim == 2:
        weights = np.full(series.shape[1], 1 / series.shape[1])
    portfolio, ends = checks.as_weights(weights, series), range(window, len(values), refit)
    with jax.enable_x64(True):
        model, _ = arguments.as_data(model.in_units_of(values[:window]), values, frame)
        per_day = draws * plan.repeats * math.prod(model.state_shape)
        checks.check_memory(
            per_day * (refit + 8 * horizon) + draws * plan.repeats * len(values),
            "The backtest",
            "days or draws",
        )
        regressors = np.zeros((len(values), 0)) if frame is None else frame.to_numpy()
        cutter = _Cutter(
            model,
            series,
            regressors,
            window,
            expanding,
            refit,
            horizon,
            zeros,
            arguments.as_count("seed", seed, 0),
        )
        cutter.check(ends)
        found = run_windows(
            choose_sampler("auto", model),
            model,
            schedule,
            portfolio,
            map(cutter.cut, ends),
            len(ends),
            plan,
            progress,
        )
    sizes = [_least_ess(model, params) for params, _ in found]
    if not np.min(sizes) >= MIN_ESS:
        message = f"{np.sum(~(np.array(sizes) >= MIN_ESS))} of the {len(sizes)} fits have an effective sample size below {MIN_ESS}."
        warnings.warn(f"{message} Try more draws.", diagnostics.ConvergenceWarning, stacklevel=2)
    outlook = jax.tree.map(
        lambda *parts: np.concatenate(parts)[: len(values) - window], *(o for _, o in found)
    )
    return _assemble(cutter, outlook, portfolio, level, np.repeat(sizes, refit))


class _Cutter:
    """Cuts out what each window may see."""

    def __init__(
        self,
        model: Model,
        y: Any,
        x: np.ndarray,
        window: int,
        expanding: bool,
        refit: int,
        horizon: int,
        zeros: str,
        seed: int,
    ) -> None:
        self.model, self.y, self.window, self.expanding = model, y, window, expanding
        self.refit, self.horizon, self.zeros, self.key = refit, horizon, zeros, jax.random.key(seed)
        self.values, self.x = (_padded(a, len(y) + refit + horizon) for a in (y.to_numpy(), x))
        self.days: Data = jax.tree.map(np.asarray, model.prepare(self.values, self.x))

    def check(self, ends: range) -> None:
        seen = np.cumsum(~np.isnan(self.values).reshape(len(self.values), -1), axis=0)
        for end in ends:
            before = 0 if self.expanding or end == self.window else seen[end - self.window - 1]
            if np.min(seen[end - 1] - before) < checks.MIN_OBSERVATIONS:
                raise ValueError(
                    f"The window that ends at {self.y.index[end - 1]} has fewer than "
                    f"{checks.MIN_OBSERVATIONS} observed values of a series."
                )

    def cut(self, end: int) -> Window:
        start, length = 0 if self.expanding else end - self.window, self.window
        while length < end - start:
            length = min(math.ceil(length * GROWTH), len(self.y))
        seen = zero_days.treat(self.y.iloc[start:end], self.zeros)[0].to_numpy()
        data = self.model.prepare(_padded(seen, length), _padded(self.x[start:end], length))
        days, origins = (
            take(self.days, slice(end - 1, end + self.refit)),
            range(end, end + self.refit),
        )
        if days.gaps is not None:
            days = days._replace(gaps=Gaps(None))
        lags = np.array([self.values[t - self.model.lags : t][::-1].ravel() for t in origins])
        x = np.array([self.x[t : t + self.horizon] for t in origins])
        key = np.asarray(jax.random.key_data(jax.random.fold_in(self.key, end)))
        return Window(key, data, np.int64(end - start - 1), days, lags, x)  # type: ignore[arg-type]


def _assemble(
    cutter: _Cutter, outlook: Outlook, portfolio: np.ndarray, level: float, sizes: np.ndarray
) -> Backtest:
    future, held = cutter.y.iloc[cutter.window :], portfolio != 0
    daily = pd.Series(
        future.to_numpy().reshape(len(future), -1)[:, held] @ portfolio[held], future.index
    )
    actual = daily.rolling(cutter.horizon).sum().shift(1 - cutter.horizon)
    observed = np.asarray(cutter.days.observed)[cutter.window : len(cutter.y)]
    draws, covariance = np.asarray(outlook.returns), np.asarray(outlook.covariance)
    table = pd.DataFrame(
        {
            "return": actual,
            "volatility": np.sqrt(covariance[:, 0] @ portfolio @ portfolio),
            "log_score": np.where(observed, outlook.log_score, np.nan),
            "value_at_risk": risk.value_at_risk(draws, level),
            "expected_shortfall": risk.expected_shortfall(draws, level),
        }
    )
    margin = table["return"] + table["value_at_risk"]
    table["breach"], table["ess"] = (
        (margin < 0).astype("boolean").mask(margin.isna()),
        sizes[: len(table)],
    )
    uniform = (0 * future + np.asarray(outlook.uniform)).mul(np.where(observed, 1, np.nan), axis=0)
    return Backtest(table, uniform, covariance, 1 - risk.tail_of(level))


def _least_ess(model: Model, draws: dict[str, np.ndarray]) -> float:
    columns = [
        c for name in model.space().slices for c in draws[name].reshape(len(draws[name]), -1).T
    ]
    return float(
        np.min([diagnostics.effective_size(column[None]) for column in columns], initial=np.inf)
    )


def _padded(values: np.ndarray, length: int) -> np.ndarray:
    spare = [(0, max(length - len(values), 0))] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, spare, constant_values=np.nan)
