"""Forecasts from the past, each made with only what was known then."""

import math
from functools import partial

import jax
import numpy as np
import pandas as pd

from jaxsv.inference import diagnostics
from jaxsv.inference.chain import WORKING_PATHS, Records, Schedule
from jaxsv.inference.request import watched
from jaxsv.inference.rolling import Outlook, Plan, run_windows
from jaxsv.inputs import portfolios
from jaxsv.inputs import zeros as zero_days
from jaxsv.inputs.observations import observe
from jaxsv.inputs.regressors import check_room
from jaxsv.inputs.series import named, names_of
from jaxsv.inputs.units import unit_of
from jaxsv.inputs.values import MIN_OBSERVATIONS
from jaxsv.inputs.windows import Cutter
from jaxsv.jobs.job import working_dtype
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.handling import with_sizes
from jaxsv.models.several.factor import FactorSV
from jaxsv.numerics.pytrees import take
from jaxsv.results import risk
from jaxsv.results.backtest import MIN_ESS, Backtest
from jaxsv.runtime.memory import check_memory, check_working, working_bytes
from jaxsv.runtime.notices import warn
from jaxsv.samplers.choice import choose_sampler

SAMPLES = 4000
PARTICLES = 64


def backtest(
    model: Model,
    y: object,
    *,
    window: int,
    x: object = None,
    w: object = None,
    realized: object = None,
    known_ahead: bool = False,
    expanding: bool = False,
    refit: int = 1,
    horizon: int = 1,
    level: float = 0.99,
    weights: object = None,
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
        x, w: regressors, as in `fit`. Each day's must be known before its return.
        realized: as in `fit`. A day's is used from the next day on, and only returns are scored.
        known_ahead: whether x and w are known a whole horizon ahead, as a calendar is. A forecast
            of several days uses their regressors, so without this it gets a warning.
        refit: days from one fit to the next. In between, the parameters' draws stay as they are,
            and a particle filter takes in each new day.
        horizon, level, weights: of the value at risk. By default the assets have equal weights.
        draws, warmup, thin, zeros, seed, progress: as in `fit`, for the one chain of each window.
            A window that is up to a tenth new starts from an earlier chain, and warms up for 50.
    """
    arguments.check_model(model)
    arguments.check_choice("zeros", zeros, zero_days.TREATMENTS)
    observations = observe(model, y, arguments.Beside(x, w, realized))
    series = observations.y
    values = series.to_numpy()
    if arguments.as_count("window", window, MIN_OBSERVATIONS) >= len(values):
        raise ValueError(f"A window of {window} leaves none of the {len(values)} days to forecast.")
    if model.lags:  # at once, since many lags take long to lay out
        check_room(max(window - model.lags, 0), model.regression_size)
    refit = min(arguments.as_count("refit", refit, 1), len(values) - window)
    draws = arguments.as_count("draws", draws, 8)
    horizon = arguments.as_count("horizon", horizon, 1)
    plan = Plan(
        draws, math.ceil(max(SAMPLES, 20 / risk.tail_of(level)) / draws), PARTICLES, horizon
    )
    schedule = Schedule(
        arguments.as_count("warmup", warmup, 0), arguments.as_count("thin", thin, 1), draws + 1
    )
    if weights is None:
        weights = np.full(count := len(names_of(series)), 1 / count)
    portfolio = portfolios.as_weights(weights, series)
    has_regressors = any(own is not None and own.shape[1] for own in observations.beside[:2])
    if has_regressors and horizon > 1 and not known_ahead:
        warn(
            f"With a horizon of {horizon}, each forecast uses regressors from up to {horizon} days "
            "after its origin. If they are known so far ahead, as a calendar is, say so with "
            "known_ahead=True. If not, lag them by the horizon first."
        )
    with jax.enable_x64((dtype := working_dtype(None)) == np.float64):
        model, _ = arguments.sized(
            with_sizes(named(model, series), None), values, observations.beside
        )
        per_day = draws * plan.repeats * math.prod(model.state_shape)
        check_memory(
            per_day * (refit + 8 * horizon)
            + (draws * plan.repeats + 2 * horizon * len(portfolio) ** 2) * len(values),
            "The backtest",
            "days or draws",
        )
        each = per_day * (refit + 8 * horizon) + WORKING_PATHS * len(values) * math.prod(
            model.state_shape
        )
        check_working(each, "A window", "days or draws")
        seed = arguments.as_seed(seed)
        sampler = choose_sampler("auto", model)
        cutter = Cutter(
            model, sampler, observations, plan, window, expanding, refit, zeros, seed, dtype
        )
        windows = list(map(cutter.cut, cutter.ends))
        cutter.warn_of_zeros()
        found = run_windows(
            (sampler, plan),
            (schedule, portfolio.astype(dtype)),
            windows,
            cutter.leaders(),
            int(working_bytes() // (8 * each)),
            progress,
            partial(_least_ess, model),
        )
    sizes = [size for size, _ in found]
    if short := np.sum(~(np.array(sizes) >= MIN_ESS)):
        message = f"{short} of the {len(sizes)} fits have an effective sample size below {MIN_ESS}."
        warn(f"{message} Try more draws.", diagnostics.ConvergenceWarning)
    outlook = jax.tree.map(
        lambda *parts: np.concatenate(parts)[: len(values) - window], *(o for _, o in found)
    )
    return _assemble(cutter, outlook, portfolio, level, np.repeat(sizes, refit))


def _assemble(
    cutter: Cutter, outlook: Outlook, portfolio: np.ndarray, level: float, sizes: np.ndarray
) -> Backtest:
    future, held = cutter.observations.y.iloc[cutter.window :], portfolio != 0
    daily = pd.Series(
        future.to_numpy().reshape(len(future), -1)[:, held] @ portfolio[held], future.index
    )
    actual = daily.rolling(cutter.plan.horizon).sum().shift(1 - cutter.plan.horizon)
    draws, covariance = np.asarray(outlook.returns), np.asarray(outlook.covariance)
    table = pd.DataFrame(
        {
            "return": actual,
            "volatility": np.sqrt(covariance[:, 0] @ portfolio @ portfolio),
            "log_score": np.asarray(outlook.log_score),
            "value_at_risk": risk.value_at_risk(draws, level),
            "expected_shortfall": risk.expected_shortfall(draws, level),
        }
    )
    margin = table["return"] + table["value_at_risk"]
    table["breach"] = (margin < 0).astype("boolean").mask(margin.isna())
    table["ess"] = sizes[: len(table)]
    uniform = 0 * future + np.asarray(outlook.uniform)
    table.attrs["unit"] = unit_of(cutter.observations.y)
    return Backtest(table, uniform, covariance, 1 - risk.tail_of(level))


def _least_ess(model: Model, records: Records) -> float:
    chain = take(records, None)
    free = {name: np.asarray(chain.draws[name]) for name in model.space().slices}
    arrays = watched(model, chain) if isinstance(model, FactorSV) else free
    columns = diagnostics.scalar_draws(arrays, {}).values()
    return float(np.min(list(map(diagnostics.effective_size, columns)), initial=np.inf))
