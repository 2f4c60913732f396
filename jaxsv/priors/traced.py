"""Priors as the arguments of a compiled program, so that other numbers compile nothing."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import PyTree

from jaxsv.numerics.precision import library_of
from jaxsv.priors.base import Numeric
from jaxsv.priors.table import Elementwise, Name, Priors
from jaxsv.runtime.fingerprints import fingerprint, is_ours


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Parts:
    """One of jaxsv's priors, taken apart."""

    numbers: dict[str, PyTree]
    kind: type = field(metadata={"static": True})
    form: tuple[tuple[str, object], ...] = field(metadata={"static": True})


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Whole:
    """A prior from elsewhere, which is part of the program."""

    key: str
    prior: object = field(compare=False)


@jax.tree_util.register_pytree_node_class
class TracedPriors(Mapping[Name, Any]):
    """A pytree whose leaves are the priors' numbers."""

    def __init__(self, names: Iterable[Name], parts: Iterable[_Parts | _Whole]) -> None:
        self._parts = dict(zip(names, parts, strict=True))

    @classmethod
    def of(cls, priors: Priors, dtype: np.dtype) -> Self:
        return cls(priors, (_take_apart(prior, dtype) for prior in priors.values()))

    def tree_flatten(self) -> tuple[list[_Parts | _Whole], tuple[Name, ...]]:
        return list(self._parts.values()), tuple(self._parts)

    @classmethod
    def tree_unflatten(cls, names: tuple[Name, ...], parts: Iterable[_Parts | _Whole]) -> Self:
        return cls(names, parts)

    def __getitem__(self, name: Name) -> Any:
        return _put_together(self._parts[name])

    def __iter__(self) -> Iterator[Name]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    def __hash__(self) -> int:
        return hash(frozenset(self._parts))


def _take_apart(prior: object, dtype: np.dtype) -> _Parts | _Whole:
    def numbers(value: object) -> PyTree:
        if isinstance(value, Numeric):
            return _take_apart(value, dtype)
        return library_of(value).asarray(value, dtype)

    if isinstance(prior := _merged(prior), Elementwise):
        parts = tuple(_take_apart(part, dtype) for part in prior.parts)
        return _Parts({"parts": parts}, Elementwise, ())
    if not (isinstance(prior, Numeric) and is_ours(prior)):
        return _Whole(fingerprint(prior), prior)
    own = {k: numbers(v) for k, v in vars(prior).items() if k not in (*prior._form, "_known")}
    known = {name: numbers(value) for name, value in prior._derive().items()}
    form = tuple((name, getattr(prior, name)) for name in prior._form)
    return _Parts(own | {"_known": known}, type(prior), form)


def _merged(prior: object) -> object:
    """Elements with one family as that family with vector arguments, which is less to compile."""
    if not isinstance(prior, Elementwise) or len(set(map(type, prior.parts))) != 1:
        return prior
    first: Any = prior.parts[0]
    scalar = all(getattr(part, "batch_shape", None) == () for part in prior.parts)
    if not (scalar and is_ours(first)) or first._form:
        return prior
    names = (own.name for own in dataclasses.fields(first))
    return type(first)(*([getattr(part, name) for part in prior.parts] for name in names))


def _put_together(parts: PyTree) -> Any:
    if isinstance(parts, _Whole):
        return parts.prior
    if not isinstance(parts, _Parts):
        return tuple(map(_put_together, parts)) if isinstance(parts, tuple) else parts
    prior: object = object.__new__(parts.kind)  # its numbers were checked when they were given
    vars(prior).update(parts.form, **{k: _put_together(v) for k, v in parts.numbers.items()})
    return prior
