"""A model as an argument of a compiled program, which is then kept for every equal model."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeVar

import jax

from jaxsv.priors.traced import TracedPriors
from jaxsv.runtime.fingerprints import fingerprint

Node = TypeVar("Node", bound="ByContent")


@dataclass(frozen=True)
class _Shell:
    """A model without its leaves, by which JAX tells one program from another."""

    key: str
    moving: tuple[str, ...]
    rest: "ByContent" = field(compare=False, repr=False)


class ByContent:
    """Its code and attributes tell it from others. Only `TracedPriors` in it are leaves."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_pytree_node(cls, _flatten, _unflatten)


def altered(node: Node, **attributes: object) -> Node:
    """A copy with other attributes, and no checks."""
    new = _copy(node, attributes)
    vars(new).pop("_program_key", None)
    if vars(new).get("_data_sizes", ...) is None:
        del vars(new)["_data_sizes"]
    return new


def keyed(node: Node, behaviour: str) -> Node:
    """A copy that is read just once, however many functions it then passes through."""
    return _copy(node, {"_program_key": _flatten(altered(node))[1].key + behaviour})


def _flatten(node: ByContent) -> tuple[list[TracedPriors | ByContent], _Shell]:
    moving = {k: v for k, v in vars(node).items() if isinstance(v, TracedPriors | ByContent)}
    rest = _copy(node, dict.fromkeys(moving))
    key = vars(rest).get("_program_key") or fingerprint(rest)
    return list(moving.values()), _Shell(key, tuple(moving), rest)


def _unflatten(shell: _Shell, moving: Iterable[TracedPriors | ByContent]) -> ByContent:
    return _copy(shell.rest, dict(zip(shell.moving, moving, strict=True)))


def _copy(node: Node, attributes: dict[str, object]) -> Node:
    new = copy.copy(node)
    vars(new).update(attributes)
    return new
