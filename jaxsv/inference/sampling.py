"""One chain as a pure function."""

from functools import partial

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, PRNGKeyArray

from jaxsv.inference.chain import Records, Schedule, advance, make_schedule, most_paths
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.numerics.batching import in_turn_under_vmap
from jaxsv.numerics.derivatives import without_derivative
from jaxsv.numerics.over_time.recurrences import is_parallel
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.sharding import shardable
from jaxsv.runtime import layout
from jaxsv.runtime.programs import is_plain, program
from jaxsv.samplers.base import Sampler
from jaxsv.samplers.choice import choose_sampler


@shardable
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
    """Run one Markov chain as a pure function, in the dtype of `y`. For several, use `jax.vmap`.

    Args:
        key: A JAX random key.
        model: A model, such as `jaxsv.SV()`.
        y: The observations, of shape (n,), or (n, p) for several assets. NaN is missing.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, with a row for each observation.
        realized: The realized variances, for `SV(realized=True)`. NaN is missing.
        warmup: Iterations that tune the sampler and are dropped.
        draws: How many draws each chain keeps.
        thin: Iterations for each draw that is kept.
        sampler: A name such as "auto", or settings such as `jaxsv.samplers.Whitened()`.
        paths: The most latent paths to keep, evenly spaced. The default is 1,000, or as many as fit
            in 400 MB.

    Returns:
        `draws`, each parameter's (draws, ...) array; `paths`, of shape (paths, n, ...);
        `last_state`, h_n for each draw; `info`, the acceptance rates of each draw; and
        `log_weights`, which is None unless the sampler was told not to be exact.

    Examples:
        >>> chain = jaxsv.sample(key, jaxsv.SV(), y, warmup=100, draws=50)
        >>> chain.draws["phi"].shape, chain.paths.shape
        ((50,), (50, 200))
    """
    model, data = arguments.as_data(model, y, arguments.Covariates(x, w, realized))
    model, data = without_derivative((model, data), "sample")
    schedule = make_schedule(warmup, draws, thin, most_paths(model, data, 1, paths))
    chosen, length = choose_sampler(sampler, model), len(data.y)
    run = partial(run_chain, chosen, schedule=schedule)
    # On one CPU, a batch would pay for its slowest chain's loops and gain nothing.
    if not (is_plain() or is_parallel() or layout.is_batched()):
        run = partial(in_turn_under_vmap, run)
    records = run(key, model, chosen.padded(data), np.int32(length - 1))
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
