"""A run on later days, which starts where an earlier one ended."""

import copy
import math
from typing import Any, cast

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inference import starts
from jaxsv.inference.engine import Job
from jaxsv.inference.request import Request
from jaxsv.inference.run import Run, covariates_of, request_of
from jaxsv.inference.runner import Progress
from jaxsv.inputs import universe, zeros
from jaxsv.inputs.appending import appended, last_days
from jaxsv.inputs.observations import Observations, check_returns
from jaxsv.inputs.units import unit_of, with_unit
from jaxsv.inputs.values import MIN_OBSERVATIONS
from jaxsv.jobs.running import Result, check_run, conclude, run_afresh, run_job, working_dtype
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.contract import split_covariates
from jaxsv.models.data import Data
from jaxsv.models.handling import in_units_of
from jaxsv.numerics.pytrees import take
from jaxsv.priors.foreign import Unsaved
from jaxsv.priors.table import parts_of
from jaxsv.runtime import devices
from jaxsv.samplers.base import Sampler, WarmStart

LEAST_WARMUP, SCENARIO_WARMUP = 30, 150
SCENARIO_PATHS = 10  # times the fit's, since only a draw with a path serves for several days
WARMUP_PER_GROWTH = 2000  # a whole default warm-up at about `MAX_GROWTH`
MAX_GROWTH = 0.25  # since the last whole warm-up; beyond it, the tuning is made anew


def update(
    old: Result,
    y: object,
    given: arguments.Covariates,
    changes: dict[str, int | None],
    assets: object,
    progress: bool | None,
) -> Result:
    """`changes` has the seed, the warm-up, the window and the other counts, or None for each."""
    _check_whole(old)
    seed, warmup, window = (changes.pop(name) for name in ("seed", "warmup", "window"))
    warmup = None if warmup is None else arguments.as_count("warmup", warmup, 0)
    request = _changed(request_of(old), changes)
    request = request if seed is None else request._replace(seed=arguments.as_seed(seed))
    model, observations, dropped = _observe(old, y, given, window, assets)
    treated = zeros.treat(observations.y, request.zeros)
    return _run(old, model, (observations, treated), request, dropped, warmup, progress)


def with_scenario(
    old: Result, returns: Float[np.ndarray, "days p"], rows: Float[np.ndarray, "days k"]
) -> Result:
    """The run with more days, which are taken as they are. `rows` has their covariates."""
    _check_whole(old)
    count, request = len(returns), request_of(old)
    if count > 1:
        request = request._replace(paths=SCENARIO_PATHS * old.records.paths.shape[1])

    def longer(table: pd.Series | pd.DataFrame, values: Any) -> pd.Series | pd.DataFrame:
        table = table.reset_index(drop=True).reindex(range(len(table) + count))
        table.iloc[-count:] = np.reshape(values, table.iloc[-count:].shape)
        return table

    pairs = zip(covariates_of(old), split_covariates(old.model, rows), strict=True)
    covariates = (None if past is None else longer(past, new) for past, new in pairs)
    days = Observations(longer(old.y, returns), *covariates), longer(old.treated, returns)
    return _run(old, old.model, days, request, 0, SCENARIO_WARMUP, None)


def first_days(old: Result, count: int) -> Result:
    """A stand-in with only so many of a run's days, whose update takes the others anew."""
    cut = copy.copy(old)
    cut.y = with_unit(old.y.iloc[:count].copy(), unit_of(old.y))
    cut.x, cut.w, cut.realized = (a if a is None else a.iloc[:count] for a in covariates_of(old))
    return cut


def _run(
    old: Result,
    model: Model,
    days: tuple[Observations, pd.Series | pd.DataFrame],
    request: Request,
    dropped: int,
    warmup: int | None,
    progress: bool | None,
) -> Result:
    """`days` has the observations, and y as the model is to see it."""
    devices.check_process()
    observations, treated = days
    request = request._replace(tuned_on=max(request.tuned_on - dropped, 0))
    dtype = min(np.dtype(request.dtype), working_dtype(None))
    with devices.working_in(dtype):
        data = arguments.sized(model, treated.to_numpy(dtype), observations.covariates)[1]
        if has_other_assets := model is not old.model:
            model = in_units_of(model, data)
        check_run(model, observations, data, request)
        changed = max(len(treated) - request.tuned_on, dropped)
        if has_other_assets or request.start is None or changed >= MAX_GROWTH * request.tuned_on:
            request = request._replace(warmup=max(request.warmup, warmup or 0), start=None)
            done = run_afresh(model, data, request, progress)
        else:
            done = _run_onward(model, data, request, (len(old.y), dropped), warmup, progress)
        return conclude(type(old), model, observations, treated, request, done)


def _observe(
    old: Run, y: object, given: arguments.Covariates, window: int | None, assets: object
) -> tuple[Model, Observations, int]:
    """The new fit's model and data, and how many days were dropped from their start."""
    model, past = old.model, old.y
    if assets is not None:
        past, y = universe.regrouped(model, past, y, assets)
    observations = appended(Observations(past, *covariates_of(old)), y, given)
    length = len(observations.y)
    if window is None and assets is None:
        return model, observations, 0
    if window is not None:
        window = arguments.as_count("window", window, MIN_OBSERVATIONS)
        observations = last_days(observations, window)
    if universe.can_change(model):
        kept = universe.with_enough(model, observations.y, request_of(old).zeros)
        spots = {name: spot for spot, name in enumerate(old.y.columns)}
        model = universe.for_assets(model, list(map(spots.get, kept.columns)))
        observations = observations._replace(y=kept)
    check_returns(model, observations.y)
    return model, observations, length - len(observations.y)


def _run_onward(
    model: Model,
    data: Data,
    request: Request,
    days: tuple[int, int],
    warmup: int | None,
    show_bar: bool | None,
) -> Progress:
    """From where the chains ended. `days` is how many they had, and how many of those are gone."""
    sampler, length, ends = request.sampler, len(data.y), cast(WarmStart, request.start)
    (known, dropped), seed = days, request.seed
    if warmup is None:
        changed = max(length - known + dropped, dropped)
        warmup = LEAST_WARMUP + math.ceil(WARMUP_PER_GROWTH * changed / length)
    if dropped:  # the keys go by the length, which a window holds still from day to day
        seed = int(np.random.SeedSequence([seed, request.tuned_on]).generate_state(1)[0])
    counts = request.chains, length, request.warmup
    chains = starts.chains_for(seed, model, sampler.padded(data), *counts)
    inherited = [starts.inherit(take(ends, i), chain, *days) for i, chain in enumerate(chains)]
    schedule = request._replace(warmup=warmup).first_schedule(model, data)
    return run_job(model, data, request, Job(None, chains, inherited), schedule, show_bar)


def _changed(request: Request, counts: dict[str, int | None]) -> Request:
    """Any of them starts the choice of a length anew, as the same words would in `fit`."""
    if all(count is None for count in counts.values()):
        return request
    return request._replace(draws=counts["draws"], thin=counts["thin"], ess=counts["ess"]).checked()


def _check_whole(old: Result) -> None:
    for name, prior in old.model.space().priors.items():
        if any(isinstance(part, Unsaved) for part in parts_of(prior)):
            raise ValueError(
                f"The prior for {name} is not in the file, and an update needs it. Load it with "
                "model=."
            )
    if not isinstance(old.settings.sampler, Sampler):
        raise ValueError("The fit's sampler is not in the file. Fit all of the days instead.")
