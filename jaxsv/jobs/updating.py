"""A run on more days, which starts where an earlier one ended."""

import math
from typing import cast

import jax
import numpy as np

from jaxsv.inference import runner, starts
from jaxsv.inference.request import Request
from jaxsv.inference.run import beside_of, handover_of
from jaxsv.inputs import zeros
from jaxsv.inputs.appending import appended
from jaxsv.inputs.observations import Observations
from jaxsv.jobs.job import Job, Result, conclude, run_afresh, working_dtype
from jaxsv.models import arguments
from jaxsv.numerics.pytrees import take
from jaxsv.priors.foreign import Unsaved
from jaxsv.runtime import devices
from jaxsv.samplers.base import Sampler

LEAST_WARMUP = 30
WARMUP_PER_GROWTH = 2000  # a whole default warm-up at about `MAX_GROWTH`
MAX_GROWTH = 0.25  # since the last whole warm-up; beyond it, the tuning is made anew


def update(
    old: Result,
    y: object,
    given: arguments.Beside,
    changes: dict[str, int | None],
    progress: bool | None,
) -> Result:
    """`changes` may have a seed, a warm-up, and other counts."""
    devices.check_process()
    _check_whole(old)
    request, tuned_on, ends = handover_of(old)
    seed, warmup = changes.pop("seed"), changes.pop("warmup")
    warmup = None if warmup is None else arguments.as_count("warmup", warmup, 0)
    request = _changed(request, changes)
    observations = appended(Observations(old.y, *beside_of(old)), y, given)
    treatment = cast(zeros.Treatment, old.settings.zeros)
    treated, dtype = zeros.treat(observations.y, treatment), np.dtype(request.dtype)
    dtype = min(dtype, working_dtype(None))
    with jax.enable_x64(dtype == np.float64):
        data = arguments.sized(old.model, treated.to_numpy(dtype), observations.beside)[1]
        seed = old.settings.seed if seed is None else arguments.as_seed(seed)
        job = Job(
            old.model, observations, treated, data, old.settings.sampler, request, seed, treatment
        )
        job.check()
        known, length = len(old.y), len(treated)
        if ends is None or length >= (1 + MAX_GROWTH) * tuned_on:
            whole = request._replace(warmup=max(request.warmup, warmup or 0))
            return run_afresh(type(old), job._replace(request=whole), progress)
        if warmup is None:
            warmup = LEAST_WARMUP + math.ceil(WARMUP_PER_GROWTH * (length - known) / length)
        chains = job.chains(job.sampler.padded(data), request.warmup)
        inherited = [starts.inherit(take(ends, i), chain, known) for i, chain in enumerate(chains)]
        course = request.first_course(job.paths, warmup)
        reached = runner.start_chains(job.sampler, chains, course, inherited)
        reached = runner.run_chains(job.sampler, chains, reached, progress, job.longer)
        return conclude(type(old), job, chains, reached, tuned_on)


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
