"""The everyday entry point: from a series to a `Fit`."""

import os

from jax.typing import DTypeLike

from jaxsv.inference.diagnostics import ConvergenceWarning
from jaxsv.inference.request import Request
from jaxsv.inputs import zeros as zero_days
from jaxsv.inputs.observations import observe
from jaxsv.inputs.series import names_of
from jaxsv.jobs.running import check_lags, check_run, conclude, run_afresh, working_dtype
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.handling import detached, in_units_of, with_sizes
from jaxsv.results.choice import fit_class
from jaxsv.results.fit import Fit
from jaxsv.runtime import devices
from jaxsv.runtime.checkpoint import claimed
from jaxsv.runtime.notices import warn
from jaxsv.samplers.base import Sampler
from jaxsv.samplers.choice import choose_sampler
from jaxsv.samplers.lockstep.sampler import in_lockstep
from jaxsv.storage import checkpoints

WARMUP = 500


def fit(
    model: Model,
    y: object,
    *,
    x: object = None,
    w: object = None,
    realized: object = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    ess: int | None = None,
    sampler: str | Sampler = "auto",
    seed: int = 0,
    paths: int | None = None,
    progress: bool | None = None,
    zeros: zero_days.Treatment = "auto",
    checkpoint: str | os.PathLike[str] | None = None,
    dtype: DTypeLike | None = None,
    pooled: bool = False,
) -> Fit:
    """Draw from a model's posterior by Markov chain Monte Carlo (MCMC).

    The returns are neither demeaned nor rescaled. Default priors with units are scaled to them.

    Args:
        model: A model, such as `jaxsv.SV()`.
        y: Returns, oldest first: a series or, for several assets, a table, from pandas, Polars,
            Arrow, xarray or NumPy, or a list or a dict. NaN is missing.
        x: Regressors for the mean. Rows are matched by date if both have dates, or else in order.
        w: Regressors for the log variance, matched in the same way.
        realized: For `SV(realized=True)`, each day's realized variance, in the units of y². NaN, or
            a date that it lacks, is missing.
        chains: How many chains to run.
        draws: How many draws each chain keeps. The default is 1,000.
        warmup: Iterations that tune the sampler and are dropped. The default is 500, or that of
            `jaxsv.sample_chains` if `pooled`.
        thin: Iterations for each draw. If neither this nor `draws` is given, it is 1, and a fit
            that falls a little short runs on to 2 or 4.
        ess: Run on until every parameter has this effective sample size (ESS), and at least 400,
            and R-hat passes; for at most 100,000 iterations a chain. A given `draws` or `thin` is
            kept.
        sampler: A name such as "auto", or settings such as `jaxsv.samplers.Whitened()`.
        seed: Chain c is `sample` of the result's `.model`, `.settings` and number of draws, with
            the key `jax.random.split(jax.random.key(seed), chains)[c]`.
        paths: The most latent paths that each chain keeps. The default is 1,000, or as many as fit
            in 400 MB. A factor model keeps 44 MB of them, but at least 100 in all.
        progress: Whether to show a progress bar. By default one appears after two seconds,
            on a terminal or in a notebook.
        zeros: What many exact zeros stand for: moves "rounded" to the tick, "missing" days, or
            themselves ("keep"). "auto" picks one of the first two, and takes a run of zeros for a
            halt.
        checkpoint: A file in which to keep the run's progress. If it exists, the run resumes from
            it, to the draws of an unbroken run. It stays until you delete it.
        dtype: What the chains compute in: "float64", or "float32", which is the default on a TPU.
        pooled: Run the chains in lockstep after one warm-up for all, as `jaxsv.sample_chains` does
            with the key `jax.random.key(seed)`. That is faster for dozens of chains or more. They
            are judged by nested R-hat, and by default keep about 4,000 paths in all.

    Returns:
        A `Fit`, with the draws, their summaries, forecasts and plots.

    Warns:
        ConvergenceWarning: If R-hat or the effective sample size says that the run is too short.

    Examples:
        >>> fit = jaxsv.fit(jaxsv.SV(), y, draws=500)
        >>> fit.draws["phi"].shape
        (4, 500)
    """
    devices.check_process()
    arguments.check_model(model)
    arguments.check_choice("zeros", zeros, zero_days.TREATMENTS)
    observations = observe(model, y, arguments.Covariates(x, w, realized))
    series = observations.y
    model = detached(
        with_sizes(model.for_names(names_of(series)), None).for_series(series.to_numpy())[0]
    )
    arguments.check_choice("pooled", pooled, (False, True))
    chosen = choose_sampler(sampler, model)
    usual = in_lockstep(chosen, model, chains).kernel.WARMUP if pooled else WARMUP
    counts = chains, usual if warmup is None else warmup, draws, thin, ess, paths
    dtype = working_dtype(dtype).name
    request = Request(chosen, seed, zeros, *counts, dtype, pooled=bool(pooled)).checked()
    treated = zero_days.treat(series, zeros)
    if model.lags:
        check_lags(model, treated)
    with devices.working_in(request.dtype), claimed(checkpoint) as path:
        model, data = arguments.sized(
            model, treated.to_numpy(request.dtype), observations.covariates
        )
        model = in_units_of(model, data)
        check_run(model, observations, data, request)
        if doubt := model.convergence_warning():
            warn(doubt, ConvergenceWarning)
        kept = None
        if path is not None:
            model, kept = checkpoints.for_fit(path, model, data, request)
        done = run_afresh(model, data, request, progress, kept)
        result = conclude(fit_class(model), model, observations, treated, request, done)
    if result.problems:
        warn(" ".join(result.problems), ConvergenceWarning)
    return result
