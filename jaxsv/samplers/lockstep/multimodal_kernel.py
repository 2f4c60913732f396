"""Chains that each keep a tuning of their own, since the posterior may have several modes.

The family's `pool` says what the pilots share. A superchain then takes its pilot's tuning.
"""

import jax
from jaxtyping import Array, Int, PRNGKeyArray

from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.registry import supplied
from jaxsv.numerics.batching import map_or_vmap
from jaxsv.samplers.base import Sampler
from jaxsv.samplers.lockstep.generic_kernel import PILOTS, WARMUP, WIDTH, BatchState, copies, sound

__all__ = ["WARMUP", "WIDTH", "adapt", "copies", "init", "sound", "step"]


def init(sampler: Sampler, key: PRNGKeyArray, model: Model, data: Data) -> BatchState:
    keys = jax.random.split(key, PILOTS)
    return BatchState(map_or_vmap(lambda key: sampler.init(key, model, data, {}), keys), None)


def step(
    sampler: Sampler, key: PRNGKeyArray, model: Model, data: Data, state: BatchState
) -> tuple[BatchState, tuple]:
    given = jax.random.split(key, len(state.chains.position["h"])), state.chains
    chains, info = map_or_vmap(lambda own: sampler.step(own[0], model, data, own[1]), given)
    return BatchState(chains, None), info


def adapt(
    sampler: Sampler,
    model: Model,
    data: Data,
    state: BatchState,
    info: tuple,
    iteration: Int[Array, ""],
    warmup: Int[Array, ""] | int,
) -> BatchState:
    def alone(own: tuple) -> object:
        return sampler.adapt(model, own[0], own[1], iteration, data, warmup)

    tunings = map_or_vmap(alone, (state.chains, info))
    pool = supplied(model, "pool", lambda model, tunings: tunings)
    return BatchState(state.chains._replace(tuning=pool(model, tunings)), None)
