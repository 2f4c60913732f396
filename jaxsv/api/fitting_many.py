"""One model fitted to each series of a panel."""

import itertools
import math
from collections.abc import Hashable

import jax
import numpy as np
import pandas as pd
from jax.typing import DTypeLike

from jaxsv.api import fitting
from jaxsv.inference import runner
from jaxsv.inference.chain import chain_size, make_schedule
from jaxsv.inference.run import Settings
from jaxsv.inputs import zeros as zero_days
from jaxsv.inputs.observations import each_series, observe
from jaxsv.inputs.regressors import check_room
from jaxsv.inputs.windows import padded
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.handling import detached, in_units_of, with_sizes
from jaxsv.models.several.panel import Panel
from jaxsv.numerics.pytrees import take
from jaxsv.results.diagnostics import ConvergenceWarning, first_few
from jaxsv.results.many import Fits
from jaxsv.runtime import devices, layout
from jaxsv.runtime.memory import check_memory, working_bytes
from jaxsv.runtime.notices import warn
from jaxsv.runtime.progress import progress_bar
from jaxsv.samplers.base import Sampler
from jaxsv.samplers.choice import choose_sampler

STEP = 2  # a series is padded to under so many times its length, to share a program with others
PATHS = 50


def fit_many(
    model: Model,
    y: object,
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    thin: int = 1,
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
    arguments.check_choice("zeros", zeros, zero_days.TREATMENTS)
    chains, seed = arguments.as_count("chains", chains, 1), arguments.as_seed(seed)
    chosen = choose_sampler(sampler, model)
    dtype = fitting.working_dtype(dtype)
    columns = each_series(y)
    seeds, model = (
        dict(zip(columns, itertools.count(seed))),
        detached(with_sizes(model, None).with_regressors(0)),
    )
    ready, fits, failures = {}, {}, {}
    for name, column in columns.items():
        try:
            ready[name] = _prepare(model, name, column, zeros)
        except (ValueError, TypeError) as error:
            failures[name] = str(error)
    observations = sum(len(series) for series, _ in ready.values())
    kept = min(arguments.as_count("paths", paths, 1), arguments.as_count("draws", draws, 1))
    kept = kept * observations * math.prod(model.state_shape) + draws * len(ready) * (
        model.space().size + 4
    )
    check_memory(chains * kept, "The fits", "series, chains, draws or paths")

    memory = min(memory, working_bytes())
    waiting = sorted(ready, key=lambda name: -len(ready[name][0]))
    with (
        jax.enable_x64(dtype == np.float64),
        progress_bar(len(ready), progress, "series") as bar,
    ):
        length = math.inf
        while waiting:
            longest = len(ready[waiting[0]][0])
            length = longest if longest * STEP <= length else length
            blank = model.prepare(np.zeros(int(length), dtype))
            schedule = make_schedule(model, blank, chains, warmup, draws, thin, paths)
            each = 8 * chains * chain_size(model, blank, schedule, draws)
            each *= 1 + layout.is_batched()  # a batch's records are on its devices too
            if not each <= memory:
                raise ValueError(f"One series needs {each:.2g} bytes, and memory is {memory:.2g}.")
            room = min(int(memory // each), runner.batch_limit(chains))
            batch = [name for name in waiting[:room] if len(ready[name][0]) * STEP > length]
            runs, models = [], {}
            for name in batch:
                values = ready[name][1].to_numpy(dtype)
                data = model.prepare(padded(values, int(length)))
                models[name] = in_units_of(model, data)
                if bool(models[name].data_sizes) != bool(models[batch[0]].data_sizes):
                    batch = batch[: len(models) - 1]  # it needs a program of another form
                    break
                runs += runner.chains_for(seeds[name], models[name], data, chains, len(values))
            records = runner.run_chains(chosen, runs, schedule, draws, False)
            for index, name in enumerate(batch):
                series, treated = ready[name]
                own = take(records, slice(index * chains, (index + 1) * chains))
                own = own._replace(paths=own.paths[:, :, : len(series)])
                try:
                    fits[name] = fitting.as_fit(
                        models[name],
                        series,
                        None,
                        Settings(chosen, *schedule, seeds[name], zeros),
                        own,
                        treated,
                    )
                except FloatingPointError as error:
                    failures[name] = str(error)
            waiting = waiting[len(batch) :]
            bar.update(len(batch))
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
    check_room(fitting.with_lags(treated, model.lags).count(), model.regression_size)
    return series, treated


def _warn(fits: Fits) -> None:
    for name, reason in fits.failures.items():
        warn(f"{name!r} has no fit: {reason}")
    if slow := [str(name) for name, fit in fits.items() if not fit.converged]:
        names = first_few(slow)
        message = f"{len(slow)} of the fits have not converged: {names}. See their .problems."
        warn(message, ConvergenceWarning)
