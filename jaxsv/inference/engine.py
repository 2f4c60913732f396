"""The one engine. A fit, an update, a panel, a study and a backtest's windows are lists of jobs.

It lays their chains out in batches that share a program, runs them in stretches, has each job
judged, and runs on those that fall short.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar

from jaxsv.inference import runner
from jaxsv.inference.chain import Schedule, working_size
from jaxsv.inference.runner import Pace, Progress
from jaxsv.inference.starts import Chain, InheritedStart
from jaxsv.models.base import Model
from jaxsv.numerics.over_time.recurrences import is_parallel
from jaxsv.runtime import devices, layout
from jaxsv.runtime.checkpoint import Checkpoint
from jaxsv.runtime.memory import check_working, working_bytes
from jaxsv.runtime.progress import tracked
from jaxsv.samplers.base import Sampler

Label = TypeVar("Label")
Start = Callable[[Sampler, Sequence[Chain], Schedule, Sequence[InheritedStart], Pace], Progress]

MAX_CHAINS = 1024  # on one accelerator
CHAINS_A_CORE = 16


class Job(NamedTuple, Generic[Label]):
    """The chains of one posterior, and where they begin if not afresh."""

    label: Label
    chains: Sequence[Chain]
    inherited: Sequence[InheritedStart] = ()


@dataclass
class Engine(Generic[Label]):
    """`longer` gives a job that has finished its schedule a new one, if it is to run on."""

    sampler: Sampler
    schedule: Schedule
    longer: Callable[[Label, Progress], Schedule | None] = lambda *_: None
    room: int = 1  # the jobs in a batch
    pace: Pace | None = None  # by default the one that suits the first batch
    start: Start | None = None
    watch: Callable[[Progress], None] = lambda _: None  # at a batch's start, and each stretch's end

    is_many: bool = True  # whether there may be several posteriors, to run as lanes

    def run(self, jobs: Iterable[Job[Label]]) -> Iterator[tuple[Label, Progress]]:
        """Each job's finished chains, in no set order. All have chains of one form and number.

        Those that run on wait for others with the same new schedule, and then go together.
        """
        waiting: dict[tuple[int, Schedule], list[tuple[Label, Progress]]] = defaultdict(list)

        def finish(labels: Sequence[Label], now: Progress) -> Iterator[tuple[Label, Progress]]:
            self.watch(now)
            while now.iteration < now.schedule.iterations:
                self.watch(now := runner.run_stretch(self.sampler, now))
            each = len(now.chains) // len(labels)
            for index, label in enumerate(labels):
                part = now.part(slice(index * each, (index + 1) * each))
                if new := self.longer(label, part):
                    waiting[part.iteration, new].append((label, runner.lengthened(part, new)))
                else:
                    yield label, part

        def run_on(least: int) -> Iterator[tuple[Label, Progress]]:
            while full := [key for key, group in waiting.items() if len(group) >= least]:
                labels, parts = zip(*waiting.pop(min(full)), strict=True)
                yield from finish(labels, runner.joined(parts))

        remaining, room, pace = iter(jobs), layout.agreed(self.room), self.pace
        while batch := list(islice(remaining, room)):
            chains = [chain for job in batch for chain in job.chains]
            inherited = [own for job in batch for own in job.inherited]
            pace = pace or runner.pace_for(self.sampler, chains, self.schedule, self.is_many)
            given = self.sampler, chains, self.schedule, inherited, pace
            labels = [job.label for job in batch]
            yield from finish(labels, (self.start or runner.start_chains)(*given))
            busy = 1 if pace.widths else math.ceil(devices.usable_cores() / len(batch[0].chains))
            yield from run_on(max(math.ceil(room / 4), min(busy, room)))
        yield from run_on(1)


def run_one(
    engine: Engine[None], job: Job[None], show_bar: bool | None, kept: Checkpoint | None = None
) -> Progress:
    """A lone job, whose bar and checkpoint go by its iterations."""
    start = engine.start or runner.start_chains
    with tracked(show_bar, kept) as tracker:

        def begin(*given: Any) -> Progress:
            return _restored(kept, start(*given)) if kept else start(*given)

        def watch(now: Progress) -> None:
            label = "warm-up" if now.iteration < now.schedule.warmup else "sampling"
            tracker.show(now.iteration, now.schedule.iterations, label)
            tracker.keep(lambda: (now.saved, [len(now.chains[0].data.y), *now.schedule]))

        return next(replace(engine, start=begin, watch=watch, is_many=False).run([job]))[1]


def batch_limit(model: Model, days: int, chains: int) -> int:
    """How many jobs with so many chains each are worth running at once, and fit."""
    check_working(each := chains * working_size(model, days), "One series", "chains")
    count = len(devices.in_use())
    if is_parallel():
        most = MAX_CHAINS * count
    else:
        most = CHAINS_A_CORE * (count if layout.is_batched() else devices.usable_cores())
    return min(math.ceil(most / chains), int(working_bytes() // (8 * each)))


def _restored(kept: Checkpoint, fresh: Progress) -> Progress:
    if kept.shape and (schedule := Schedule(*kept.shape[1:])) != fresh.schedule:
        fresh = runner.lengthened(fresh, schedule)
    iteration, states, records = kept.restore(fresh.saved, fresh)
    return fresh._replace(iteration=int(iteration), states=states, records=records)
