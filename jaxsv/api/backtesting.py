"""Forecasts from the past, each made with only what was known then."""

import math
from collections.abc import Sequence
from functools import partial

import jax
import numpy as np
from jaxtyping import Float

from jaxsv.api import backtest_tables
from jaxsv.api.backtest_tables import Members
from jaxsv.inference import diagnostics
from jaxsv.inference.chain import WORKING_PATHS, Records, Schedule
from jaxsv.inference.forecasting import baselines
from jaxsv.inference.forecasting.baselines import Baseline
from jaxsv.inference.forecasting.rolling import Outcome, Rolling
from jaxsv.inference.forecasting.window import MORE_PATHS, PATHS, Plan
from jaxsv.inference.monitoring import LAST_STATE, monitored
from jaxsv.inputs import portfolios, universe
from jaxsv.inputs import zeros as zero_days
from jaxsv.inputs.appending import last_days
from jaxsv.inputs.backtests.timetable import Timetable
from jaxsv.inputs.backtests.windows import WindowCutter
from jaxsv.inputs.dates.labels import show
from jaxsv.inputs.observations import Observations, check_returns, observe, observe_alone
from jaxsv.inputs.regressors import check_room
from jaxsv.inputs.series import names_of
from jaxsv.inputs.values import MIN_OBSERVATIONS
from jaxsv.jobs.running import working_dtype
from jaxsv.likelihood.filters.choice import filter_class
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.handling import with_sizes
from jaxsv.numerics.pytrees import take
from jaxsv.results import risk
from jaxsv.results.backtest import Backtest
from jaxsv.runtime.memory import check_memory, check_working, working_bytes
from jaxsv.samplers.choice import choose_sampler


def backtest(
    model: Model | Baseline,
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
    level: float | Sequence[float] = 0.99,
    weights: object = None,
    positions: object = None,
    unit: str | None = None,
    draws: int = 1000,
    warmup: int = 200,
    thin: int = 1,
    zeros: zero_days.Treatment = "auto",
    seed: int = 0,
    progress: bool | None = None,
) -> Backtest:
    """Forecast each day after the first `window` of them from the days before it.

    Args:
        model: A model, such as `jaxsv.SV()`; or a baseline, `jaxsv.EWMA()` or `jaxsv.Historical()`,
            which needs no fits and starts afresh on every day.
        y: Returns, oldest first: a series or, for several assets, a table, from pandas, Polars,
            Arrow, xarray or NumPy, or a list or a dict. NaN is missing.
        window: How many days a fit sees, or with `expanding`, the first fit.
        x: Regressors for the mean. Each day's must be known before its return.
        w: Regressors for the log variance, which must be known then too.
        realized: Realized variances. A day's is used from the next day on, and only returns are
            scored.
        known_ahead: Whether x and w are known a whole horizon ahead, as a calendar is. A forecast
            of several days uses their regressors, so without this it is refused.
        expanding: Whether each fit keeps all of the earlier days.
        refit: Days from one fit to the next. In between, the parameters' draws stay as they are,
            and a filter takes in each new day. A day too surprising for it gets an extra fit.
        horizon: The days over which the value at risk (VaR) is taken.
        level: The VaR's probability, such as 0.99, or several. `Backtest.at` picks one.
        weights: The portfolio's, by name or in order. By default they are equal. An asset with no
            return on a day is left out of both that day's risk and its outcome. So is one with
            fewer than ten returns in the window, which that window's fit goes without. Several
            portfolios are a dict of them, or a table with the assets' names along one side. A
            table with a row for each date is one portfolio that changes. A row is held from that
            date's close until the next row's, and no day is forecast before the first.
        positions: The money in each asset, in the place of `weights` and in the same forms. Each
            horizon starts with these amounts, and revalues them exactly.
        unit: That of y's log returns, for `positions`: "%", "decimal" or "bp". The default is
            `y.attrs["unit"]`.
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
        A `Backtest`, with a row for each day, and tests of the value at risk. Of several levels or
        portfolios it shows the first, and all of them share the same fits.

    Examples:
        >>> past = jaxsv.backtest(jaxsv.SV(), y, window=180, refit=20, draws=200)
        >>> len(past.table), past.verdict.startswith("Verdict")
        (20, True)
    """
    arguments.check_choice("zeros", zeros, zero_days.TREATMENTS)
    observations = _observe(model, y, arguments.Covariates(x, w, realized))
    days = len(series := observations.y)
    if arguments.as_count("window", window, MIN_OBSERVATIONS) >= days:
        raise ValueError(f"A window of {window} leaves none of the {days} days to forecast.")
    horizon = arguments.as_count("horizon", horizon, 1)
    rates = np.array(list(dict.fromkeys(map(risk.tail_of, np.ravel(level).tolist()))))
    if not len(rates):
        raise ValueError("level is empty.")
    names, holdings = portfolios.as_portfolios(weights, positions, unit, series)
    observations, window, amounts = _from_first_holding(observations, window, expanding, holdings)
    days = len(series := observations.y)
    refit = min(arguments.as_count("refit", refit, 1), days - window)
    size = (days - window + refit) * 3 * horizon * len(names_of(series)) ** 2
    check_memory(size, "The backtest", "days or steps")
    settings = observations, window, expanding, refit, horizon, amounts, holdings.unit, zeros
    if isinstance(model, Baseline):
        outcome, members = _run_baseline(model, timetable := Timetable(*settings), rates)
    else:
        draws, warmup = (
            arguments.as_count("draws", draws, 8),
            arguments.as_count("warmup", warmup, 0),
        )
        arguments.check_iterations(warmup, draws, thin := arguments.as_count("thin", thin, 1))
        if model.lags:  # at once, since many lags take long to lay out
            check_room(max(window - model.lags, 0), model.regression_size)
        if not known_ahead:
            _check_regressors(observations, horizon)
        with jax.enable_x64((dtype := working_dtype(None)) == np.float64):
            named = with_sizes(model.for_names(names_of(series)), None)
            sized = arguments.sized(named, series.to_numpy(), observations.covariates)[0]
            plan, seed = _plan(sized, draws, refit, window), arguments.as_seed(seed)
            timetable = cutter = WindowCutter(*settings, sized, plan, seed, dtype)
            outcome, members = _run_model(cutter, (warmup, thin), rates.astype(dtype), progress)
    found = backtest_tables.assemble(timetable, outcome, members, names, 1 - rates)
    backtest_tables.warn_of(found, outcome, members)
    return found


def _observe(model: Model | Baseline, y: object, covariates: arguments.Covariates) -> Observations:
    if isinstance(model, Baseline):
        if any(own is not None for own in covariates):
            raise ValueError(f"{model} takes no regressors and no realized variances.")
        return observe_alone(y)
    arguments.check_model(model)
    changing = universe.can_change(model)
    series = (observations := observe(model, y, covariates, strict=not changing)).y
    if changing:  # an asset with few returns need not stop the others
        enough = series.count() >= universe.least_returns(model)
        check_returns(model, series.loc[:, enough] if enough.any() else series)
    return observations


def _from_first_holding(
    observations: Observations, window: int, expanding: bool, holdings: portfolios.Holdings
) -> tuple[Observations, int, Float[np.ndarray, "days portfolios p"]]:
    """The days, the window and the holdings, for forecasts that begin once something is held."""
    amounts, y = holdings.amounts, observations.y
    if (first := int(np.isnan(amounts).any(axis=(1, 2)).sum())) == len(y):
        raise ValueError(
            f"The holdings must begin before the last day, {show(y.index[-1])}, since a row is "
            "held from its date's close."
        )
    if first <= window or expanding:
        return observations, max(first, window), amounts
    return last_days(observations, len(y) - first + window), window, amounts[first - window :]


def _check_regressors(observations: Observations, horizon: int) -> None:
    if horizon > 1 and any(own is not None and own.shape[1] for own in observations.covariates[:2]):
        raise ValueError(
            f"With a horizon of {horizon}, each forecast uses regressors from up to {horizon} days "
            "after its origin. If they are known so far ahead, as a calendar is or a series that "
            "is lagged by the horizon, say so with known_ahead=True."
        )


def _run_model(
    cutter: WindowCutter, iterations: tuple[int, int], rates: np.ndarray, progress: bool | None
) -> tuple[Outcome, Members]:
    cutter.warn_of_zeros()
    parts, draws = [], cutter.plan.draws
    for members, part in list(cutter.by_universe()):
        part.plan = _plan(part.model, draws, cutter.refit, cutter.window)
        schedule = Schedule(*iterations, draws // part.plan.filter.count, draws)
        judge = partial(_least_ess, part.model)
        rolling = Rolling(part.plan, schedule, part, rates, _room(part), judge, progress)
        parts.append((members, rolling.run()))
    return backtest_tables.joined(parts)


def _run_baseline(
    baseline: Baseline, timetable: Timetable, rates: np.ndarray
) -> tuple[Outcome, Members]:
    timetable.warn_of_zeros()
    rows = (
        (members, baselines.forecast(baseline, day, rates)) for members, day in timetable.days()
    )
    parts = [(members, Outcome(take(row, None), np.full(1, np.inf), [])) for members, row in rows]
    return backtest_tables.joined(parts)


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


def _least_ess(model: Model, records: Records) -> float:
    arrays = monitored(model, take(records, None))
    arrays.pop(LAST_STATE, None)
    columns = diagnostics.scalar_draws(arrays, {}).values()
    return float(np.min(list(map(diagnostics.effective_size, columns)), initial=np.inf))
