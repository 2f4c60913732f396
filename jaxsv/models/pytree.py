"""A model as a pytree, and as an argument of a compiled program that is kept for equal models."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.tree_util import PyTreeDef

from jaxsv.priors.table import PriorTable
from jaxsv.priors.traced import TracedPriors
from jaxsv.runtime.fingerprints import fingerprint

Node = TypeVar("Node", bound="ByContent")

BOOKKEEPING = ("_program_key", "_places")
PLAIN = (type(None), bool, int, float, str, PriorTable)  # attributes that cannot hold an array


class _Places(NamedTuple):
    """Where an attribute has the arrays that are the model's leaves."""

    structure: PyTreeDef
    indices: tuple[int, ...]

    def taken(self, value: object) -> list:
        leaves = self.structure.flatten_up_to(value)
        return [leaves[index] for index in self.indices]

    def filled(self, value: object, arrays: Iterable) -> object:
        leaves = self.structure.flatten_up_to(value)
        for index, array in zip(self.indices, arrays, strict=True):
            leaves[index] = array
        return self.structure.unflatten(leaves)


@dataclass(frozen=True)
class _Shell:
    """A model without its leaves, by which JAX tells one program from another."""

    key: str
    moving: tuple[str, ...]
    rest: "ByContent" = field(compare=False, repr=False)


class ByContent:
    """Its code and attributes tell it from others.

    Its leaves are the floating-point JAX arrays within its attributes, and any `TracedPriors`.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_pytree_node(cls, _flatten, _unflatten)

    def _can_be_traced(self, key: str) -> bool:
        """Whether it works with its arrays traced. `key` stands for all but their values."""
        return True


def altered(node: Node, **attributes: object) -> Node:
    """A copy with other attributes, and no checks."""
    new = _copy(node, attributes)
    for name in BOOKKEEPING:
        vars(new).pop(name, None)
    if vars(new).get("_data_sizes", ...) is None:
        del vars(new)["_data_sizes"]
    return new


def keyed(node: Node, behaviour: Callable[[Node], str]) -> Node:
    """A copy that is read just once, however many functions it then passes through.

    Its arrays that are not yet traced stay constants, which a user's code may look at.
    """
    new = _copy(bare := altered(node), {"_places": _find_places(bare, _is_tracer)})
    key = vars(new)["_program_key"] = _flatten(new)[1].key
    return _copy(new, {"_program_key": key + behaviour(new)})


def _is_tracer(leaf: object) -> bool:
    return isinstance(leaf, jax.core.Tracer)


def _is_weight(leaf: object) -> bool:
    floating = isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jnp.inexact)
    return floating or _is_tracer(leaf)


def _find_places(node: ByContent, is_leaf: Callable[[object], bool]) -> dict[str, _Places]:
    found = {}
    for name, value in vars(node).items():
        if not isinstance(value, (*PLAIN, TracedPriors, ByContent)) and name != "_data_sizes":
            try:
                leaves, structure = jax.tree.flatten(value)
            except (TypeError, ValueError):  # as for a dict whose keys cannot be sorted
                continue
            if indices := tuple(index for index, leaf in enumerate(leaves) if is_leaf(leaf)):
                found[name] = _Places(structure, indices)
    return found


def _flatten(node: ByContent) -> tuple[list, _Shell]:
    """JAX may put any object in a leaf's place, so a model that it has rebuilt keeps its places."""
    if (places := vars(node).get("_places")) is not None:
        return _split(node, places)
    leaves, shell = _split(node, places := _find_places(node, _is_weight))
    if places and not _copy(node, {"_places": places})._can_be_traced(shell.key):
        return _split(node, _find_places(node, _is_tracer))
    return leaves, shell


def _split(node: ByContent, places: dict[str, _Places]) -> tuple[list, _Shell]:
    own = vars(node)
    moving: dict[str, Any] = {
        k: v for k, v in own.items() if isinstance(v, TracedPriors | ByContent)
    }
    blanks = {k: where.filled(own[k], [0] * len(where.indices)) for k, where in places.items()}
    rest = _copy(node, dict.fromkeys(moving) | blanks)
    moving |= {name: where.taken(own[name]) for name, where in places.items()}
    if not (key := own.get("_program_key")):
        key = fingerprint(altered(rest)) + "".join(str(where.indices) for where in places.values())
    if places:
        vars(rest)["_places"] = places
    return list(moving.values()), _Shell(key, tuple(moving), rest)


def _unflatten(shell: _Shell, moving: Iterable) -> ByContent:
    own, values = vars(shell.rest), dict(zip(shell.moving, moving, strict=True))
    for name, where in own.get("_places", {}).items():
        values[name] = where.filled(own[name], values[name])
    return _copy(shell.rest, values)


def _copy(node: Node, attributes: dict[str, object]) -> Node:
    new = copy.copy(node)
    vars(new).update(attributes)
    return new
