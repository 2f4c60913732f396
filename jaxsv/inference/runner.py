"""A batch of chains, run from Python in short stretches so that progress shows and Ctrl-C works."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxsv.inference.chain import Records, Schedule, Span, advance
from jaxsv.inference.lockstep import lanes
from jaxsv.inference.starts import Chain, InheritedStart, begin
from jaxsv.numerics.pytrees import take
from jaxsv.runtime import layout
from jaxsv.runtime.memory import release_freed
from jaxsv.runtime.programs import is_plain
from jaxsv.samplers.base import KernelState, Sampler, State
from jaxsv.samplers.lockstep.sampler import Lockstep

STRETCH_VALUES = 1_000_000  # a stretch's iterations times the size of the path
BATCH_VALUES = 200_000_000  # the same for all the chains of a batch
STRETCH_LIMITS = (10, 500)
LARGE_BYTES = 200_000_000


class Pace(NamedTuple):
    """How chains are laid out and cut into stretches. That decides their program."""

    widths: tuple[int, ...]  # the sizes that a batch may have, rising; none for a chain to a thread
    as_lanes: bool
    stretch: int  # the iterations between two returns to Python
    capacity: tuple[int, int]  # the room for a stretch's draws and paths
    recent: int | None  # how many of a path's last days are kept, if not all

    def width(self, count: int) -> int | None:
        """The least that holds so many chains, or else the largest."""
        return next((own for own in self.widths if own >= count), max(self.widths, default=None))

    def settings(self, sampler: Sampler) -> tuple:
        return sampler, self.capacity, self.recent


class Progress(NamedTuple):
    """Where the chains are. The NumPy records have a row a chain, with room for the whole run."""

    chains: Sequence[Chain]
    schedule: Schedule
    iteration: int
    states: list[KernelState]
    records: Records
    pace: Pace

    @property
    def saved(self) -> tuple[int, list[KernelState], Records]:
        """What a checkpoint holds."""
        return self.iteration, self.states, self.records

    def part(self, which: slice) -> "Progress":
        own = take(self.records, which)
        return self._replace(chains=self.chains[which], states=self.states[which], records=own)


def joined(parts: Sequence[Progress]) -> Progress:
    """Chains that are at one iteration of one schedule."""
    if len(parts) == 1:
        return parts[0]
    return parts[0]._replace(
        chains=[chain for part in parts for chain in part.chains],
        states=[state for part in parts for state in part.states],
        records=jax.tree.map(lambda *own: np.concatenate(own), *(part.records for part in parts)),
    )


def pace_for(
    sampler: Sampler,
    chains: Sequence[Chain],
    schedule: Schedule,
    many: bool = False,
    recent: int | None = None,
) -> Pace:
    """It serves fewer chains too, and any longer schedule. `many` is for several posteriors."""
    as_lanes = many and lanes.are_faster(sampler, chains[0].model)
    widths = (len(chains),) if as_lanes or layout.is_batched() else ()
    values = min(STRETCH_VALUES, BATCH_VALUES // max(widths, default=1))
    path_size = len(chains[0].data.y) * math.prod(chains[0].model.state_shape)
    if isinstance(sampler, Lockstep):
        path_size *= sampler.tiling()[1]
    stretch = paths = int(np.clip(values // path_size, *STRETCH_LIMITS))
    if widths or recent:  # else one chain's room is small, and so one program serves any counts
        paths = math.ceil(stretch / (schedule.thin * schedule.path_thin))
    return Pace(widths, as_lanes, stretch, (stretch, paths), recent)


def start_chains(
    sampler: Sampler,
    chains: Sequence[Chain],
    schedule: Schedule,
    inherited: Sequence[InheritedStart],
    pace: Pace,
) -> Progress:
    """Find each chain's first state, and allocate the records. The data must share a shape."""
    runs = [*zip_longest(chains, inherited)]
    compile_ahead(sampler, pace, runs[0], schedule)

    def finish(_: int, state: Any) -> KernelState:
        return lanes.as_lane(state) if pace.as_lanes else state

    states = layout.spread(begin, sampler, (), runs, finish, pace.width(len(runs)))
    return at_start(sampler, chains, schedule, states, pace)


def compile_ahead(
    sampler: Sampler, pace: Pace, run: tuple[Chain, InheritedStart | None], schedule: Schedule
) -> Records | None:
    """Unless the run is batched, trace its loop while the search for its start compiles."""
    if pace.widths or not is_plain():
        return None
    shapes = layout.compile_ahead(begin, sampler, (), run)
    return compile_loop(sampler, pace, run[0], schedule, shapes)


def compile_loop(
    sampler: Sampler, pace: Pace, chain: Chain, schedule: Schedule, shapes: KernelState
) -> Records:
    """Returns the shapes of a stretch's records."""
    given = pace.settings(sampler), (schedule, 0, 0), (chain, shapes)
    return layout.compile_ahead(_proceed, *given)[1]


def at_start(
    sampler: Sampler,
    chains: Sequence[Chain],
    schedule: Schedule,
    states: list[KernelState],
    pace: Pace,
) -> Progress:
    """Chains at their first states, with room for their records."""
    # An empty stretch waits for the loop to compile, before the bar starts its clock.
    empty = pace.settings(sampler), (schedule, 0, 0), [(chains[0], states[0])]
    blank = jax.device_get(layout.spread(_proceed, *empty, width=pace.width(len(chains)))[0][1])
    blank = blank._replace(paths=blank.paths[:, : max(chain.last for chain in chains) + 1])
    records = _allocate(blank, len(chains), schedule)
    if records.paths.nbytes > LARGE_BYTES:
        release_freed()
    return Progress(chains, schedule, 0, states, records, pace)


def lengthened(now: Progress, new: Schedule) -> Progress:
    """With what a new schedule would have kept so far. Its spacings are multiples of the old."""
    old, records = now.schedule, _allocate(take(now.records, 0), len(now.states), new)

    def copy(every: int, table: Any, values: Any) -> None:
        table[:, : values.shape[1] // every] = values[:, every - 1 :: every]

    jax.tree.map(partial(copy, new.thin // old.thin), records[:-1], now.records[:-1])
    copy(new.thin * new.path_thin // (old.thin * old.path_thin), records.paths, now.records.paths)
    return now._replace(schedule=new, records=records)


def run_stretch(sampler: Sampler, now: Progress) -> Progress:
    stop = min(now.iteration + now.pace.stretch, now.schedule.iterations)
    span = now.schedule, now.iteration, stop

    def keep(index: int, result: tuple[State, Records]) -> State:
        _keep(now.records, result[1], index, *span)
        return result[0]

    runs = list(zip(now.chains, now.states, strict=True))
    width = now.pace.width(len(runs))
    states = layout.spread(_proceed, now.pace.settings(sampler), span, runs, keep, width)
    return now._replace(iteration=stop, states=states)


def _proceed(settings: tuple, span: Span, run: tuple[Chain, State]) -> tuple[State, Records]:
    (sampler, capacity, recent), (chain, state) = settings, run
    if isinstance(state, lanes.LaneState):
        state, records = lanes.proceed(sampler, capacity, span, chain, state)
    else:
        given = jax.random.wrap_key_data(chain.run_key), chain.model, chain.data, state
        state, records = advance(sampler, *given, *span, capacity, chain.last, chain.age)
    if recent:
        paths = lax.dynamic_slice_in_dim(records.paths, chain.last + 1 - recent, recent, 1)
        records = records._replace(paths=paths)
    return state, records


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
