"""Forecasts from the past, each made with only what was known then."""

import math
import warnings
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsv.data import checks
from jaxsv.data import zeros as zero_days
from jaxsv.data.windows import Cutter
from jaxsv.fitting import working_dtype
from jaxsv.inference.chain import Schedule
from jaxsv.inference.memory import check_memory
from jaxsv.inference.rolling import Outlook, Plan, run_windows
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.results import diagnostics, inputs, risk
from jaxsv.results.backtest import MIN_ESS, Backtest
from jaxsv.samplers.choice import choose_sampler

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
    frame = None if x is None else checks.as_regressors(x, series)
    values = series.to_numpy()
    if arguments.as_count("window", window, checks.MIN_OBSERVATIONS) >= len(values):
        raise ValueError(f"A window of {window} leaves none of the {len(values)} days to forecast.")
    refit = min(arguments.as_count("refit", refit, 1), len(values) - window)
    draws = arguments.as_count("draws", draws, 8)
    horizon = arguments.as_count("horizon", horizon, 1)
    plan = Plan(
        draws, math.ceil(max(SAMPLES, 20 / risk.tail_of(level)) / draws), PARTICLES, horizon
    )
    schedule = Schedule(
        arguments.as_count("warmup", warmup, 0), arguments.as_count("thin", thin, 1), draws + 1
    )
    if weights is None and series.ndim == 2:
        weights = np.full(series.shape[1], 1 / series.shape[1])
    portfolio = inputs.as_weights(weights, series)
    ends = range(window, len(values), refit)
    with jax.enable_x64((dtype := working_dtype(None)) == np.float64):
        model, _ = arguments.as_data(model.in_units_of(values[:window]), values, frame)
        per_day = draws * plan.repeats * math.prod(model.state_shape)
        check_memory(
            per_day * (refit + 8 * horizon) + draws * plan.repeats * len(values),
            "The backtest",
            "days or draws",
        )
        regressors = np.zeros((len(values), 0)) if frame is None else frame.to_numpy()
        cutter = Cutter(
            model,
            series.astype(dtype),
            regressors.astype(dtype),
            window,
            expanding,
            refit,
            horizon,
            zeros,
            arguments.as_seed(seed),
        )
        cutter.check(ends)
        found = run_windows(
            (choose_sampler("auto", model), model, plan),
            (schedule, portfolio.astype(dtype)),
            list(map(cutter.cut, ends)),
            progress,
        )
    sizes = [_least_ess(model, params) for params, _ in found]
    if short := np.sum(~(np.array(sizes) >= MIN_ESS)):
        message = f"{short} of the {len(sizes)} fits have an effective sample size below {MIN_ESS}."
        warnings.warn(f"{message} Try more draws.", diagnostics.ConvergenceWarning, stacklevel=2)
    outlook = jax.tree.map(
        lambda *parts: np.concatenate(parts)[: len(values) - window], *(o for _, o in found)
    )
    return _assemble(cutter, outlook, portfolio, level, np.repeat(sizes, refit))


def _assemble(
    cutter: Cutter, outlook: Outlook, portfolio: np.ndarray, level: float, sizes: np.ndarray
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
    table["breach"] = (margin < 0).astype("boolean").mask(margin.isna())
    table["ess"] = sizes[: len(table)]
    uniform = (0 * future + np.asarray(outlook.uniform)).mul(np.where(observed, 1, np.nan), axis=0)
    return Backtest(table, uniform, covariance, 1 - risk.tail_of(level))


def _least_ess(model: Model, draws: dict[str, Any]) -> float:
    columns = [
        c for name in model.space().slices for c in draws[name].reshape(len(draws[name]), -1).T
    ]
    return float(
        np.min([diagnostics.effective_size(column[None]) for column in columns], initial=np.inf)
    )
