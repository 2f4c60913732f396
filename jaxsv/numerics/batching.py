"""Batches: how to run one, and how to keep a branch a branch under `vmap`."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap, sequential_vmap
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Array, Shaped

from jaxsv.numerics.over_time.recurrences import is_parallel
from jaxsv.numerics.pytrees import Tree, select, take

BATCH_VALUES = 250_000_000  # 2 GB in float64


def map_or_vmap(function: Callable[[Any], Tree], batch: Any) -> Tree:
    """One after another on a CPU, where that is no slower and needs less memory; else at once."""
    return jax.vmap(function)(batch) if is_parallel() else jax.lax.map(function, batch)


def map_in_batches(function: Callable[[Any], Tree], batch: Any, each: int) -> Tree:
    """`map_or_vmap`, with as many elements at once as fit if `each` takes so many values."""
    if not is_parallel():
        return jax.lax.map(function, batch)
    count = len(jax.tree.leaves(batch)[0])
    rounds = math.ceil(count / max(BATCH_VALUES // each, 1))
    # Equal batches share one body, where a remainder would compile it again.
    places = np.resize(np.arange(count), (rounds, math.ceil(count / rounds)))
    found = jax.lax.map(jax.vmap(function), take(batch, places))
    return jax.tree.map(lambda values: values.reshape(-1, *values.shape[2:])[:count], found)


def either(condition: Array, if_true: Callable[[], Tree], if_false: Callable[[], Tree]) -> Tree:
    """`cond` on a CPU. An accelerator computes both, so as not to wait for the host's choice."""
    if is_parallel():
        return select(condition, if_true(), if_false())
    return jax.lax.cond(condition, if_true, if_false)


def in_turn_under_vmap(function: Callable[..., Tree], *arguments: Any) -> Tree:
    """Call a function such that any `vmap` around the call makes it once for each element."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)

    @sequential_vmap  # what the function closes over may be batched too, so it is an argument
    def call(constants: list, leaves: list) -> list:
        return jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, constants))(*leaves)

    found = call(list(traced.consts), jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shapes), found)


@custom_vmap
def largest_in_batch(choice: Shaped[Array, ""]) -> Shaped[Array, ""]:
    """The identity, but one value for a whole `vmap`: a batched switch would run every branch."""
    return choice


@largest_in_batch.def_vmap
def _(size: int, batched: list[bool], choices: Shaped[Array, " b"]) -> tuple[Array, bool]:
    return largest_in_batch(jnp.max(choices)), False
