"""The user's priors, checked and frozen."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.priors import Fixed, Prior
from jaxsv.runtime.fingerprints import fingerprint, is_ours

Name = str | tuple[str, ...]  # a tuple names parameters that share a joint prior
Priors = Mapping[Name, Any]


@dataclass(frozen=True)
class Elementwise:
    """A prior for each element of a vector."""

    parts: tuple[Prior, ...]

    def log_prob(self, value: Float[Array, " r"]) -> Float[Array, " r"]:
        return jnp.stack([part.log_prob(value[i]) for i, part in enumerate(self.parts)])

    def __repr__(self) -> str:
        return repr(list(self.parts))


class PriorTable(Mapping[Name, Any]):
    """Priors by parameter name, frozen and hashable: compiled programs are cached by model."""

    def __init__(self, given: Priors | None = None) -> None:
        if not isinstance(given, Mapping | None):
            raise TypeError(f"priors must be a dict from parameter names to priors, not {given!r}.")
        self._priors = {name: _frozen(name, prior) for name, prior in (given or {}).items()}

    def __getitem__(self, name: Name) -> Any:
        return self._priors[name]

    def __iter__(self) -> Iterator[Name]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __hash__(self) -> int:
        return hash(frozenset(self._priors))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PriorTable) and fingerprint(self) == fingerprint(other)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return PriorTable, (self._priors,)

    def __repr__(self) -> str:
        return repr(self._priors)


def _frozen(name: Name, prior: Any) -> Prior | Fixed:
    if isinstance(prior, list | tuple):
        if any(isinstance(part, Fixed) for part in prior):
            raise ValueError(f"Fix all of {name!r} or none of it, as in Fixed([0.98, 0.5]).")
        return Elementwise(tuple(_frozen(name, part) for part in prior))  # type: ignore[misc]
    if isinstance(prior, type) or not isinstance(prior, Prior | Fixed):
        raise TypeError(
            f"The prior for {name!r} must have a log_prob method, as those in jaxsv.priors do, "
            f"or be priors.Fixed(value); got {prior!r}."
        )
    # A copy, so that changing the original cannot leave a stale program in the cache.
    return prior if is_own(prior) else copy.deepcopy(prior)


def is_own(prior: Prior | Fixed) -> bool:
    return all(map(is_ours, parts_of(prior)))


def parts_of(prior: object) -> tuple[Any, ...]:
    """The prior of each element, or the one that they share."""
    return prior.parts if isinstance(prior, Elementwise) else (prior,)
