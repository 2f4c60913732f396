"""The everyday entry point: from a series to a `Fit`."""

import os
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxsv.data import checks
from jaxsv.data import zeros as zero_days
from jaxsv.inference.chain import Records, chain_size, make_schedule
from jaxsv.inference.checkpoint import Checkpoint
from jaxsv.inference.memory import check_memory
from jaxsv.inference.runner import chains_for, run_chains
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.multivariate import PAPER_ASSETS, Multivariate
from jaxsv.numerics.pytrees import take
from jaxsv.results.diagnostics import ConvergenceWarning
from jaxsv.results.fit import Fit, Settings
from jaxsv.results.loading import fit_class
from jaxsv.samplers.base import Sampler
from jaxsv.samplers.choice import choose_sampler


def fit(
    model: Model,
    y: Any,
    *,
    x: Any = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    thin: int = 1,
    sampler: str | Sampler = "auto",
    seed: int = 0,
    paths: int | None = None,
    progress: bool | None = None,
    zeros: zero_days.Treatment = "auto",
    checkpoint: str | os.PathLike[str] | None = None,
    dtype: Any = None,
) -> Fit:
    """Draw from a model's posterior.

    Args:
        y: returns, oldest first, as a pandas Series, an array or a list; for several assets, a
            DataFrame or a matrix. NaN is missing. They are neither demeaned nor rescaled.
        x: regressors for the mean, a row for each observation.
        draws: how many draws each chain keeps, one every `thin` iterations.
        warmup: iterations that tune the sampler and are dropped.
        sampler: a name, or settings such as `jaxsv.samplers.Whitened()`.
        seed: chain c is `sample` with the key `jax.random.split(jax.random.key(seed), chains)[c]`.
        paths: the most latent paths that each chain keeps. The default is 1,000, or as many as
            fit in 400 MB.
        progress: whether to show a bar. By default one appears after two seconds of sampling.
        zeros: what exact zeros stand for, if they are over 2% of a series: moves "rounded" to the
            tick, "missing" days, or themselves ("keep"). "auto" picks one of the first two.
        checkpoint: a file in which to keep the run's progress. If it exists, the run resumes from
            it, to the draws of an unbroken run. It stays until you delete it.
        dtype: what the chains compute in: "float64", or "float32", the default on a TPU.

    Warns:
        ConvergenceWarning: if R-hat or the effective sample size says that the run is too short.
    """
    arguments.check_model(model)
    arguments.check_choice("zeros", zeros, zero_days.TREATMENTS)
    series = checks.as_series_for(model, y, x is not None)
    model = model.in_units_of(series.to_numpy()).for_series(series.to_numpy())[0]
    chosen = choose_sampler(sampler, model)
    frame = None if x is None else checks.as_regressors(x, series)
    chains, seed = arguments.as_count("chains", chains, 1), arguments.as_seed(seed)
    treated, dtype = treat_zeros(series, zeros), working_dtype(dtype)
    with jax.enable_x64(dtype == np.float64):
        model, data = arguments.as_data(model, treated.to_numpy(dtype), frame)
        if model.regression_size:
            checks.check_design(
                np.asarray(data.x)[np.asarray(data.observed)], model.regression_size
            )
        schedule = make_schedule(model, data, chains, warmup, draws, thin, paths)
        check_memory(
            chains * chain_size(model, data, schedule, draws), "The fit", "chains, draws or paths"
        )
        identity: tuple = (model, chosen, schedule, chains, draws, seed)
        if isinstance(model, Multivariate) and model.p > PAPER_ASSETS:
            identity += (model.space().joint,)  # releases differ in this default
        kept = (
            None
            if checkpoint is None
            else Checkpoint(Path(checkpoint).expanduser(), identity, data)
        )
        records = run_chains(
            chosen, model, chains_for(seed, data, chains), schedule, draws, progress, kept
        )
    result = as_fit(model, series, frame, Settings(chosen, *schedule, seed), records, treated)
    if result.problems:
        warnings.warn(" ".join(result.problems), ConvergenceWarning, stacklevel=2)
    return result


def working_dtype(dtype: Any) -> np.dtype:
    default = "float32" if jax.default_backend() == "tpu" else "float64"
    name = default if dtype is None else dtype if isinstance(dtype, str) else np.dtype(dtype).name
    arguments.check_choice("dtype", name, ("float32", "float64"))
    return np.dtype(name)


def treat_zeros(y: zero_days.Returns, zeros: str, name: str = "y") -> zero_days.Returns:
    treated, notes = zero_days.treat(y, zeros, name)
    for note in notes if zeros in ("auto", "keep") else ():
        warnings.warn(note, UserWarning, stacklevel=3)
    checks.check_count(treated, name)
    return treated


def as_fit(model: Model, y: Any, x: Any, settings: Settings, records: Records, treated: Any) -> Fit:
    """The result in float64, without any chain that turned NaN."""
    arrays = [*records.draws.values(), records.last_state, records.paths]
    sound = np.all([[np.isfinite(chain).all() for chain in array] for array in arrays], axis=0)
    if not sound.any():
        raise FloatingPointError(
            "Every chain turned NaN or infinite. Check the series for errors, and that the "
            "priors suit its units."
        )
    records = jax.tree.map(
        partial(np.asarray, dtype=float), records if sound.all() else take(records, sound)
    )
    return fit_class(model)(
        model, y, x, settings, records, treated, tuple(np.flatnonzero(~sound).tolist())
    )
