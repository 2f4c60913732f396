"""The everyday entry point: from a series to a `Fit`."""

import warnings
from typing import Any

import jax
import numpy as np

from jaxsv.data import checks
from jaxsv.inference.chain import make_schedule
from jaxsv.inference.runner import run_chains
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.panel import Panel
from jaxsv.results.diagnostics import ConvergenceWarning
from jaxsv.results.fit import Fit, Settings
from jaxsv.results.multivariate import MultivariateFit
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
) -> Fit:
    """Draw from a model's posterior, in float64.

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

    Warns:
        ConvergenceWarning: if R-hat or the effective sample size says that the run is too short.
    """
    arguments.check_model(model)
    several = isinstance(model, Panel)
    series = (
        checks.as_panel(y) if several else checks.as_returns(y, x is not None or model.has_mean)
    )
    model = model.in_units_of(series.to_numpy()).for_series(series.to_numpy())[0]
    chosen, frame = (
        choose_sampler(sampler, model),
        None if x is None else checks.as_regressors(x, series),
    )
    chains, seed = arguments.as_count("chains", chains, 1), arguments.as_count("seed", seed, 0)
    with jax.enable_x64(True):
        model, data = arguments.as_data(model, series.to_numpy(), frame)
        if coef := model.parameters().get("coef"):
            checks.check_design(np.asarray(data.x)[np.asarray(data.observed)], coef.shape[0])
        schedule = make_schedule(model, data, chains, warmup, draws, thin, paths)
        records = run_chains(chosen, seed, model, data, schedule, chains, draws, progress)
    result = (MultivariateFit if several else Fit)(
        model, series, frame, Settings(chosen, *schedule, seed), records
    )
    if result.problems:
        warnings.warn(" ".join(result.problems), ConvergenceWarning, stacklevel=2)
    return result
