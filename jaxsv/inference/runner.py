"""Several chains, run from Python in short stretches so that progress shows and Ctrl-C works."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxsv.inference.chain import Records, Schedule, advance
from jaxsv.inference.starts import Chain, InheritedStart, begin
from jaxsv.numerics.pytrees import take
from jaxsv.runtime import devices, layout
from jaxsv.runtime.checkpoint import Checkpoint
from jaxsv.runtime.memory import release_freed
from jaxsv.runtime.programs import is_plain
from jaxsv.runtime.progress import progress_bar
from jaxsv.samplers.base import KernelState, Sampler, State
from jaxsv.samplers.lockstep.sampler import Lockstep

STRETCH_VALUES = 1_000_000  # a stretch's iterations times the size of the path
BATCH_VALUES = 200_000_000  # the same for all the chains of a batch
STRETCH_LIMITS = (10, 500)
LARGE_BYTES = 200_000_000
MAX_LANES = 4096  # chains on one device


class Progress(NamedTuple):
    """Where the chains are. The NumPy records have a row a chain, with room for the whole run."""

    chains: Sequence[Chain]
    schedule: Schedule
    iteration: int
    states: list[KernelState]
    records: Records

    def part(self, which: slice) -> "Progress":
        own = self.states[which], take(self.records, which)
        return Progress(self.chains[which], self.schedule, self.iteration, *own)


def batch_limit(chains: int) -> int:
    """How many groups of so many chains are worth running at once."""
    return math.ceil(
        (MAX_LANES * len(devices.in_use()) if layout.is_batched() else 8 * devices.usable_cores())
        / chains
    )


def start_chains(
    sampler: Sampler,
    chains: Sequence[Chain],
    schedule: Schedule,
    inherited: Sequence[InheritedStart] = (),
    batched: bool | None = None,
) -> Progress:
    """Find each chain's first state, and allocate the records. The data must share a shape."""
    batched = layout.is_batched() if batched is None else batched
    runs = list(itertools.zip_longest(chains, inherited))
    if not batched and is_plain():
        compile_loop(sampler, chains, schedule, layout.compile_ahead(begin, sampler, (), runs[0]))
    states: list[KernelState] = layout.spread(begin, sampler, (), runs, batched=batched)
    return at_start(sampler, chains, schedule, states, batched)


def compile_loop(
    sampler: Sampler, chains: Sequence[Chain], schedule: Schedule, shapes: KernelState
) -> None:
    """Trace the loop of an unbatched run, while the search for its start compiles."""
    settings = sampler, _stretch(sampler, chains, schedule, False)[1]
    layout.compile_ahead(_proceed, settings, (schedule, 0, 0), (chains[0], shapes))


def at_start(
    sampler: Sampler,
    chains: Sequence[Chain],
    schedule: Schedule,
    states: list[KernelState],
    batched: bool,
) -> Progress:
    """Chains at their first states, with room for their records."""
    settings, empty = (sampler, _stretch(sampler, chains, schedule, batched)[1]), (schedule, 0, 0)
    # An empty stretch waits for the loop to compile, before the bar starts its clock.
    first = list(zip(chains, states, strict=True))[: None if batched else 1]
    blank = jax.device_get(layout.spread(_proceed, settings, empty, first, batched=batched)[0][1])
    blank = blank._replace(paths=blank.paths[:, : max(chain.last for chain in chains) + 1])
    records = _allocate(blank, len(chains), schedule)
    if records.paths.nbytes > LARGE_BYTES:
        release_freed()
    return Progress(chains, schedule, 0, states, records)


def run_chains(
    sampler: Sampler,
    now: Progress,
    show_bar: bool | None,
    longer: Callable[[Schedule, Records], Schedule | None] = lambda *_: None,
    checkpoint: Checkpoint | None = None,
    batched: bool | None = None,
) -> Progress:
    """Finish the schedule, and then any that `longer` asks for."""
    batched = layout.is_batched() if batched is None else batched

    def write(only_if_due: bool) -> None:
        if checkpoint:
            checkpoint.write(now[2:], [len(now.chains[0].data.y), *now.schedule], only_if_due)

    with progress_bar(now.schedule.iterations, show_bar) as bar:
        bar.update(now.iteration)
        try:
            while True:
                if (start := now.iteration) == now.schedule.iterations:
                    if (schedule := longer(now.schedule, now.records)) is None:
                        return now
                    now, bar.total = lengthened(now, schedule), schedule.iterations
                now = _run_stretch(sampler, now, batched)
                warming = now.iteration < now.schedule.warmup
                bar.set_description("warm-up" if warming else "sampling", False)
                bar.update(now.iteration - start)
                write(only_if_due=True)
        finally:
            write(only_if_due=False)


def lengthened(now: Progress, new: Schedule) -> Progress:
    """With what a new schedule would have kept so far. Its spacings are multiples of the old."""
    old, records = now.schedule, _allocate(take(now.records, 0), len(now.states), new)

    def copy(every: int, table: Any, values: Any) -> None:
        table[:, : values.shape[1] // every] = values[:, every - 1 :: every]

    jax.tree.map(partial(copy, new.thin // old.thin), records[:-1], now.records[:-1])
    copy(new.thin * new.path_thin // (old.thin * old.path_thin), records.paths, now.records.paths)
    return now._replace(schedule=new, records=records)


def _run_stretch(sampler: Sampler, now: Progress, batched: bool) -> Progress:
    stretch, capacity = _stretch(sampler, now.chains, now.schedule, batched)
    span = now.schedule, now.iteration, min(now.iteration + stretch, now.schedule.iterations)

    def keep(index: int, result: tuple[State, Records]) -> State:
        _keep(now.records, result[1], index, *span)
        return result[0]

    runs = list(zip(now.chains, now.states, strict=True))
    states = layout.spread(_proceed, (sampler, capacity), span, runs, keep, batched)
    return now._replace(iteration=span[2], states=states)


def _stretch(
    sampler: Sampler, chains: Sequence[Chain], schedule: Schedule, batched: bool
) -> tuple[int, tuple[int, int]]:
    """The iterations between two returns to Python, and the room for their draws and paths."""
    values = min(STRETCH_VALUES, BATCH_VALUES // len(chains)) if batched else STRETCH_VALUES
    path_size = len(chains[0].data.y) * math.prod(chains[0].model.state_shape)
    if isinstance(sampler, Lockstep):
        path_size *= sampler.tiling()[1]
    stretch = int(np.clip(values // path_size, *STRETCH_LIMITS))
    if not batched:  # one chain's room is small, and so one program serves any counts
        return stretch, (stretch, stretch)
    most = math.ceil(stretch / (schedule.thin * schedule.path_thin))
    return stretch, (min(stretch, schedule.draws + 1), min(most, schedule.paths))


def _proceed(
    settings: tuple[Sampler, tuple[int, int]],
    span: tuple[Schedule, int, int],
    run: tuple[Chain, State],
) -> tuple[State, Records]:
    (sampler, capacity), (chain, state) = settings, run
    key = jax.random.wrap_key_data(chain.run_key)
    return advance(
        sampler, key, chain.model, chain.data, state, *span, capacity, chain.last, chain.age
    )


def _allocate(blank: Records, chains: int, schedule: Schedule) -> Records:
    def table(rows: int, like: Array) -> np.ndarray:
        return np.zeros((chains, rows, *like.shape[1:]), like.dtype)

    per_draw = jax.tree.map(partial(table, schedule.draws), blank[:-1])
    return Records._make([*per_draw, table(schedule.paths, blank.paths)])


def _keep(
    kept: Records, fresh: Records, chain: int, schedule: Schedule, start: int, stop: int
) -> None:
    def store(tables: object, rows: object, first: int, last: int) -> None:
        for table, values in zip(jax.tree.leaves(tables), jax.tree.leaves(rows), strict=True):
            table[chain, first:last] = np.asarray(values)[: last - first]

    first, last = (max(i - schedule.warmup, 0) // schedule.thin for i in (start, stop))
    store(kept[:-1], fresh[:-1], first, last)
    paths = np.asarray(fresh.paths)[:, : kept.paths.shape[2]]
    store(kept.paths, paths, first // schedule.path_thin, last // schedule.path_thin)
