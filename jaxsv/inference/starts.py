"""Where a chain begins: afresh, or where a chain on nearly the same days ended."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.handling import for_tracing
from jaxsv.models.padding import extended
from jaxsv.numerics.pytrees import Numbers, take
from jaxsv.runtime.programs import program
from jaxsv.samplers.base import KernelState, Sampler, WarmStart


class Chain(NamedTuple):
    start_key: Array  # keys as plain numbers
    run_key: Array
    model: Model
    data: Data
    last: np.int32  # the series' last step, which padding may follow
    age: np.int32  # the warm-up that an inherited tuning has had


class InheritedStart(NamedTuple):
    carried: WarmStart  # with as many days as the chain's data
    known: Int[Numbers, ""]  # how many of them the earlier chain had


def chains_for(
    seed: int, model: Model, data: Data, count: int, length: int, age: int | None = None
) -> list[Chain]:
    """`age` is an inherited tuning's warm-up. With one, the keys also depend on the length."""
    salt = None if age is None else length
    keys = np.asarray(_chain_keys(np.int64(seed), count, salt))
    shared = for_tracing(model, data.y.dtype), data, np.int32(length - 1), np.int32(age or 0)
    return [Chain(start, run, *shared) for start, run in zip(*keys, strict=True)]


def begin(sampler: Sampler, _: object, run: tuple[Chain, InheritedStart | None]) -> KernelState:
    chain, inheritance = run
    key = jax.random.wrap_key_data(chain.start_key)
    if inheritance is None:
        return sampler.init(key, chain.model, chain.data, {})
    return sampler.resume(
        key, chain.model, chain.data, inheritance.carried, jnp.asarray(inheritance.known)
    )


def carried_by(sampler: Sampler, chain: Chain, state: KernelState) -> WarmStart:
    """Where a chain ended, as NumPy arrays without any padding."""
    carried = sampler.carried(chain.model, jax.device_get(state))
    return carried._replace(daily=take(carried.daily, slice(chain.last + 1)))


def inherit(carried: WarmStart, chain: Chain, known: int, dropped: int = 0) -> InheritedStart:
    """For a chain whose data lack the first `dropped` of the `known` days."""

    def cast(values: Any) -> np.ndarray:
        return np.asarray(values, chain.data.y.dtype)

    daily = {k: extended(v[dropped:known], len(chain.data.y)) for k, v in carried.daily.items()}
    return InheritedStart(
        jax.tree.map(cast, carried._replace(daily=daily)), np.array(known - dropped, np.int32)
    )


@program("chains")
def _chain_keys(seed: np.int64, chains: int, salt: int | None) -> Array:
    """Each chain's two keys, as `sample` derives them."""
    key = jax.random.key(seed)
    key = key if salt is None else jax.random.fold_in(key, salt)
    return jax.random.key_data(
        jax.vmap(jax.random.split, out_axes=1)(jax.random.split(key, chains))
    )
