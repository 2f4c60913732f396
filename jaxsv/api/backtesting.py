"""Forecasts from the past, each made with only what was known then."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from jaxtyping import Float

from jaxsv.api import backtest_tables
from jaxsv.api.backtest_tables import Members
from jaxsv.inference.chain import WORKING_PATHS
from jaxsv.inference.forecasting import baselines
from jaxsv.inference.forecasting.baselines import Baseline
from jaxsv.inference.forecasting.ledger import Ledger
from jaxsv.inference.forecasting.rolling import Outcome, Rolling
from jaxsv.inference.forecasting.window import MORE_PATHS, PATHS, Plan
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
from jaxsv.runtime import devices
from jaxsv.runtime.checkpoint import Checkpoint, claimed
from jaxsv.runtime.memory import check_memory, check_working, working_bytes
from jaxsv.runtime.progress import tracked
from jaxsv.samplers.choice import choose_sampler
from jaxsv.storage import checkpoints

NEW_SHARES = 0.01, 0.03  # of a window, between fits: for one latent state, and for others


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
    refit: int | Literal["auto"] = "auto",
    horizon: int = 1,
    level: float | Sequence[float] = 0.99,
    weights: object = None,
    positions: object = None,
    unit: str | None = None,
    draws: int = 1000,
    warmup: int = 200,
    thin: int | None = None,
    zeros: zero_days.Treatment = "auto",
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Forecast each day after the first `window` of them from the days before it.

    Args:
        model: A model, such as `jaxsv.SV()`; or a baseline, which needs no sampler:
            `jaxsv.EWMA()`, `jaxsv.Historical()`, `jaxsv.HAR()` or `jaxsv.DCC()`.
        y: Returns, oldest first: a series or, for several assets, a table, from pandas, Polars,
            Arrow, xarray or NumPy, or a list or a dict. NaN is missing.
        window: How many days a fit sees, or with `expanding`, the first fit.
        x: Regressors for the mean. Each day's must be known before its return.
        w: Regressors for the log variance, which must be known then too.
        realized: Realized variances or ranges. A day's is used from the next day on, and only
            returns are scored.
        known_ahead: Whether x and w are known a whole horizon ahead, as a calendar is. A forecast
            of several days uses their regressors, so without this it is refused.
        expanding: Whether each fit keeps all of the earlier days.
        refit: Days from one fit to the next. In between, the parameters' draws stay as they are,
            and a filter takes in each new day. A day too surprising for it gets an extra fit.
            "auto" fits again once 1% of the window is new, or 3% unless the model has one latent
            state; and sooner if the new days have moved the posterior, as the draws' weights show.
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
        warmup: Iterations that tune each window's sampler. With a number for `refit`, a window
            that is up to a tenth new starts from an earlier chain, and warms up for 50.
        thin: Iterations for each draw. If it is not given, it is 1, and a window doubles it, as far
            as 32, until every parameter has an effective sample size of 100, or of half the draws
            if that is less. `FactorSV` is judged by its last day's covariances instead.
        zeros: What many exact zeros stand for: moves "rounded" to the tick, "missing" days, or
            themselves ("keep"). "auto" picks one of the first two, and takes a run of zeros for a
            halt.
        seed: The seed of the random numbers.
        checkpoint: A file that keeps the finished windows. The same call then runs only the others,
            and gives the results of an unbroken run. A baseline has no fits, and writes none.
        progress: Whether to show a progress bar. By default one appears after two seconds,
            on a terminal or in a notebook.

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
    if is_auto := isinstance(refit, str):
        arguments.check_choice("refit", refit, ("auto",))
        refit = _most_days_between_fits(model, window)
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
        thin = None if thin is None else arguments.as_count("thin", thin, 1)
        arguments.check_iterations(warmup, draws, thin or 1)
        if model.lags:  # at once, since many lags take long to lay out
            check_room(max(window - model.lags, 0), model.regression_size)
        if not known_ahead:
            _check_regressors(observations, horizon)
        with (
            devices.working_in(dtype := working_dtype(None)),
            claimed(checkpoint) as path,
        ):
            named = with_sizes(model.for_names(names_of(series)), None)
            sized = arguments.sized(named, series.to_numpy(), observations.covariates)[0]
            plan, seed = _plan(sized, draws, refit, window), arguments.as_seed(seed)
            timetable = cutter = WindowCutter(*settings, sized, plan, seed, dtype, is_auto)
            counts = warmup, thin
            kept = _open(path, cutter, counts, rates) if path else None
            outcome, members = _run_model(cutter, counts, rates.astype(dtype), progress, kept)
    found = backtest_tables.assemble(timetable, outcome, members, names, 1 - rates)
    backtest_tables.warn_of(found, outcome, members)
    return found


def _most_days_between_fits(model: Model | Baseline, window: int) -> int:
    if isinstance(model, Baseline):
        return math.ceil(NEW_SHARES[1] * window) if model._has_estimates else 1
    is_quick = model.has_latent_path and not (model.is_multivariate or model.state_shape)
    return math.ceil(NEW_SHARES[not is_quick] * window)


def _observe(model: Model | Baseline, y: object, covariates: arguments.Covariates) -> Observations:
    if isinstance(model, Baseline):
        if covariates.x is not None or covariates.w is not None:
            raise ValueError(f"{model} takes no regressors.")
        if model.has_realized != (covariates.realized is not None):
            wish = "needs realized=, a" if model.has_realized else "takes no"
            raise ValueError(f"{model} {wish} realized variance or range for each day.")
        return observe_alone(y, covariates.realized)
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


def _open(path: Path, cutter: WindowCutter, counts: tuple, rates: np.ndarray) -> Checkpoint:
    arrays = cutter.y, cutter.x, cutter.weights, rates
    refit = "auto" if cutter.watches_drift else cutter.refit
    numbers = (
        *("backtest", cutter.window, bool(cutter.expanding), refit, cutter.horizon),
        *(cutter.unit, cutter.treatment, cutter.seed, cutter.dtype.name, cutter.plan.draws, counts),
        list(map(np.shape, arrays)),
    )
    return checkpoints.for_results(path, [cutter.model], cutter.plan.sampler, numbers, arrays)


def _run_model(
    cutter: WindowCutter,
    counts: tuple[int, int | None],
    rates: np.ndarray,
    progress: bool | None,
    kept: Checkpoint | None,
) -> tuple[Outcome, Members]:
    cutter.warn_of_zeros()
    parts, draws = [], cutter.plan.draws
    with tracked(progress, kept) as tracker:
        ledger = Ledger(cutter.ends, tracker, (kept and kept.found) or [])
        for members, part in list(cutter.by_universe()):
            part.plan = _plan(part.model, draws, cutter.refit, cutter.window)
            rolling = Rolling(part.model, part.plan, *counts, part, rates, _room(part), ledger)
            parts.append((members, rolling.run()))
    return backtest_tables.joined(parts)


def _run_baseline(
    baseline: Baseline, timetable: Timetable, rates: np.ndarray
) -> tuple[Outcome, Members]:
    timetable.warn_of_zeros()
    parts, estimates = [], None
    for number, (members, day) in enumerate(timetable.days()):
        if number % timetable.refit == 0:
            estimates = baseline._estimate(day.past)
        row = baselines.forecast(baseline._on(day, estimates), day, rates)
        parts.append((members, Outcome(take(row, None), np.full(1, np.inf), [])))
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
