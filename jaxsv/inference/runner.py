"""Several chains, run from Python in short stretches so that progress shows and Ctrl-C works."""

import functools
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from tqdm import tqdm

from jaxsv.inference.chain import Records, Schedule, advance
from jaxsv.inference.checkpoint import Checkpoint
from jaxsv.models.base import Data, Model
from jaxsv.samplers.base import Sampler

STRETCH_VALUES = 1_000_000  # a stretch's iterations times the size of the path
STRETCH_LIMITS = (10, 500)
QUIET_SECONDS = 2.0


def run_chains(
    sampler: Sampler,
    seed: int,
    model: Model,
    data: Data,
    schedule: Schedule,
    chains: int,
    draws: int,
    progress: bool | None,
    vectorise: bool | None = None,
    checkpoint: Checkpoint | None = None,
) -> Records:
    """NumPy records with a leading axis for the chains. Call it with float64 enabled.

    An accelerator wants the chains as one `vmap`. A CPU is faster with a chain to a thread: a
    batch gains a fifth at most on one core, compiles more slowly, and leaves the others idle.
    """
    if vectorise is None:
        vectorise = jax.default_backend() != "cpu"
    path_size = len(data.y) * math.prod(model.state_shape)
    stretch = int(np.clip(STRETCH_VALUES // path_size, *STRETCH_LIMITS))
    total = schedule.warmup + draws * schedule.thin
    start_keys, run_keys = np.asarray(_chain_keys(jax.random.key(seed), chains))
    groups: list[Any] = [slice(None)] if vectorise else list(range(chains))
    begin, proceed = _programs(vectorise)

    def run_stretch(start: int, stop: int, group: Any, state: Any) -> tuple[Any, Records]:
        key = run_keys[group]
        return proceed(sampler, key, model, data, state, schedule, start, stop, (stretch, stretch))

    with ThreadPoolExecutor(min(len(groups), usable_cores())) as pool:
        each = partial(map_in_float64, pool)
        states = list(each(lambda group: begin(sampler, start_keys[group], model, data), groups))
        # An empty stretch compiles the loop before the bar starts its clock.
        blank = next(each(partial(run_stretch, 0, 0), groups[:1], states))[1]
        kept = _allocate(blank, chains, draws, draws // schedule.path_thin, 1 + vectorise)
        reached = (np.array(0), states, kept)
        reached = checkpoint.restore(reached) if checkpoint else reached
        with progress_bar(total, progress) as bar:
            bar.update(int(reached[0]))
            try:
                for start in range(int(reached[0]), total, stretch):
                    stop, (_, states, kept) = min(start + stretch, total), reached
                    results = list(each(partial(run_stretch, start, stop), groups, states))
                    for group, (_, records) in zip(groups, results, strict=True):
                        _keep(kept, records, group, schedule, start, stop)
                    # One assignment, so that an interruption finds the parts in step.
                    reached = (np.array(stop), [state for state, _ in results], kept)
                    bar.set_description("warm-up" if stop < schedule.warmup else "sampling", False)
                    bar.update(stop - start)
                    if checkpoint:
                        checkpoint.write(reached, only_if_due=True)
            finally:
                if checkpoint:
                    checkpoint.write(reached)
    return reached[2]


def _keep(
    kept: Records, fresh: Records, group: Any, schedule: Schedule, start: int, stop: int
) -> None:
    first, last = (max(i - schedule.warmup, 0) // schedule.thin for i in (start, stop))
    _store(kept[:-1], fresh[:-1], group, first, last)
    _store(kept.paths, fresh.paths, group, first // schedule.path_thin, last // schedule.path_thin)


@functools.cache
def _programs(vectorise: bool) -> tuple[Callable, Callable]:
    """The two programs that a run needs, for one chain or for a batch. Keys are plain numbers."""

    def begin(sampler: Sampler, keys: Array, model: Model, data: Data) -> Any:
        def one(key: Array) -> Any:
            return sampler.init(jax.random.wrap_key_data(key), model, data, {})

        return jax.vmap(one)(keys) if vectorise else one(keys)

    def proceed(
        sampler: Sampler, keys: Array, model: Model, data: Data, states: Any, *rest: Any
    ) -> Any:
        def one(key: Array, state: Any) -> tuple[Any, Records]:
            return advance(sampler, jax.random.wrap_key_data(key), model, data, state, *rest)

        return jax.vmap(one)(keys, states) if vectorise else one(keys, states)

    compile_ = partial(jax.jit, compiler_options=quick_compilation())
    return compile_(begin), compile_(proceed, static_argnums=8)


def quick_compilation() -> dict[str, Any]:
    """XLA's older CPU code generator, where it still exists: it compiles in half the time."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: None, compiler_options=options)()
    except jax.errors.JaxRuntimeError:
        return {}
    return options


@partial(jax.jit, static_argnames="chains")
def _chain_keys(key: PRNGKeyArray, chains: int) -> Array:
    """Each chain's two keys, as `sample` derives them."""
    keys = jax.vmap(jax.random.split, out_axes=1)(jax.random.split(key, chains))
    return jax.random.key_data(keys)


def map_in_float64(pool: ThreadPoolExecutor, function: Callable, *lists: list) -> Iterator[Any]:
    def call(*arguments: Any) -> Any:
        with jax.enable_x64(True):  # the setting belongs to a thread
            return jax.block_until_ready(function(*arguments))

    return pool.map(call, *lists)


def _allocate(blank: Records, chains: int, draws: int, paths: int, leading: int) -> Records:
    def table(rows: int, like: Any) -> np.ndarray:
        return np.zeros((chains, rows, *like.shape[leading:]), like.dtype)

    per_draw = jax.tree.map(partial(table, draws), blank[:-1])
    return Records(*per_draw, table(paths, blank.paths))  # type: ignore[call-arg,arg-type]


def _store(kept: Any, fresh: Any, group: int | slice, first: int, last: int) -> None:
    filled = (group, slice(last - first)) if isinstance(group, slice) else slice(last - first)
    for table, values in zip(jax.tree.leaves(kept), jax.tree.leaves(fresh), strict=True):
        table[group, first:last] = np.asarray(values)[filled]


def progress_bar(total: int, progress: bool | None, label: str = "warm-up") -> tqdm:
    delay = QUIET_SECONDS if progress is None else 0
    return tqdm(total=total, disable=progress is False, delay=delay, desc=label)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
