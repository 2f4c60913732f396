"""Parameters, their priors, and the flat unconstrained vector that samplers move."""

import copy
import dataclasses
import difflib
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.models.supports import Interval
from jaxsv.priors import Fixed, Prior

Params = dict[str, Array]
Coordinates = Float[Array, " d"]


@dataclass(frozen=True)
class Parameter:
    """A model's parameter: where it lives, and its default prior."""

    support: Interval
    prior: Prior | Fixed
    shape: tuple[int, ...] = ()


class PriorTable(Mapping[str, Prior | Fixed]):
    """Priors by parameter name, frozen and hashable: compiled programs are cached by model."""

    def __init__(self, given: Mapping[str, Prior | Fixed] | None = None) -> None:
        if not isinstance(given, Mapping | None):
            raise TypeError(f"priors must be a dict from parameter names to priors, not {given!r}.")
        self._priors: dict[str, Prior | Fixed] = {}
        for name, prior in (given or {}).items():
            if isinstance(prior, type) or not isinstance(prior, Prior | Fixed):
                raise TypeError(
                    f"The prior for {name!r} must have a log_prob method, as those in jaxsv.priors "
                    f"do, or be priors.Fixed(value); got {prior!r}."
                )
            # A copy, so that changing the original cannot leave a stale program in the cache.
            self._priors[name] = prior if _is_ours(prior) else copy.deepcopy(prior)
        self._key = frozenset(
            (name, prior if _is_ours(prior) else id(prior)) for name, prior in self._priors.items()
        )

    def __getitem__(self, name: str) -> Prior | Fixed:
        return self._priors[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PriorTable) and self._key == other._key

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return PriorTable, (self._priors,)

    def __repr__(self) -> str:
        return repr(self._priors)


class ParameterSpace:
    """A model's parameters under the user's priors. Fixed ones take no coordinate."""

    def __init__(
        self, defaults: Mapping[str, Parameter], chosen: Mapping[str, Prior | Fixed]
    ) -> None:
        check_names(chosen, defaults, "There is a prior for")
        self.parameters = {
            name: _with_prior(name, parameter, chosen.get(name, parameter.prior))
            for name, parameter in defaults.items()
        }
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, parameter in self.parameters.items():
            if not isinstance(parameter.prior, Fixed):
                self.slices[name] = slice(self.size, self.size + math.prod(parameter.shape))
                self.size = self.slices[name].stop

    def constrain(self, coordinates: Coordinates) -> tuple[Params, Float[Array, ""]]:
        """The parameters at these coordinates, and the map's log Jacobian."""
        params, log_jacobian = {}, jnp.zeros((), coordinates.dtype)
        for name, parameter in self.parameters.items():
            if isinstance(parameter.prior, Fixed):
                value = jnp.asarray(parameter.prior.value, coordinates.dtype)
                params[name] = jnp.broadcast_to(value, parameter.shape)
            else:
                free = coordinates[self.slices[name]].reshape(parameter.shape)
                params[name], stretch = parameter.support.constrain(free)
                log_jacobian += stretch
        return params, log_jacobian

    def log_prior(self, params: Params) -> Float[Array, ""] | float:
        """The log prior density of those of `params` that are not fixed."""
        priors = ((self.parameters[name].prior, value) for name, value in params.items())
        return sum(
            jnp.sum(prior.log_prob(value)).astype(value.dtype)
            for prior, value in priors
            if not isinstance(prior, Fixed)
        )

    def unconstrain(self, params: Mapping[str, Any], dtype: Any) -> Coordinates:
        """The coordinates of `params`. One that is absent or out of range starts at zero."""
        pieces = [jnp.zeros(0, dtype)]
        for name in self.slices:
            support, shape = self.parameters[name].support, self.parameters[name].shape
            value = jnp.broadcast_to(jnp.asarray(params.get(name, jnp.nan), dtype), shape)
            pieces.append(support.unconstrain(value).ravel())
        coordinates = jnp.concatenate(pieces)
        return jnp.where(jnp.isfinite(coordinates), coordinates, 0)


def check_names(given: Collection[str], known: Collection[str], complaint: str) -> None:
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            raise ValueError(
                f"{complaint} {name!r}, but the model's parameters are {', '.join(known)}."
                + (f" Did you mean {close[0]!r}?" if close else "")
            )


def _is_ours(prior: Prior | Fixed) -> bool:
    return type(prior).__module__ == Fixed.__module__


def _with_prior(name: str, parameter: Parameter, prior: Prior | Fixed) -> Parameter:
    support = parameter.support
    if isinstance(prior, Fixed):
        if np.shape(prior.value) not in ((), parameter.shape):
            raise ValueError(f"{name} has shape {parameter.shape}, so it cannot be {prior}.")
        if not support.contains(np.broadcast_to(prior.value, parameter.shape)):
            raise ValueError(f"{name} must lie in {support}, so it cannot be {prior}.")
        return Parameter(support, prior, parameter.shape)
    lower, upper = _bounds(prior)
    lower, upper = max(lower, support.lower), min(upper, support.upper)
    if lower >= upper:
        raise ValueError(f"{name} must lie in {support}, where the prior {prior} has no mass.")
    return Parameter(dataclasses.replace(support, lower=lower, upper=upper), prior, parameter.shape)


def _bounds(prior: Prior) -> tuple[float, float]:
    # NumPyro's log_prob may be finite outside its support, so the support must be read.
    if hasattr(prior, "bounds"):
        return prior.bounds
    support = getattr(prior, "support", None)
    support = getattr(support, "base_constraint", support)
    lower = np.unique(getattr(support, "lower_bound", -math.inf))
    upper = np.unique(getattr(support, "upper_bound", math.inf))
    if lower.size > 1 or upper.size > 1:
        raise ValueError(f"The elements of the prior {prior} must share one support.")
    return float(lower[0]), float(upper[0])
