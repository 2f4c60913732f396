"""One chain as a pure function."""

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, PRNGKeyArray

from jaxsv.inference.chain import Records, Schedule, advance, make_schedule, most_paths
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.numerics.precision import full_precision
from jaxsv.runtime.programs import program
from jaxsv.samplers.base import Sampler
from jaxsv.samplers.choice import choose_sampler


def sample(
    key: PRNGKeyArray,
    model: Model,
    y: Float[ArrayLike, " n"],
    *,
    x: Float[ArrayLike, "n k"] | None = None,
    w: Float[ArrayLike, "n m"] | None = None,
    realized: Float[ArrayLike, " n"] | None = None,
    warmup: int = 500,
    draws: int = 1000,
    thin: int = 1,
    sampler: str | Sampler = "auto",
    paths: int | None = None,
) -> Records:
    """Run one chain, in the dtype of `y`. For several chains or series, use `jax.vmap`.

    Args:
        y: the observations. NaN is missing.
        x, w: regressors for the mean and for the log variance, a row for each observation.
        realized: the realized variances, for `SV(realized=True)`. NaN is missing.
        warmup: iterations that tune the sampler and are dropped.
        draws: how many draws to keep, one every `thin` iterations.
        paths: the most latent paths to keep, evenly spaced. The default is 1,000, or as many as
            fit in 400 MB.

    Returns:
        `draws`, each parameter's (draws, ...) array; `paths`, of shape (paths, n, ...);
        `last_state`, h_n for each draw; `info`, the acceptance rates of each draw; and
        `log_weights`, which is None unless the sampler was told not to be exact.
    """
    model, data = arguments.as_data(model, y, arguments.Covariates(x, w, realized))
    schedule = make_schedule(warmup, draws, thin, most_paths(model, data, 1, paths))
    chosen, length = choose_sampler(sampler, model), len(data.y)
    records = run_chain(chosen, key, model, chosen.padded(data), np.int32(length - 1), schedule)
    return records._replace(paths=records.paths[:, :length])


@program("schedule")
@full_precision
def run_chain(
    sampler: Sampler,
    key: PRNGKeyArray,
    model: Model,
    data: Data,
    last: np.int32,
    schedule: Schedule,
) -> Records:
    """Every draw keeps the state at step `last`."""
    start_key, run_key = jax.random.split(key)
    state = sampler.init(start_key, model, data, {})
    span, capacity = (schedule, 0, schedule.iterations), (schedule.draws, schedule.paths)
    return advance(sampler, run_key, model, data, state, *span, capacity, last)[1]
