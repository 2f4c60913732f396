"""The everyday entry point: from a series to a `Fit`."""

import os
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from jax.typing import DTypeLike

from jaxsv.inference.chain import Records, chain_size, make_schedule
from jaxsv.inference.run import Settings
from jaxsv.inference.runner import chains_for, run_chains
from jaxsv.inputs import regressors
from jaxsv.inputs import zeros as zero_days
from jaxsv.inputs.observations import observe
from jaxsv.inputs.units import Returns
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.handling import detached, in_units_of, is_all_ours, with_sizes
from jaxsv.models.several.multivariate import Multivariate
from jaxsv.numerics.pytrees import take
from jaxsv.results.diagnostics import ConvergenceWarning
from jaxsv.results.fit import Fit
from jaxsv.results.multivariate import fit_class
from jaxsv.runtime import devices
from jaxsv.runtime.checkpoint import Checkpoint
from jaxsv.runtime.fingerprints import fingerprint, is_ours
from jaxsv.runtime.memory import check_memory, check_working
from jaxsv.runtime.notices import warn
from jaxsv.samplers.base import Sampler
from jaxsv.samplers.choice import choose_sampler


def fit(
    model: Model,
    y: object,
    *,
    x: object = None,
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
    dtype: DTypeLike | None = None,
) -> Fit:
    """Draw from a model's posterior.

    Args:
        y: returns, oldest first: a series or, for several assets, a table, from pandas, Polars,
            Arrow, xarray or NumPy, or a list or a dict. NaN is missing. They are neither demeaned
            nor rescaled; default priors that have units are scaled to them.
        x: regressors for the mean. Rows are matched by date if both have dates, or else in order.
        draws: how many draws each chain keeps, one every `thin` iterations.
        warmup: iterations that tune the sampler and are dropped.
        sampler: a name, or settings such as `jaxsv.samplers.Whitened()`.
        seed: chain c is `sample` of the result's `.model`, with the key
            `jax.random.split(jax.random.key(seed), chains)[c]`.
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
    devices.check_process()
    arguments.check_model(model)
    arguments.check_choice("zeros", zeros, zero_days.TREATMENTS)
    series, frame = observe(model, y, x)
    model = detached(with_sizes(model, None).for_series(series.to_numpy())[0])
    chosen = choose_sampler(sampler, model)
    chains, seed = arguments.as_count("chains", chains, 1), arguments.as_seed(seed)
    treated, dtype = zero_days.treat(series, zeros), working_dtype(dtype)
    if model.lags:  # at once, since many lags take long to lay out
        regressors.check_room(with_lags(treated, model.lags).count(), model.regression_size)
    with jax.enable_x64(dtype == np.float64):
        model, data = arguments.sized(model, treated.to_numpy(dtype), frame)
        model = in_units_of(model, data)
        if model.regression_size:
            regressors.check_design(
                np.asarray(data.x)[np.asarray(data.observed)], model.regression_size
            )
        schedule = make_schedule(model, data, chains, warmup, draws, thin, paths)
        for check in (check_memory, check_working):
            check(
                chains * chain_size(model, data, schedule, draws),
                "The fit",
                "chains, draws or paths",
            )
        kept = None
        if checkpoint is not None:
            identity = _identity(model, chosen, schedule, chains, draws, seed)
            kept = Checkpoint(Path(checkpoint).expanduser(), identity, data)
        runs = chains_for(seed, model, data, chains)
        records = run_chains(chosen, runs, schedule, draws, progress, kept)
    settings = Settings(chosen, *schedule, seed, zeros)
    result = as_fit(model, series, frame, settings, records, treated)
    if result.problems:
        warn(" ".join(result.problems), ConvergenceWarning)
    return result


def with_lags(y: pd.Series, lags: int) -> pd.Series:
    """The values whose lags are all known."""
    return y[(y.notna().rolling(lags + 1).min() > 0).to_numpy()]


def _identity(model: Model, sampler: Sampler, *numbers: object) -> str:
    """All but the data that decides the draws. Names alone do for jaxsv's own unscaled models."""
    named = is_all_ours(model) and is_ours(sampler) and not model.data_sizes
    if named and not isinstance(model, Multivariate):  # whose default has changed before
        return repr((model, sampler, *numbers))
    return f"{fingerprint(model)} {fingerprint(sampler)} {numbers}"


def working_dtype(dtype: DTypeLike | None) -> np.dtype:
    default = "float32" if devices.platform() == "tpu" else "float64"
    name = default if dtype is None else dtype if isinstance(dtype, str) else np.dtype(dtype).name
    arguments.check_choice("dtype", name, ("float32", "float64"))
    return np.dtype(name)


def as_fit(
    model: Model,
    y: Returns,
    x: pd.DataFrame | None,
    settings: Settings,
    records: Records,
    treated: Returns,
) -> Fit:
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
