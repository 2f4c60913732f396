"""Any sampler's chains side by side, for the models that `scalar_kernel` cannot serve.

They share one tuning, so that loop counts which depend on it are the same for every chain. Where
the posterior may have several modes, each keeps its own, and the family's `pool` says what the
pilots share.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.family import family_of
from jaxsv.numerics.batching import map_or_vmap
from jaxsv.numerics.pytrees import select, take
from jaxsv.samplers.base import KernelState, Position, Sampler

WIDTH = 4  # narrow, so that a few chains already use several cores
PILOTS = 8
WARMUP = 250


class BatchState(NamedTuple):
    chains: KernelState  # with a leading axis
    tuning: object  # if they share one, and then they have none of their own

    @property
    def position(self) -> Position:
        return self.chains.position | {"h": jnp.moveaxis(self.chains.position["h"], 0, 1)}

    @property
    def log_weight(self) -> Float[Array, " lanes"] | None:
        return getattr(self.chains, "log_weight", None)


def init(sampler: Sampler, key: PRNGKeyArray, model: Model, data: Data) -> BatchState:
    """Each pilot chain finds its own start. A tuning that they share is the first sound one's."""
    keys = jax.random.split(key, (2, PILOTS))
    own = map_or_vmap(lambda key: sampler.init(key, model, data, {}), keys[0])
    if family_of(model).pool:
        return BatchState(own, None)
    state = BatchState(own._replace(tuning=None), None)
    state = state._replace(tuning=take(own.tuning, jnp.argmax(sound(state))))
    bound = _each(lambda key, chain: sampler.rebound(key, model, data, chain), keys[1], state)
    return BatchState(bound._replace(tuning=None), take(bound.tuning, 0))


def step(
    sampler: Sampler, key: PRNGKeyArray, model: Model, data: Data, state: BatchState
) -> tuple[BatchState, tuple]:
    def one(key: PRNGKeyArray, chain: KernelState) -> tuple[KernelState, tuple]:
        moved, info = sampler.step(key, model, data, chain)
        return moved if state.tuning is None else moved._replace(tuning=None), info

    chains, info = _each(one, jax.random.split(key, len(state.chains.position["h"])), state)
    return state._replace(chains=chains), info


def adapt(
    sampler: Sampler,
    model: Model,
    data: Data,
    state: BatchState,
    info: tuple,
    iteration: Int[Array, ""],
    warmup: Int[Array, ""] | int,
) -> BatchState:
    """A shared tuning learns from each chain's draw in turn, as from one longer chain."""
    if pool := family_of(model).pool:
        tunings = map_or_vmap(
            lambda own: sampler.adapt(model, own[0], own[1], iteration, data, warmup),
            (state.chains, info),
        )
        return BatchState(state.chains._replace(tuning=pool(model, tunings)), None)
    usable = sound(state)

    def learn(lane: Array, tuning: object) -> object:
        chain, rates = take((state.chains, info), lane)
        count, total = iteration * len(usable) + lane, warmup * len(usable)
        new = sampler.adapt(model, chain._replace(tuning=tuning), rates, count, data, total)
        return select(usable[lane], new, tuning)

    return state._replace(tuning=lax.fori_loop(0, len(usable), learn, state.tuning))


def sound(state: BatchState) -> Bool[Array, " lanes"]:
    values = state.chains.position.values()
    return jnp.stack([jax.vmap(jnp.all)(jnp.isfinite(value)) for value in values]).all(axis=0)


def copies(state: BatchState, lanes: Int[Array, " lanes"]) -> BatchState:
    return state._replace(chains=take(state.chains, lanes))


def _each(function: Callable, keys: PRNGKeyArray, state: BatchState) -> Any:
    shared = {} if state.tuning is None else {"tuning": state.tuning}
    return map_or_vmap(
        lambda own: function(own[0], own[1]._replace(**shared)), (keys, state.chains)
    )
