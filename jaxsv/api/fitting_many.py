"""One model fitted to each series of a panel."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator

import jax
import numpy as np
import pandas as pd
from jax.typing import DTypeLike

from jaxsv.inference import runner
from jaxsv.inference.chain import Course
from jaxsv.inference.diagnostics import ConvergenceWarning, first_few
from jaxsv.inference.request import Request
from jaxsv.inference.starts import Chain
from jaxsv.inputs import zeros as zero_days
from jaxsv.inputs.observations import Observations, each_series, observe
from jaxsv.jobs.job import Job, check_lags, conclude, working_dtype
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.handling import detached, in_units_of, with_sizes
from jaxsv.models.padding import with_missing_days
from jaxsv.models.several.panel import Panel
from jaxsv.results.fit import Fit
from jaxsv.results.many import Fits
from jaxsv.runtime import devices, layout
from jaxsv.runtime.memory import check_memory, working_bytes
from jaxsv.runtime.notices import warn
from jaxsv.runtime.progress import progress_bar
from jaxsv.samplers.base import Sampler
from jaxsv.samplers.choice import choose_sampler

PATHS = 50


def fit_many(
    model: Model,
    y: object,
    *,
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 500,
    thin: int | None = None,
    ess: int | None = None,
    sampler: str | Sampler = "auto",
    seed: int = 0,
    paths: int = PATHS,
    memory: float = 2e9,
    zeros: zero_days.Treatment = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
) -> Fits:
    """Fit a model to each column of y, as `fit` would with the seeds `seed`, `seed + 1`, …

    A series that cannot be fitted gets a warning and an entry in `.failures`, and the rest go on.

    Args:
        y: a table, a matrix, or a dict of series. Each runs from its first value to its last.
        memory: bytes for a batch of series while it runs. The results are on top of that.
    """
    devices.check_process()
    arguments.check_model(model)
    if isinstance(model, Panel):
        raise ValueError(f"{model} is one model of several assets. Fit it with jaxsv.fit.")
    if model.has_realized or model.w_columns:
        raise ValueError(f"{model} needs more than returns. Fit each series with jaxsv.fit.")
    arguments.check_choice("zeros", zeros, zero_days.TREATMENTS)
    counts = chains, warmup, draws, thin, ess, arguments.as_count("paths", paths, 1)
    request, seed = Request(*counts, working_dtype(dtype).name).checked(), arguments.as_seed(seed)
    chosen, columns = choose_sampler(sampler, model), each_series(y)
    model = detached(with_sizes(model, None).with_regressors(0))
    jobs, fits, failures = {}, {}, {}
    with jax.enable_x64(request.dtype == "float64"):
        for own_seed, (name, column) in enumerate(columns.items(), seed):
            try:
                series, treated = _prepare(model, name, column, zeros)
            except (ValueError, TypeError) as error:
                failures[name] = str(error)
                continue
            data = model.prepare(treated.to_numpy(request.dtype))
            given = in_units_of(model, data), Observations(series, None), treated, data
            jobs[name] = Job(*given, chosen, request, own_seed, zeros)
        course = request.first_course(paths)
        days = sum(len(job.treated) for job in jobs.values()) * math.prod(model.state_shape)
        kept = course.paths * days + course.draws * len(jobs) * (model.space().size + 4)
        check_memory(request.chains * kept, "The fits", "series, chains, draws or paths")
        with progress_bar(len(jobs), progress, "series") as bar:
            for batch in _batches(jobs, course, min(memory, working_bytes())):
                together = [chain for own in batch.values() for chain in own]
                reached = runner.start_chains(chosen, together, course)
                reached = runner.run_chains(chosen, together, reached, False)
                for index, (name, own) in enumerate(batch.items()):
                    job, part = (
                        jobs[name],
                        reached.part(slice(index * len(own), (index + 1) * len(own))),
                    )
                    part = runner.run_chains(chosen, own, part, False, job.longer)
                    try:
                        fits[name] = conclude(Fit, job, own, part, len(job.treated))
                    except FloatingPointError as error:
                        failures[name] = str(error)
                    bar.update()
    result = Fits({name: fits[name] for name in columns if name in fits}, failures)
    _warn(result)
    return result


def _prepare(
    model: Model, name: Hashable, column: object, zeros: zero_days.Treatment
) -> tuple[pd.Series, pd.Series]:
    series = observe(model, column, name=f"y[{name!r}]").y.rename(name)
    known = np.flatnonzero(series.notna())
    series = series.iloc[known[0] : known[-1] + 1]
    treated = zero_days.treat(series, zeros, f"y[{name!r}]")
    check_lags(model, treated)
    return series, treated


def _batches(
    jobs: dict[Hashable, Job], course: Course, memory: float
) -> Iterator[dict[Hashable, list[Chain]]]:
    """Each series' chains, in groups that share a program and fit in memory."""
    alike = defaultdict(list)
    for name, job in sorted(jobs.items(), key=lambda item: -len(item[1].treated)):
        data = job.sampler.padded(job.data)
        chains = job.chains(with_missing_days(data) if data is job.data else data)
        alike[layout.form_of(chains[0])].append((name, chains))
    for group in alike.values():
        longest = jobs[group[0][0]]._replace(data=group[0][1][0].data)
        each = 8 * longest.size(course) * (1 + layout.is_batched())  # on its devices too
        if not each <= memory:
            raise ValueError(f"One series needs {each:.2g} bytes, and memory is {memory:.2g}.")
        room = min(int(memory // each), runner.batch_limit(longest.request.chains))
        yield from (dict(group[first : first + room]) for first in range(0, len(group), room))


def _warn(fits: Fits) -> None:
    for name, reason in fits.failures.items():
        warn(f"{name!r} has no fit: {reason}")
    if slow := [str(name) for name, fit in fits.items() if not fit.converged]:
        names = first_few(slow)
        message = f"{len(slow)} of the fits have not converged: {names}. See their .problems."
        warn(message, ConvergenceWarning)
