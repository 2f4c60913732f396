"""Several chains, run from Python in short stretches so that progress shows and Ctrl-C works."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxsv.inference.chain import Records, Schedule, advance
from jaxsv.models.base import Data, Model
from jaxsv.models.handling import for_tracing
from jaxsv.runtime import devices, layout
from jaxsv.runtime.checkpoint import Checkpoint
from jaxsv.runtime.progress import progress_bar
from jaxsv.samplers.base import KernelState, Sampler, State

STRETCH_VALUES = 1_000_000  # a stretch's iterations times the size of the path
BATCH_VALUES = 200_000_000  # the same for all the chains of a batch
STRETCH_LIMITS = (10, 500)
MAX_LANES = 4096  # chains on one device


class Chain(NamedTuple):
    start_key: Array  # keys as plain numbers
    run_key: Array
    model: Model
    data: Data
    last: np.int32  # the series' last step, which padding may follow


def chains_for(
    seed: int, model: Model, data: Data, count: int, length: int | None = None
) -> list[Chain]:
    last = np.int32((length or len(data.y)) - 1)
    keys = np.asarray(_chain_keys(jax.random.key(seed), count))
    model = for_tracing(model, data.y.dtype)
    return [Chain(start, run, model, data, last) for start, run in zip(*keys, strict=True)]


def batch_limit(chains: int) -> int:
    """How many groups of so many chains are worth running at once."""
    return math.ceil(
        (MAX_LANES * len(devices.in_use()) if layout.is_batched() else 8 * devices.usable_cores())
        / chains
    )


def run_chains(
    sampler: Sampler,
    chains: Sequence[Chain],
    schedule: Schedule,
    draws: int,
    progress: bool | None,
    checkpoint: Checkpoint | None = None,
    batched: bool | None = None,
) -> Records:
    """NumPy records with a leading axis for the chains, whose data must have one shape."""
    model = chains[0].model
    batched = layout.is_batched() if batched is None else batched
    values = min(STRETCH_VALUES, BATCH_VALUES // len(chains)) if batched else STRETCH_VALUES
    stretch = int(
        np.clip(values // (len(chains[0].data.y) * math.prod(model.state_shape)), *STRETCH_LIMITS)
    )
    total = schedule.warmup + draws * schedule.thin
    capacity = stretch, stretch  # one chain's is small, and so one program serves any counts
    if batched:
        most = math.ceil(stretch / (schedule.thin * schedule.path_thin))
        capacity = min(stretch, draws + 1), min(most, draws // schedule.path_thin)
    spread = partial(layout.spread, batched=batched)
    proceed = partial(spread, _proceed, (sampler, capacity))

    def keep(
        kept: Records, start: int, stop: int, index: int, result: tuple[State, Records]
    ) -> State:
        _keep(kept, result[1], index, schedule, start, stop)
        return result[0]

    states: list[KernelState] = spread(_begin, sampler, (), chains)
    # An empty stretch compiles the loop before the bar starts its clock.
    blank = proceed(
        (schedule, 0, 0), list(zip(chains, states, strict=True))[: None if batched else 1]
    )[0][1]
    reached = (
        np.array(0),
        states,
        _allocate(blank, len(chains), draws, draws // schedule.path_thin),
    )
    reached = checkpoint.restore(reached) if checkpoint else reached
    with progress_bar(total, progress) as bar:
        bar.update(int(reached[0]))
        try:
            for start in range(int(reached[0]), total, stretch):
                stop, (_, states, kept) = min(start + stretch, total), reached
                runs = list(zip(chains, states, strict=True))
                states = proceed((schedule, start, stop), runs, partial(keep, kept, start, stop))
                reached = (np.array(stop), states, kept)  # at once, in case of an interruption
                bar.set_description("warm-up" if stop < schedule.warmup else "sampling", False)
                bar.update(stop - start)
                if checkpoint:
                    checkpoint.write(reached, only_if_due=True)
        finally:
            if checkpoint:
                checkpoint.write(reached)
    return reached[2]


def _begin(sampler: Sampler, _: object, chain: Chain) -> KernelState:
    return sampler.init(jax.random.wrap_key_data(chain.start_key), chain.model, chain.data, {})


def _proceed(
    settings: tuple[Sampler, tuple[int, int]],
    span: tuple[Schedule, int, int],
    run: tuple[Chain, State],
) -> tuple[State, Records]:
    (sampler, capacity), (chain, state) = settings, run
    key = jax.random.wrap_key_data(chain.run_key)
    return advance(sampler, key, chain.model, chain.data, state, *span, capacity, chain.last)


@partial(jax.jit, static_argnames="chains")
def _chain_keys(key: PRNGKeyArray, chains: int) -> Array:
    """Each chain's two keys, as `sample` derives them."""
    keys = jax.vmap(jax.random.split, out_axes=1)(jax.random.split(key, chains))
    return jax.random.key_data(keys)


def _allocate(blank: Records, chains: int, draws: int, paths: int) -> Records:
    def table(rows: int, like: Array) -> np.ndarray:
        return np.zeros((chains, rows, *like.shape[1:]), like.dtype)

    per_draw = jax.tree.map(partial(table, draws), blank[:-1])
    return Records._make([*per_draw, table(paths, blank.paths)])


def _keep(
    kept: Records, fresh: Records, chain: int, schedule: Schedule, start: int, stop: int
) -> None:
    def store(tables: object, rows: object, first: int, last: int) -> None:
        for table, values in zip(jax.tree.leaves(tables), jax.tree.leaves(rows), strict=True):
            table[chain, first:last] = np.asarray(values)[: last - first]

    first, last = (max(i - schedule.warmup, 0) // schedule.thin for i in (start, stop))
    store(kept[:-1], fresh[:-1], first, last)
    store(kept.paths, fresh.paths, first // schedule.path_thin, last // schedule.path_thin)
