"""Several chains, run from Python in short stretches so that progress shows and Ctrl-C works."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxsv.inference.chain import Course, Records, Schedule, advance
from jaxsv.inference.starts import Chain, Inheritance, begin
from jaxsv.numerics.pytrees import take
from jaxsv.runtime import devices, layout
from jaxsv.runtime.checkpoint import Checkpoint
from jaxsv.runtime.memory import release_freed
from jaxsv.runtime.programs import is_plain
from jaxsv.runtime.progress import progress_bar
from jaxsv.samplers.base import KernelState, Sampler, State

STRETCH_VALUES = 1_000_000  # a stretch's iterations times the size of the path
BATCH_VALUES = 200_000_000  # the same for all the chains of a batch
STRETCH_LIMITS = (10, 500)
LARGE_BYTES = 200_000_000
MAX_LANES = 4096  # chains on one device


class Reached(NamedTuple):
    """A run so far. Its NumPy records have a leading axis for the chains, and room for the rest."""

    iteration: int
    course: Course
    states: list[KernelState]
    records: Records

    def part(self, chains: slice) -> "Reached":
        return self._replace(states=self.states[chains], records=take(self.records, chains))


def batch_limit(chains: int) -> int:
    """How many groups of so many chains are worth running at once."""
    return math.ceil(
        (MAX_LANES * len(devices.in_use()) if layout.is_batched() else 8 * devices.usable_cores())
        / chains
    )


def start_chains(
    sampler: Sampler,
    chains: Sequence[Chain],
    course: Course,
    inherited: Sequence[Inheritance] = (),
    batched: bool | None = None,
) -> Reached:
    """The chains' data must have one shape."""
    batched = layout.is_batched() if batched is None else batched
    runs = list(itertools.zip_longest(chains, inherited))
    settings, empty = (sampler, _stretch(chains, course, batched)[1]), (course.schedule, 0, 0)
    if not batched and is_plain():  # the first compiles while the second is traced
        state = layout.compile_ahead(begin, sampler, (), runs[0])
        layout.compile_ahead(_proceed, settings, empty, (chains[0], state))
    states: list[KernelState] = layout.spread(begin, sampler, (), runs, batched=batched)
    # An empty stretch waits for the loop to compile, before the bar starts its clock.
    first = list(zip(chains, states, strict=True))[: None if batched else 1]
    blank = jax.device_get(layout.spread(_proceed, settings, empty, first, batched=batched)[0][1])
    blank = blank._replace(paths=blank.paths[:, : max(chain.last for chain in chains) + 1])
    records = _allocate(blank, len(chains), course)
    if records.paths.nbytes > LARGE_BYTES:
        release_freed()
    return Reached(0, course, states, records)


def run_chains(
    sampler: Sampler,
    chains: Sequence[Chain],
    reached: Reached,
    progress: bool | None,
    longer: Callable[[Course, Records], Course | None] = lambda *_: None,
    checkpoint: Checkpoint | None = None,
    batched: bool | None = None,
) -> Reached:
    """Finish the course, and then any that `longer` asks for."""
    batched = layout.is_batched() if batched is None else batched

    def one_stretch(iteration: int, course: Course, states: list, kept: Records) -> Reached:
        stretch, capacity = _stretch(chains, course, batched)
        span = course.schedule, iteration, min(iteration + stretch, course.iterations)

        def keep(index: int, result: tuple[State, Records]) -> State:
            _keep(kept, result[1], index, *span)
            return result[0]

        runs = list(zip(chains, states, strict=True))
        states = layout.spread(_proceed, (sampler, capacity), span, runs, keep, batched)
        return Reached(span[2], course, states, kept)

    def write(only_if_due: bool) -> None:
        if checkpoint:
            shape = [len(chains[0].data.y), *reached.course.schedule, reached.course.draws]
            checkpoint.write((reached.iteration, *reached[2:]), shape, only_if_due)

    with progress_bar(reached.course.iterations, progress) as bar:
        bar.update(reached.iteration)
        try:
            while True:
                if (start := reached.iteration) == reached.course.iterations:
                    if (course := longer(reached.course, reached.records)) is None:
                        return reached
                    reached, bar.total = lengthened(reached, course), course.iterations
                reached = one_stretch(*reached)
                warming = reached.iteration < reached.course.schedule.warmup
                bar.set_description("warm-up" if warming else "sampling", False)
                bar.update(reached.iteration - start)
                write(only_if_due=True)
        finally:
            write(only_if_due=False)


def lengthened(reached: Reached, course: Course) -> Reached:
    """With what this course would have kept so far. Its spacings are multiples of the old ones."""
    old, new = reached.course.schedule, course.schedule
    records = _allocate(take(reached.records, 0), len(reached.states), course)

    def copy(every: int, table: Any, values: Any) -> None:
        table[:, : values.shape[1] // every] = values[:, every - 1 :: every]

    jax.tree.map(partial(copy, new.thin // old.thin), records[:-1], reached.records[:-1])
    every = new.thin * new.path_thin // (old.thin * old.path_thin)
    copy(every, records.paths, reached.records.paths)
    return reached._replace(course=course, records=records)


def restored(checkpoint: Checkpoint, fresh: Reached) -> Reached:
    if checkpoint.shape:
        course = Course(Schedule(*checkpoint.shape[1:4]), checkpoint.shape[4])
        fresh = fresh if course == fresh.course else lengthened(fresh, course)
    iteration, states, records = checkpoint.restore((fresh.iteration, *fresh[2:]))
    return Reached(int(iteration), fresh.course, states, records)


def _stretch(chains: Sequence[Chain], course: Course, batched: bool) -> tuple[int, tuple[int, int]]:
    """Its iterations, and its room for draws and paths."""
    values = min(STRETCH_VALUES, BATCH_VALUES // len(chains)) if batched else STRETCH_VALUES
    path_size = len(chains[0].data.y) * math.prod(chains[0].model.state_shape)
    stretch = int(np.clip(values // path_size, *STRETCH_LIMITS))
    if not batched:  # one chain's room is small, and so one program serves any counts
        return stretch, (stretch, stretch)
    most = math.ceil(stretch / (course.schedule.thin * course.schedule.path_thin))
    return stretch, (min(stretch, course.draws + 1), min(most, course.paths))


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


def _allocate(blank: Records, chains: int, course: Course) -> Records:
    def table(rows: int, like: Array) -> np.ndarray:
        return np.zeros((chains, rows, *like.shape[1:]), like.dtype)

    per_draw = jax.tree.map(partial(table, course.draws), blank[:-1])
    return Records._make([*per_draw, table(course.paths, blank.paths)])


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
