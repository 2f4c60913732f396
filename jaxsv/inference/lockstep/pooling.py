"""Many chains of one posterior in lockstep, as a pure function."""

import math

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsv.inference.chain import Records, Schedule, advance, chain_size, make_schedule, most_paths
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.numerics.batching import map_or_vmap
from jaxsv.numerics.derivatives import without_derivative
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.sharding import shardable
from jaxsv.runtime.memory import check_working
from jaxsv.runtime.programs import program
from jaxsv.samplers.base import KernelState, Sampler
from jaxsv.samplers.choice import choose_sampler
from jaxsv.samplers.lockstep.sampler import Lockstep, in_lockstep

BURN_IN_SHARE = 0.2  # of the warm-up's length, in which a superchain's chains part ways


@shardable
def sample_chains(
    key: PRNGKeyArray,
    model: Model,
    y: Float[ArrayLike, " n"],
    *,
    x: Float[ArrayLike, "n k"] | None = None,
    w: Float[ArrayLike, "n m"] | None = None,
    realized: Float[ArrayLike, " n"] | None = None,
    chains: int = 64,
    warmup: int | None = None,
    draws: int = 100,
    thin: int = 1,
    sampler: str | Sampler = "auto",
    paths: int | None = None,
) -> Records:
    """Run many Markov chains in lockstep, after one pooled warm-up, as a pure function.

    A few pilot chains, from dispersed starts, tune the sampler together. The chains then form eight
    superchains of consecutive chains, and each superchain starts where one pilot ended. Judge short
    chains by `jaxsv.diagnostics.nested_r_hat`. The work is done in the dtype of `y`.

    Args:
        key: A JAX random key.
        model: A model, such as `jaxsv.SV()`.
        y: The observations, of shape (n,), or (n, p) for several assets. NaN is missing.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, with a row for each observation.
        realized: The realized variances, for `SV(realized=True)`. NaN is missing.
        chains: How many chains to run.
        warmup: The pilots' iterations. Each chain then drops a fifth as many of its own. The
            default is 60 for most models with a scalar state, and 250 for the others.
        draws: How many draws each chain keeps.
        thin: Iterations for each draw that is kept.
        sampler: A name such as "auto", or settings such as `jaxsv.samplers.Whitened()`.
        paths: The most latent paths that each chain keeps, evenly spaced. By default all of the
            chains together keep about 4,000, or as many as fit in 400 MB.

    Returns:
        What `jaxsv.sample` returns, with a first axis for the chains: `draws`, each parameter's
        (chains, draws, ...) array; `paths`, of shape (chains, paths, n, ...); `last_state`; `info`;
        and `log_weights`. A chain that turns NaN stays in them, and affects no other.

    Examples:
        >>> run = jaxsv.sample_chains(key, jaxsv.SV(), y, chains=16, draws=50)
        >>> run.draws["phi"].shape, run.paths.shape
        ((16, 50), (16, 50, 200))
    """
    model, data = arguments.as_data(model, y, arguments.Covariates(x, w, realized))
    model, data = without_derivative((model, data), "sample_chains")
    chains, length = arguments.as_count("chains", chains, 1), len(data.y)
    lockstep = in_lockstep(choose_sampler(sampler, model), model, chains)
    warmup = lockstep.kernel.WARMUP if warmup is None else warmup
    schedule = make_schedule(warmup, draws, thin, most_paths(model, data, chains, paths, True))
    size = chains * chain_size(model, data, schedule) * data.y.dtype.itemsize // 8
    check_working(size, "The chains", "chains, draws or paths")
    records = _run(lockstep, key, model, lockstep.padded(data), np.int32(length - 1), schedule)
    return records._replace(paths=records.paths[:, :, :length])


def after_pilots(schedule: Schedule) -> Schedule:
    return schedule._replace(warmup=math.ceil(BURN_IN_SHARE * schedule.warmup))


def tile_keys(key: PRNGKeyArray, tiles: int) -> tuple[PRNGKeyArray, PRNGKeyArray]:
    """The pilots' key, and one for each tile."""
    keys = jax.random.split(key, 1 + tiles)
    return keys[0], keys[1:]


def by_chain(records: Records, chains: int) -> Records:
    """From records with a row for each tile to records with a row for each chain."""

    def merged(values: Array, lanes_axis: int = 2) -> Array:
        others = [axis for axis in range(1, values.ndim) if axis != lanes_axis]
        moved = values.transpose(0, lanes_axis, *others)
        return moved.reshape(len(moved) * moved.shape[1], *moved.shape[2:])[:chains]

    return Records._make([*jax.tree.map(merged, records[:-1]), merged(records.paths, 3)])


@program("schedule")
@full_precision
def _run(
    lockstep: Lockstep,
    key: PRNGKeyArray,
    model: Model,
    data: Data,
    last: np.int32,
    schedule: Schedule,
) -> Records:
    pilot_key, keys = tile_keys(key, lockstep.tiling()[0])
    states, own = lockstep.warm_up(pilot_key, model, data, schedule.warmup), after_pilots(schedule)

    def run_tile(tile: tuple[PRNGKeyArray, KernelState]) -> Records:
        span, capacity = (own, 0, own.iterations), (own.draws, own.paths)
        return advance(lockstep, tile[0], model, data, tile[1], *span, capacity, last)[1]

    return by_chain(map_or_vmap(run_tile, (keys, states)), lockstep.chains)
