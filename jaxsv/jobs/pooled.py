"""A fit with a pooled warm-up: the chains of `sample_chains`, a tile to each core or device."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxsv.inference import runner
from jaxsv.inference.chain import Schedule
from jaxsv.inference.engine import Engine, Job, run_one
from jaxsv.inference.lockstep import pooling
from jaxsv.inference.request import Request
from jaxsv.inference.runner import Pace, Progress
from jaxsv.inference.starts import Chain, chains_for
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.numerics.pytrees import take
from jaxsv.runtime import layout
from jaxsv.runtime.checkpoint import Checkpoint
from jaxsv.runtime.programs import is_plain
from jaxsv.samplers.base import KernelState
from jaxsv.samplers.lockstep.sampler import Lockstep, in_lockstep


def run_pooled(
    model: Model, data: Data, request: Request, show_bar: bool | None, kept: Checkpoint | None
) -> Progress:
    """The result's records have a row for each chain, and its states one for each tile."""
    lockstep = in_lockstep(request.sampler, model, request.chains)
    schedule = pooling.after_pilots(request.first_schedule(model, data))
    shared = chains_for(request.seed, model, lockstep.padded(data), 1, len(data.y))[0]
    keys = pooling.tile_keys(jax.random.key(request.seed), lockstep.tiling()[0])
    pilot_key, run_keys = jax.device_get(list(map(jax.random.key_data, keys)))
    tiles = [shared._replace(start_key=pilot_key, run_key=key) for key in run_keys]

    def longer(_: None, now: Progress) -> Schedule | None:
        brief = now.records._replace(paths=now.records.paths[:, :, :1])
        records = pooling.by_chain(brief, request.chains)
        return request.next_schedule(model, data, now.schedule, records)

    engine = Engine(lockstep, schedule, longer, start=partial(_from_pilots, request.warmup))
    done = run_one(engine, Job(None, tiles), show_bar, kept)
    return done._replace(
        schedule=done.schedule._replace(warmup=request.warmup),
        records=pooling.by_chain(done.records, request.chains),
    )


def _from_pilots(
    warmup: int, lockstep: Any, tiles: Sequence[Chain], schedule: Schedule, _: object, pace: Pace
) -> Progress:
    given = _warm_up, lockstep, np.int32(warmup)
    if not pace.widths and is_plain():
        shapes = layout.compile_ahead(*given, tiles[0])
        one = jax.tree.map(lambda all: jax.ShapeDtypeStruct(all.shape[1:], all.dtype), shapes)
        runner.compile_loop(lockstep, pace, tiles[0], schedule, one)
    first = jax.device_get(layout.spread(*given, tiles[:1])[0])
    states = [take(first, index) for index in range(len(tiles))]
    return runner.at_start(lockstep, tiles, schedule, states, pace)


def _warm_up(lockstep: Lockstep, warmup: np.int32, tile: Chain) -> KernelState:
    return lockstep.warm_up(jax.random.wrap_key_data(tile.start_key), tile.model, tile.data, warmup)
