"""Small operations on pytrees of arrays."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

Tree = TypeVar("Tree")
Scalar = Float[Array, ""]
Numbers = Array | np.ndarray  # on a device or on the host


def select(condition: Bool[Numbers, ""], if_true: Tree, if_false: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def in_dtype(tree: Tree, dtype: DTypeLike) -> Tree:
    """With every floating-point array cast."""

    def cast(leaf: Numbers) -> Numbers:
        return leaf.astype(dtype) if jnp.issubdtype(jnp.result_type(leaf), jnp.floating) else leaf

    return jax.tree.map(cast, tree)


def on_device(tree: Tree) -> Tree:
    """Leaf by leaf, since one `device_put` fails on leaves that `vmap` has along different axes."""
    return jax.tree.map(jax.device_put, tree)


def where_rows(condition: Bool[Array, " n"], if_true: Array, if_false: Array) -> Array:
    """`jnp.where`, with the condition along the leading axis."""
    return jnp.where(condition.reshape(-1, *[1] * (if_true.ndim - 1)), if_true, if_false)


def take(tree: Tree, index: int | slice | Numbers | None) -> Tree:
    """Index the leading axis of every leaf. None adds one."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def put(tree: Tree, index: Numbers, rows: Tree) -> Tree:
    """With these rows of every leaf replaced."""
    return jax.tree.map(lambda leaf, new: leaf.at[index].set(new), tree, rows)


def following(values: Array) -> Array:
    """The values one step ahead. The last one is a placeholder.

    XLA would fuse a concatenation into the loop that reads it, and then not vectorise that loop.
    """
    return jax.lax.dynamic_update_slice_in_dim(values, values[1:], 0, 0)


def preceding(values: Array, first: Array) -> Array:
    """The values one step back, with `first` in front."""
    return jnp.concatenate([first[None], values[:-1]])
