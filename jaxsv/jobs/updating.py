"""A run on more days, which starts where an earlier one ended."""

import math
from functools import partial
from typing import cast

import jax
import numpy as np

from jaxsv.inference import runner, starts
from jaxsv.inference.request import Request
from jaxsv.inference.run import covariates_of, request_of
from jaxsv.inference.runner import Progress
from jaxsv.inputs import zeros
from jaxsv.inputs.appending import appended
from jaxsv.inputs.observations import Observations
from jaxsv.jobs.running import Result, check_run, conclude, run_afresh, working_dtype
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.numerics.pytrees import take
from jaxsv.priors.foreign import Unsaved
from jaxsv.runtime import devices
from jaxsv.samplers.base import Sampler, WarmStart

LEAST_WARMUP = 30
WARMUP_PER_GROWTH = 2000  # a whole default warm-up at about `MAX_GROWTH`
MAX_GROWTH = 0.25  # since the last whole warm-up; beyond it, the tuning is made anew


def update(
    old: Result,
    y: object,
    given: arguments.Covariates,
    changes: dict[str, int | None],
    progress: bool | None,
) -> Result:
    """`changes` may have a seed, a warm-up, and other counts."""
    devices.check_process()
    _check_whole(old)
    seed, warmup = changes.pop("seed"), changes.pop("warmup")
    warmup = None if warmup is None else arguments.as_count("warmup", warmup, 0)
    request = _changed(request_of(old), changes)
    request = request if seed is None else request._replace(seed=arguments.as_seed(seed))
    observations = appended(Observations(old.y, *covariates_of(old)), y, given)
    treated, model = zeros.treat(observations.y, request.zeros), old.model
    dtype = min(np.dtype(request.dtype), working_dtype(None))
    with jax.enable_x64(dtype == np.float64):
        data = arguments.sized(model, treated.to_numpy(dtype), observations.covariates)[1]
        check_run(model, observations, data, request)
        if request.start is None or len(treated) >= (1 + MAX_GROWTH) * request.tuned_on:
            request = request._replace(warmup=max(request.warmup, warmup or 0), start=None)
            done = run_afresh(model, data, request, progress)
        else:
            done = _run_onward(model, data, request, len(old.y), warmup, progress)
        return conclude(type(old), model, observations, treated, request, done)


def _run_onward(
    model: Model,
    data: Data,
    request: Request,
    known: int,
    warmup: int | None,
    show_bar: bool | None,
) -> Progress:
    """From where the chains ended on the first `known` days, after a short warm-up."""
    sampler, length, ends = request.sampler, len(data.y), cast(WarmStart, request.start)
    if warmup is None:
        warmup = LEAST_WARMUP + math.ceil(WARMUP_PER_GROWTH * (length - known) / length)
    counts = request.chains, length, request.warmup
    chains = starts.chains_for(request.seed, model, sampler.padded(data), *counts)
    inherited = [starts.inherit(take(ends, i), chain, known) for i, chain in enumerate(chains)]
    schedule = request._replace(warmup=warmup).first_schedule(model, data)
    now = runner.start_chains(sampler, chains, schedule, inherited)
    return runner.run_chains(sampler, now, show_bar, partial(request.next_schedule, model, data))


def _changed(request: Request, counts: dict[str, int | None]) -> Request:
    """Any of them starts the choice of a length anew, as the same words would in `fit`."""
    if all(count is None for count in counts.values()):
        return request
    return request._replace(draws=counts["draws"], thin=counts["thin"], ess=counts["ess"]).checked()


def _check_whole(old: Result) -> None:
    for name, prior in old.model.space().priors.items():
        if any(isinstance(part, Unsaved) for part in getattr(prior, "parts", [prior])):
            raise ValueError(
                f"The prior for {name} is not in the file, and an update needs it. Load it with "
                "model=."
            )
    if not isinstance(old.settings.sampler, Sampler):
        raise ValueError("The fit's sampler is not in the file. Fit all of the days instead.")
