"""Simulation studies: simulate, fit and summarise, many times over."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Literal, cast

import numpy as np
import pandas as pd
from jax.typing import DTypeLike
from jaxtyping import ArrayLike, Float

from jaxsv.inference.chain import chain_size, most_paths
from jaxsv.inference.diagnostics import ConvergenceWarning
from jaxsv.inference.engine import batch_limit
from jaxsv.inference.request import Request
from jaxsv.inference.runner import Progress
from jaxsv.inputs.observations import Observations
from jaxsv.inputs.values import MIN_OBSERVATIONS
from jaxsv.jobs.replications import Design, Maker, Row, Sample, run_replications
from jaxsv.jobs.running import conclude, working_dtype
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.handling import detached, with_sizes
from jaxsv.models.simulation import Simulation
from jaxsv.numerics.convergence import MIN_DRAWS
from jaxsv.results.choice import fit_class
from jaxsv.results.fit import Fit
from jaxsv.results.study import JUDGEMENT, Study
from jaxsv.runtime import devices
from jaxsv.runtime.checkpoint import Checkpoint, claimed
from jaxsv.runtime.fingerprints import fingerprint
from jaxsv.runtime.memory import check_memory, host_bytes
from jaxsv.runtime.notices import warn
from jaxsv.runtime.progress import tracked
from jaxsv.samplers.base import Sampler
from jaxsv.samplers.choice import choose_sampler
from jaxsv.storage import checkpoints, old_checkpoints

PATHS = 25, 100  # of each chain: for the path's error, and for a user's statistics

Statistics = Callable[[Simulation, Fit], Mapping[str, ArrayLike]]


def study(
    model: Model,
    truth: Mapping[str, ArrayLike] | Literal["prior"] | None = None,
    *,
    n: int,
    replications: int = 1000,
    data_model: Model | Maker | None = None,
    statistics: Statistics | None = None,
    x: Float[ArrayLike, "n k"] | None = None,
    w: Float[ArrayLike, "n m"] | None = None,
    chains: int = 2,
    draws: int = 500,
    warmup: int = 150,
    thin: int | None = None,
    ess: int | None = None,
    sampler: str | Sampler = "auto",
    seed: int = 0,
    dtype: DTypeLike | None = None,
    checkpoint: str | PathLike | None = None,
    progress: bool | None = None,
) -> Study:
    """Simulate many series, fit a model to each, and compare the posteriors with the truth.

    A replication's result depends on its number, and not on how many there are or on how they are
    spread over cores, devices and processes. Only a row of figures is kept for each.

    Args:
        model: The model to fit, such as `jaxsv.SV()`.
        truth: A value for each parameter, by name. With "prior", each replication draws its own
            from the prior, which makes the study a simulation-based calibration (SBC).
        n: The length of each series.
        replications: How many series to simulate and fit.
        data_model: The model that the data come from, and that `truth` belongs to, if it is not
            `model`. Parameters are compared where the two have the same name and shape. Or any
            function of a JAX key that returns a series, or what `simulate` does. It may return
            n + 1 days, of which the last is forecast, and needs no `truth`.
        statistics: A function of a replication's data, as `simulate` returns them, and its `Fit`.
            It returns a dict of numbers, which become more columns.
        x: Regressors for the mean, with n rows. They are the same in every replication.
        w: Regressors for the log variance, likewise.
        chains: How many chains each replication runs.
        draws: How many draws each chain keeps.
        warmup: Iterations that tune the sampler and are dropped.
        thin: Iterations for each draw. If it is not given, it is 1, and a replication that has not
            converged runs on to 2, 4, 8 or 16.
        ess: The effective sample size (ESS) that counts as converged. The default is 400, or 40% of
            all the draws if that is less. R-hat must be at most 1.01, or 1 + 4/ess if that is more.
        sampler: A name such as "auto", or settings such as `jaxsv.samplers.Whitened()`.
        seed: Replication i simulates with the key `jax.random.fold_in(jax.random.key(seed), i)`.
        dtype: What the chains compute in: "float64", or "float32", which is the default on a TPU.
        checkpoint: A file that keeps the finished replications. The same call then runs only the
            others, also if it asks for more replications.
        progress: Whether to show a progress bar. By default one appears after two seconds,
            on a terminal or in a notebook.

    Returns:
        A `Study`, with a row for each replication, a summary for each parameter, and a plot.

    Raises:
        ValueError: If the truth is outside its range, or a prior cannot be drawn from.

    Warns:
        ConvergenceWarning: If any replication has not converged.

    Examples:
        >>> found = jaxsv.study(jaxsv.SV(), params, n=200, replications=10)
        >>> list(found.summary().index), len(found.table)
        (['mu', 'phi', 'sigma'], 10)
    """
    devices.check_process()
    arguments.check_model(model)
    if callable(data_model) and not isinstance(data_model, type):
        if isinstance(truth := {} if truth is None else truth, str):
            raise ValueError("A function has no prior to draw from. Give truth as a dict, or none.")
    else:
        arguments.check_model(model if data_model is None else cast(Model, data_model))
    if not isinstance(truth, Mapping) and not (isinstance(truth, str) and truth == "prior"):
        raise ValueError(f'truth must be a dict of values by name, or "prior", not {truth!r}.')
    count = arguments.as_count("replications", replications, 2, 2**31)
    n = arguments.as_samples("n", n, MIN_OBSERVATIONS, 1000)
    counts = chains, warmup, arguments.as_count("draws", draws, MIN_DRAWS), thin, ess, 1
    chosen, dtype = choose_sampler(sampler, model), working_dtype(dtype).name
    request = Request(chosen, seed, "keep", *counts, dtype).checked()
    fixed = {k: np.asarray(v, float) for k, v in truth.items()} if truth != "prior" else None
    design = _design(model, data_model, fixed, n, arguments.Covariates(x, w), request)
    with devices.working_in(dtype), claimed(checkpoint) as path:
        kept = _open(path, design, statistics) if path else None
        fitted, rows = _run(design, count, statistics, kept, progress)
    table = pd.DataFrame(rows, pd.RangeIndex(count, name="replication"))
    table = table.reindex(columns=[*JUDGEMENT, *table.columns.drop(JUDGEMENT, errors="ignore")])
    table["converged"] = table["converged"] == 1
    table["iterations"] = table["iterations"].fillna(0).astype(int)
    found = Study(fitted, table, from_prior=fixed is None)
    if found.problems:
        warn(" ".join(found.problems), ConvergenceWarning)
    return found


def _design(
    model: Model,
    data_model: Model | Maker | None,
    truth: dict[str, np.ndarray] | None,
    n: int,
    covariates: arguments.Covariates,
    request: Request,
) -> Design:
    covariates = arguments.Covariates(
        *(a if a is None else np.asarray(a, float) for a in covariates)
    )
    if callable(data_model):
        return Design(detached(with_sizes(model, None)), data_model, truth, n, covariates, request)
    source = detached(with_sizes(model if data_model is None else data_model, None))
    source = source if truth is None else source.for_params(truth)
    blank = np.full(n, np.nan) if source.has_realized else None
    source = arguments.as_table(source, covariates._replace(realized=blank), n, np.dtype(float))[0]
    if truth is not None:
        arguments.as_params(source, truth, np.dtype(np.float32))  # which checks them
    model = source if data_model is None else detached(with_sizes(model, None))
    return Design(model, source, truth, n, covariates, request)


def _run(
    design: Design,
    count: int,
    statistics: Statistics | None,
    kept: Checkpoint | None,
    progress: bool | None,
) -> tuple[Model, list[Row]]:
    """The model as it was sized for the data, and each replication's row."""
    request, rows = design.request, _finished(kept)
    model, data = design.sized(next(design.samples([0]))[1])
    paths = min(PATHS[bool(statistics)], most_paths(model, data, request.chains, None))
    schedule = request._replace(paths=paths).first_schedule(model, data)
    each = request.chains * chain_size(model, data, schedule)
    check_memory(each, "One replication", "chains or draws")
    check_memory(count * 50 * (model.space().size + 2), "The study's table", "replications")
    room = min(batch_limit(model, design.n, request.chains), host_bytes() // (16 * each), count)

    todo = [number for number in range(count) if number not in rows]
    with tracked(progress, kept) as tracker:
        tracker.show(before := count - len(todo), count, "replications")
        more = partial(_more_columns, design, statistics) if statistics else None
        for done, (number, row) in enumerate(
            run_replications(design, todo, schedule, room, more), 1
        ):
            rows[number] = row
            tracker.show(before + done, count, "replications")
            tracker.keep(lambda: (np.frombuffer(json.dumps(rows).encode(), np.uint8), []))
    return model, [rows[number] for number in range(count)]


def _more_columns(
    design: Design, statistics: Statistics, model: Model, sample: Sample, done: Progress
) -> Row:
    y, (x, w, realized) = design.series(sample)
    tables = (None if own is None else pd.DataFrame(own) for own in (x, w))
    series = (pd.DataFrame if y.ndim == 2 else pd.Series)(y)
    seen = Observations(series, *tables, realized=None if realized is None else pd.Series(realized))  # type: ignore[misc]
    request = design.request._replace(paths=done.schedule.paths)
    found = statistics(
        sample.simulation, conclude(fit_class(model), model, seen, series, request, done)
    )
    if not isinstance(found, Mapping) or any(np.size(own) != 1 for own in found.values()):
        raise TypeError(
            f"statistics must return a dict with one number for each name, not {found}."
        )
    return {str(name): float(np.asarray(own).item()) for name, own in found.items()}


def _open(path: Path, design: Design, statistics: Statistics | None) -> Checkpoint:
    functions = [own for own in (design.source, statistics) if callable(own)]
    models = [own for own in (design.model, design.source) if not callable(own)]
    shapes = [np.shape(part) for part in design.covariates], sorted(design.truth or ())
    numbers = "study", design.source is design.model, design.request[1:10], design.n, shapes
    arrays, sampler = (design.truth, design.covariates), design.request.sampler
    if functions:
        return checkpoints.for_results(
            path, models, sampler, (*numbers, fingerprint(functions)), arrays
        )
    older = partial(old_checkpoints.is_of_study, design)
    return checkpoints.for_results(path, models, sampler, numbers, arrays, older)


def _finished(kept: Checkpoint | None) -> dict[int, Row]:
    if not (kept and kept.found):
        return {}
    return {int(number): row for number, row in json.loads(kept.found[0].tobytes()).items()}
