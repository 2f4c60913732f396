"""Many posteriors of one model, in batches that share a compiled program."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

from jaxsv.inference import runner
from jaxsv.inference.chain import Schedule, working_size
from jaxsv.inference.lockstep import lanes
from jaxsv.inference.runner import Progress
from jaxsv.inference.starts import Chain
from jaxsv.models.base import Model
from jaxsv.numerics.over_time.recurrences import is_parallel
from jaxsv.runtime import devices, layout
from jaxsv.runtime.memory import check_working, working_bytes
from jaxsv.samplers.base import Sampler

Label = TypeVar("Label")

MAX_CHAINS = 1024  # on one accelerator
CHAINS_A_CORE = 16


def batch_limit(model: Model, days: int, chains: int) -> int:
    """How many posteriors with so many chains each are worth running at once, and fit."""
    check_working(each := chains * working_size(model, days), "One series", "chains")
    count = len(devices.in_use())
    if is_parallel():
        most = MAX_CHAINS * count
    else:
        most = CHAINS_A_CORE * (count if layout.is_batched() else devices.usable_cores())
    return min(math.ceil(most / chains), int(working_bytes() // (8 * each)))


def run_many(
    sampler: Sampler,
    posteriors: Iterable[tuple[Label, list[Chain]]],
    schedule: Schedule,
    longer: Callable[[Label, Progress], Schedule | None],
    room: int,
) -> Iterator[tuple[Label, Progress]]:
    """Each posterior's finished chains, in no set order. All have chains of one form and number.

    A batch has `room` posteriors. Those for which `longer` has a new schedule wait for others that
    need the same one, and then run on together in the first batch's program.
    """
    waiting: dict[tuple[int, Schedule], list[tuple[Label, Progress]]] = defaultdict(list)

    def run(labels: Sequence[Label], now: Progress) -> Iterator[tuple[Label, Progress]]:
        now, each = runner.run_chains(sampler, now, False), len(now.chains) // len(labels)
        for index, label in enumerate(labels):
            part = now.part(slice(index * each, (index + 1) * each))
            if new := longer(label, part):
                waiting[part.iteration, new].append((label, runner.lengthened(part, new)))
            else:
                yield label, part

    def run_on(least: int) -> Iterator[tuple[Label, Progress]]:
        while full := [key for key, group in waiting.items() if len(group) >= least]:
            labels, parts = zip(*waiting.pop(min(full)), strict=True)
            yield from run(labels, runner.joined(parts))

    pace, remaining, room = None, iter(posteriors), layout.agreed(room)
    while batch := list(islice(remaining, room)):
        chains = [chain for _, own in batch for chain in own]
        as_lanes = lanes.are_faster(sampler, chains[0].model)
        pace = pace or runner.pace_for(sampler, chains, schedule, as_lanes)
        yield from run(
            [label for label, _ in batch], runner.start_chains(sampler, chains, schedule, pace=pace)
        )
        yield from run_on(math.ceil(room / 4))
    yield from run_on(1)
