"""Forecasts from the past, each made with only what was known then."""

import math
from functools import partial

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxsv.inference import diagnostics
from jaxsv.inference.chain import WORKING_PATHS, Records, Schedule
from jaxsv.inference.forecasting.rolling import Outcome, Rolling
from jaxsv.inference.forecasting.window import MORE_PATHS, PATHS, Plan
from jaxsv.inference.monitoring import LAST_STATE, monitored
from jaxsv.inputs import portfolios, universe
from jaxsv.inputs import zeros as zero_days
from jaxsv.inputs.dates.labels import show
from jaxsv.inputs.observations import check_returns, observe
from jaxsv.inputs.regressors import check_room
from jaxsv.inputs.series import names_of
from jaxsv.inputs.units import unit_of
from jaxsv.inputs.values import MIN_OBSERVATIONS
from jaxsv.inputs.windows import WindowCutter
from jaxsv.jobs.running import working_dtype
from jaxsv.likelihood.filters.choice import filter_class
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.handling import with_sizes
from jaxsv.numerics.pytrees import take
from jaxsv.results import risk
from jaxsv.results.backtest import MIN_ESS, Backtest, describe_left_out
from jaxsv.runtime.memory import check_memory, check_working, working_bytes
from jaxsv.runtime.notices import warn
from jaxsv.samplers.choice import choose_sampler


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
        model: A model, such as `jaxsv.SV()`.
        y: Returns, oldest first: a series or, for several assets, a table, from pandas, Polars,
            Arrow, xarray or NumPy, or a list or a dict. NaN is missing.
        window: How many days a fit sees, or with `expanding`, the first fit.
        x: Regressors for the mean. Each day's must be known before its return.
        w: Regressors for the log variance, which must be known then too.
        realized: Realized variances. A day's is used from the next day on, and only returns are
            scored.
        known_ahead: Whether x and w are known a whole horizon ahead, as a calendar is. A forecast
            of several days uses their regressors, so without this it gets a warning.
        expanding: Whether each fit keeps all of the earlier days.
        refit: Days from one fit to the next. In between, the parameters' draws stay as they are,
            and a filter takes in each new day. A day too surprising for it gets an extra fit.
        horizon: The days over which the value at risk (VaR) is taken.
        level: The VaR's probability, such as 0.99.
        weights: The portfolio's, by name or in order. By default they are equal. An asset with no
            return on a day is left out of both that day's risk and its outcome. So is one with
            fewer than ten returns in the window, which that window's fit goes without.
        draws: How many draws the one chain of each window keeps.
        warmup: Iterations that tune each window's sampler. A window that is up to a tenth new
            starts from an earlier chain, and warms up for 50.
        thin: Iterations for each draw that is kept.
        zeros: What many exact zeros stand for: moves "rounded" to the tick, "missing" days, or
            themselves ("keep"). "auto" picks one of the first two, and takes a run of zeros for a
            halt.
        seed: The seed of the random numbers.
        progress: Whether to show a progress bar. By default one appears after two seconds.

    Returns:
        A `Backtest`, with a row for each day, and tests of the value at risk.

    Examples:
        >>> past = jaxsv.backtest(jaxsv.SV(), y, window=180, refit=20, draws=200)
        >>> len(past.table), past.verdict.startswith("Verdict")
        (20, True)
    """
    arguments.check_model(model)
    arguments.check_choice("zeros", zeros, zero_days.TREATMENTS)
    changing = universe.can_change(model)
    observations = observe(model, y, arguments.Covariates(x, w, realized), strict=not changing)
    series = observations.y
    if changing:  # an asset with few returns need not stop the others
        enough = series.count() >= universe.least_returns(model)
        check_returns(model, series.loc[:, enough] if enough.any() else series)
    values = series.to_numpy()
    if arguments.as_count("window", window, MIN_OBSERVATIONS) >= len(values):
        raise ValueError(f"A window of {window} leaves none of the {len(values)} days to forecast.")
    if model.lags:  # at once, since many lags take long to lay out
        check_room(max(window - model.lags, 0), model.regression_size)
    refit = min(arguments.as_count("refit", refit, 1), len(values) - window)
    draws = arguments.as_count("draws", draws, 8)
    horizon = arguments.as_count("horizon", horizon, 1)
    tail, warmup = risk.tail_of(level), arguments.as_count("warmup", warmup, 0)
    arguments.check_iterations(warmup, draws, thin := arguments.as_count("thin", thin, 1))
    if weights is None:
        weights = np.full(count := len(names_of(series)), 1 / count)
    portfolio = portfolios.as_weights(weights, series)
    has_regressors = any(own is not None and own.shape[1] for own in observations.covariates[:2])
    if has_regressors and horizon > 1 and not known_ahead:
        warn(
            f"With a horizon of {horizon}, each forecast uses regressors from up to {horizon} days "
            "after its origin. If they are known so far ahead, as a calendar is, say so with "
            "known_ahead=True. If not, lag them by the horizon first."
        )
    with jax.enable_x64((dtype := working_dtype(None)) == np.float64):
        model, _ = arguments.sized(
            with_sizes(model.for_names(names_of(series)), None), values, observations.covariates
        )
        rows = len(values) - window + refit
        check_memory(rows * 3 * horizon * len(portfolio) ** 2, "The backtest", "days or steps")
        settings = window, expanding, refit, horizon, portfolio, zeros, arguments.as_seed(seed)
        cutter = WindowCutter(
            model, observations, _plan(model, draws, refit, window), *settings, dtype
        )
        cutter.warn_of_zeros()
        members, outcomes = [], []
        for own, part in list(cutter.by_universe()):
            part.plan = _plan(part.model, draws, refit, window)
            schedule = Schedule(warmup, thin, draws // part.plan.filter.count, draws)
            judge = partial(_least_ess, part.model)
            rolling = Rolling(
                part.plan, schedule, part, np.array(tail, dtype), _room(part), judge, progress
            )
            outcomes.append(_widened(rolling.run(), own, portfolio))
            members += [own] * len(outcomes[-1].ess)
    outcome = Outcome(
        jax.tree.map(lambda *rows: np.concatenate(rows), *(own.forecasts for own in outcomes)),
        np.concatenate([own.ess for own in outcomes]),
        [end for own in outcomes for end in own.fits],
    )
    found = _assemble(cutter, outcome, np.array(members), 1 - tail)
    _warn_of(found, outcome, window)
    if len(late := pd.Index(names_of(series))[~np.all(members, axis=0)]):
        warn(
            f"Some windows have fewer than {MIN_OBSERVATIONS} returns of "
            f"{diagnostics.first_few(list(map(str, late)))}. Their forecasts, log scores and "
            "portfolios are those of the other assets."
        )
    return found


def _plan(model: Model, draws: int, refit: int, window: int) -> Plan:
    method = filter_class(model).for_draws(model, draws, refit)
    return Plan(choose_sampler("auto", model), method, draws, min(method.history, window))


def _room(cutter: WindowCutter) -> int:
    """How many windows fit in memory at once."""
    model, method, days = cutter.model, cutter.plan.filter, len(cutter.observations.y)
    states = math.prod(model.state_shape)
    each = cutter.plan.draws * (states + model.space().size) + states * (
        8 * (method.count * method.size + cutter.horizon * PATHS * MORE_PATHS)
        + (WORKING_PATHS + method.count * (method.history > 1)) * days
    )
    check_working(each, "A window", "days, draws or steps")
    return int(working_bytes() // (8 * each))


def _widened(outcome: Outcome, members: Bool[np.ndarray, " p"], weights: np.ndarray) -> Outcome:
    """With a place for every asset, which is NaN unless it is a member."""
    found, spots = outcome.forecasts, np.cumsum(members) - 1
    if len(members) == 1:
        return outcome
    pit, mean = (np.where(members, own[:, spots], np.nan) for own in (found.pit, found.mean))
    covariance = np.asarray(found.covariance)[..., spots[:, None], spots]
    found = found._replace(
        pit=pit, mean=mean, covariance=np.where(np.outer(members, members), covariance, np.nan)
    )
    if not weights[members].any():
        nothing = np.full(len(pit), np.nan)
        found = found._replace(value_at_risk=nothing, expected_shortfall=nothing)
    return outcome._replace(forecasts=found)


def _assemble(
    cutter: WindowCutter, outcome: Outcome, members: Bool[np.ndarray, "days p"], level: float
) -> Backtest:
    """A day's portfolio has the members of that day, over all of the horizon that it begins."""
    y, forecasts, horizon = cutter.observations.y, outcome.forecasts, cutter.horizon
    future, days = y.iloc[cutter.window :], slice(cutter.window, len(y))
    absent, held = cutter.absent[days], cutter.weights != 0
    daily = np.where(absent, 0, future.to_numpy().reshape(absent.shape)) * cutter.weights

    def over_horizon(values: np.ndarray) -> pd.Series:
        sums = pd.DataFrame(values, future.index).rolling(horizon).sum().shift(1 - horizon)
        return (sums * members).sum(axis=1, skipna=False)

    first = np.array([cutter.holdings(day)[0] for day in range(cutter.window, len(y))]) * members
    first = np.where(first.any(axis=1, keepdims=True), first, cutter.weights * members)
    known = np.where(members[:, None] & members[..., None], forecasts.covariance[:, 0], 0)
    variance = np.einsum("ti,tij,tj->t", first, known, first)
    table = pd.DataFrame(
        {
            "return": over_horizon(daily).where(over_horizon(held & ~absent) > 0),
            "volatility": np.where(first.any(axis=1) | ~held.any(), variance**0.5, np.nan),
            "log_score": forecasts.log_score,
            "value_at_risk": forecasts.value_at_risk,
            "expected_shortfall": forecasts.expected_shortfall,
        }
    )
    margin = table["return"] + table["value_at_risk"]
    table["breach"] = (margin < 0).astype("boolean").mask(margin.isna())
    table["ess"] = outcome.ess
    table.attrs["unit"] = unit_of(y)
    names = ["y" if name is None else name for name in names_of(y)]
    return Backtest(
        table,
        0 * future + forecasts.pit.clip(0, 1),
        np.asarray(forecasts.covariance),
        level,
        left_out=pd.DataFrame((absent | ~members) & held, future.index, names),
        extra_fits=y.index[[end - 1 for end in outcome.fits if end not in cutter.ends]],
    )


def _warn_of(found: Backtest, outcome: Outcome, window: int) -> None:
    sizes, forecasts = outcome.ess[np.array(outcome.fits) - window], outcome.forecasts
    if short := np.sum(~(sizes >= MIN_ESS)):
        message = f"{short} of the {len(sizes)} fits have an effective sample size below {MIN_ESS}."
        warn(f"{message} Try more draws.", diagnostics.ConvergenceWarning)
    if found.left_out.shape[1] > 1 and found.left_out.any(axis=None):
        warn(describe_left_out(found.left_out))
    if (failed := ~np.isfinite(forecasts.value_at_risk) & found.table["return"].notna()).any():
        warn(
            f"The value at risk is not finite on {failed.sum():,} of the days, first "
            f"{show(failed.idxmax())}. The model's recursion may have exploded there."
        )
    if (unmended := forecasts.lost | ~forecasts.scored_well).any():
        warn(
            f"The filter could not follow the returns of {show(found.table.index[unmended][0])}, "
            "and no extra fit could mend that. That day's log score and the forecasts until the "
            "next fit may be far off."
        )


def _least_ess(model: Model, records: Records) -> float:
    arrays = monitored(model, take(records, None))
    arrays.pop(LAST_STATE, None)
    columns = diagnostics.scalar_draws(arrays, {}).values()
    return float(np.min(list(map(diagnostics.effective_size, columns)), initial=np.inf))
