"""Batches: how to run one, and how to keep a branch a branch under `vmap`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Int

from jaxsv.numerics.over_time.recurrences import is_parallel
from jaxsv.numerics.pytrees import Tree


def map_or_vmap(function: Callable[[Any], Tree], batch: Any) -> Tree:
    """One after another on a CPU, where that is no slower and needs less memory; else at once."""
    return jax.vmap(function)(batch) if is_parallel() else jax.lax.map(function, batch)


@custom_vmap
def largest_in_batch(choice: Int[Array, ""]) -> Int[Array, ""]:
    """The identity, but one value for a whole `vmap`: a batched switch would run every branch."""
    return choice


@largest_in_batch.def_vmap
def _(size: int, batched: list[bool], choices: Int[Array, " b"]) -> tuple[Int[Array, ""], bool]:
    return largest_in_batch(jnp.max(choices)), False
