"""Keeping a branch a branch under `vmap`."""

import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Int


@custom_vmap
def largest_in_batch(choice: Int[Array, ""]) -> Int[Array, ""]:
    """The identity, but one value for a whole `vmap`: a batched switch would run every branch."""
    return choice


@largest_in_batch.def_vmap
def _(size: int, batched: list[bool], choices: Int[Array, " b"]) -> tuple[Int[Array, ""], bool]:
    return largest_in_batch(jnp.max(choices)), False
