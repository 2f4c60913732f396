"""One model fitted to each series of a panel."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jax.typing import DTypeLike

from jaxsv.inference.chain import Schedule, chain_size, make_schedule
from jaxsv.inference.diagnostics import ConvergenceWarning, first_few
from jaxsv.inference.engine import Engine, Job, batch_limit
from jaxsv.inference.request import DRAWS, Request
from jaxsv.inference.runner import Progress
from jaxsv.inference.starts import chains_for
from jaxsv.inputs import zeros as zero_days
from jaxsv.inputs.observations import Observations, each_series, observe
from jaxsv.jobs.running import check_lags, conclude, working_dtype
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.handling import detached, in_units_of, with_sizes
from jaxsv.models.padding import with_missing_days
from jaxsv.results.choice import fit_class
from jaxsv.results.many import Fits
from jaxsv.runtime import devices, layout
from jaxsv.runtime.memory import check_memory
from jaxsv.runtime.notices import warn
from jaxsv.runtime.progress import tracked
from jaxsv.samplers.base import Sampler
from jaxsv.samplers.choice import choose_sampler

PATHS = 50


class _Series(NamedTuple):
    model: Model  # with its priors scaled to this series
    y: pd.Series
    treated: pd.Series
    data: Data
    request: Request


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
    """Fit a model of one series to each column of a table.

    A series that cannot be fitted gets a warning and an entry in `.failures`, and the rest go on.
    On an accelerator, series of nearby lengths run in lockstep, as the lanes of one array.

    Args:
        model: A model, such as `jaxsv.SV()`.
        y: A table, a matrix, or a dict of series. Each runs from its first value to its last.
        chains: How many chains to run.
        draws: How many draws each chain keeps. The default is 1,000.
        warmup: Iterations that tune the sampler and are dropped.
        thin: Iterations for each draw. If neither this nor `draws` is given, it is 1, and a fit
            that falls a little short runs on to 2 or 4.
        ess: Run on until every parameter has this effective sample size (ESS), and at least 400,
            and R-hat passes; for at most 100,000 iterations a chain. A given `draws` or `thin` is
            kept.
        sampler: A name such as "auto", or settings such as `jaxsv.samplers.Whitened()`.
        seed: Column i has the seed `seed + i`. On a CPU, it gets the draws that `fit` would give
            it with that seed.
        paths: The most latent paths that each chain keeps.
        memory: Bytes for a batch of series while it runs. The results are on top of that.
        zeros: What many exact zeros stand for: moves "rounded" to the tick, "missing" days, or
            themselves ("keep"). "auto" picks one of the first two, and takes a run of zeros for a
            halt.
        dtype: What the chains compute in: "float64", or "float32", which is the default on a TPU.
        progress: Whether to show a progress bar. By default one appears after two seconds,
            on a terminal or in a notebook.

    Returns:
        A `Fits`, which maps each series' name to its `Fit`.

    Examples:
        >>> fits = jaxsv.fit_many(jaxsv.SV(), returns, chains=1, draws=100)
        >>> list(fits)
        ['a', 'b']
    """
    devices.check_process()
    arguments.check_model(model)
    if model.is_multivariate:
        raise ValueError(f"{model} is one model of several assets. Fit it with jaxsv.fit.")
    if model.has_realized or model.w_columns:
        raise ValueError(f"{model} needs more than returns. Fit each series with jaxsv.fit.")
    arguments.check_choice("zeros", zeros, zero_days.TREATMENTS)
    paths = arguments.as_count("paths", paths, 1)
    counts = chains, warmup, draws, thin, ess, paths, working_dtype(dtype).name
    request = Request(choose_sampler(sampler, model), seed, zeros, *counts).checked()
    columns, model = each_series(y), detached(with_sizes(model, None).with_regressors(0))
    ready, fits, failures = {}, {}, {}
    with devices.working_in(request.dtype):
        for own_seed, (name, column) in enumerate(columns.items(), request.seed):
            try:
                ready[name] = _prepare(model, name, column, request._replace(seed=own_seed))
            except (ValueError, TypeError) as error:
                failures[name] = str(error)
        schedule = make_schedule(request.warmup, request.draws or DRAWS, request.thin or 1, paths)
        days = sum(len(own.y) for own in ready.values()) * math.prod(model.state_shape)
        kept = schedule.paths * days + schedule.draws * len(ready) * (model.space().size + 4)
        check_memory(request.chains * kept, "The fits", "series, chains, draws or paths")
        with tracked(progress) as tracker:
            tracker.show(0, len(ready), "series")
            for count, (name, done) in enumerate(_run(ready, memory), 1):
                own, kind = ready[name], fit_class(model)
                try:
                    given = Observations(own.y, None), own.treated, own.request
                    fits[name] = conclude(kind, own.model, *given, done)
                except FloatingPointError as error:
                    failures[name] = str(error)
                tracker.show(count, len(ready), "series")
    result = Fits({name: fits[name] for name in columns if name in fits}, failures)
    _warn(result)
    return result


def _prepare(model: Model, name: Hashable, column: object, request: Request) -> _Series:
    y = observe(model, column, name=f"y[{name!r}]").y.rename(name)
    known = np.flatnonzero(y.notna())
    y = y.iloc[known[0] : known[-1] + 1]
    treated = zero_days.treat(y, request.zeros, f"y[{name!r}]")
    check_lags(model, treated)
    data = model.prepare(treated.to_numpy(request.dtype))
    return _Series(in_units_of(model, data), y, treated, data, request)


def _run(ready: dict[Hashable, _Series], memory: float) -> Iterator[tuple[Hashable, Progress]]:
    """Each series' chains, in groups that share a program and batches that fit in memory."""

    def longer(name: Hashable, now: Progress) -> Schedule | None:
        model, _, _, data, request = ready[name]
        doubling = bool(now.pace.widths)
        return request.next_schedule(model, data, now.schedule, now.records, doubling)

    alike = defaultdict(list)
    for name in sorted(ready, key=lambda name: -len(ready[name].y)):
        model, y, _, data, request = ready[name]
        padded = request.sampler.padded(data)
        padded = with_missing_days(data) if padded is data else padded
        chains = chains_for(request.seed, model, padded, request.chains, len(y))
        alike[layout.form_of(chains[0])].append(Job(name, chains))
    for group in alike.values():
        name, chains = group[0].label, list(group[0].chains)
        model, _, _, data, request = ready[name]
        schedule = request.first_schedule(model, data)
        each = 8 * len(chains) * chain_size(model, chains[0].data, schedule)
        if not each <= memory:
            raise ValueError(f"One series needs {each:.2g} bytes, and memory is {memory:.2g}.")
        room = int(min(memory // each, batch_limit(model, len(chains[0].data.y), len(chains))))
        yield from Engine(request.sampler, schedule, longer, room).run(group)


def _warn(fits: Fits) -> None:
    for name, reason in fits.failures.items():
        warn(f"{name!r} has no fit: {reason}")
    if slow := [str(name) for name, fit in fits.items() if not fit.converged]:
        names = first_few(slow)
        message = f"{len(slow)} of the fits have not converged: {names}. See their .problems."
        warn(message, ConvergenceWarning)
