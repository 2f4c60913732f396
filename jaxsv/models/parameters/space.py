"""Parameters, their priors, and the flat unconstrained vector that samplers move."""

import dataclasses
import difflib
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsv.models.parameters.intervals import Interval
from jaxsv.numerics.precision import is_traced, library_of
from jaxsv.priors import Fixed, Prior
from jaxsv.priors.conditional import conditions_of
from jaxsv.priors.foreign import prior_bounds
from jaxsv.priors.table import Elementwise, Name, Priors, parts_of

Params = dict[str, Array]
Given = Mapping[str, ArrayLike]  # parameters before they are checked
PartialParams = dict[str, ArrayLike]  # values for some of them
Coordinates = Float[Array, " d"]


@dataclass(frozen=True)
class Parameter:
    """A model's parameter.

    Args:
        support: Its range.
        prior: Its default prior, or None if it shares a joint prior with others.
        shape: Its shape, which is () for a scalar.
    """

    support: Interval
    prior: Prior | Fixed | None
    shape: tuple[int, ...] = ()


class ParameterSpace:
    """A model's parameters under the user's priors. Fixed ones take no coordinate."""

    def __init__(self, defaults: Mapping[str, Parameter], chosen: Priors) -> None:
        self.joint = {names: prior for names, prior in chosen.items() if isinstance(names, tuple)}
        own = {name: prior for name, prior in chosen.items() if not isinstance(name, tuple)}
        shared = [name for names in self.joint for name in names]
        check_names([*own, *shared], defaults, "There is a prior for")
        for names, prior in self.joint.items():
            _check_joint(names, prior, defaults, [*own, *shared])
        self.parameters = {
            name: _with_prior(
                name, default, None if name in shared else own.get(name, default.prior)
            )
            for name, default in defaults.items()
        }
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, parameter in self.parameters.items():
            if not isinstance(parameter.prior, Fixed):
                self.slices[name] = slice(self.size, self.size + math.prod(parameter.shape))
                self.size = self.slices[name].stop

    @property
    def fixed(self) -> dict[str, np.ndarray]:
        return {
            name: library_of(p.prior.value).broadcast_to(p.prior.value, p.shape)
            for name, p in self.parameters.items()
            if isinstance(p.prior, Fixed)
        }

    @property
    def priors(self) -> dict[Name, Prior | Fixed]:
        """Every prior in force, as `priors=` would take them."""
        own: dict[Name, Prior | Fixed] = {
            name: p.prior for name, p in self.parameters.items() if p.prior is not None
        }
        return own | self.joint

    def constrain(self, coordinates: Coordinates) -> tuple[Params, Float[Array, ""]]:
        """The parameters at these coordinates, and the map's log Jacobian."""
        params = {name: jnp.asarray(value, coordinates.dtype) for name, value in self.fixed.items()}
        log_jacobian = jnp.zeros((), coordinates.dtype)
        for name in self.unguided_first(self.slices):
            parameter = self.parameters[name]
            free = coordinates[self.slices[name]].reshape(parameter.shape)
            guides = guides_of(parameter.support, params)
            params[name], stretch = parameter.support.constrain(free, *guides)
            log_jacobian += stretch
        return params, log_jacobian

    def density(self, name: str) -> Prior:
        """The prior of a parameter that is free, and has one of its own."""
        return cast(Prior, self.parameters[name].prior)

    def unguided_first(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda name: len(self.parameters[name].support.guided_by))

    def log_prior(self, params: Params) -> Float[Array, ""]:
        """The log prior density of the parameters that are not fixed."""
        terms = [(self.parameters[name].prior, params[name]) for name in self.slices]
        terms += [(prior, joined(params, names)) for names, prior in self.joint.items()]
        total = jnp.zeros((), jnp.result_type(*params.values()))
        for prior, value in terms:
            if isinstance(prior, Prior):
                given = (params[name] for name in conditions_of(prior))
                total += jnp.sum(prior.log_prob(value, *given)).astype(total.dtype)
        return total

    def expand_prior(self, params: Params, name: str) -> tuple[Array, Array]:
        """The log prior's slope in one parameter, and minus its curvature, element by element."""
        score = jax.grad(lambda value: self.log_prior(params | {name: value}))
        slope, curvature = jax.jvp(score, (params[name],), (jnp.ones_like(params[name]),))
        # Where the prior is flat or convex, a wide normal stands in for it.
        return slope, jnp.where(curvature < 0, -curvature, 1e-4)

    def within_bounds(self, params: Params) -> Bool[Array, ""]:
        supports = (
            (params[name], parameter.support) for name, parameter in self.parameters.items()
        )
        return jnp.all(jnp.array([jnp.all((x > s.lower) & (x < s.upper)) for x, s in supports]))

    def unconstrain(self, params: Given, dtype: DTypeLike) -> Coordinates:
        """The coordinates of `params`. One that is absent or out of range starts at zero."""
        params = {**params, **self.fixed}
        values = {
            name: jnp.broadcast_to(jnp.asarray(params.get(name, jnp.nan), dtype), parameter.shape)
            for name, parameter in self.parameters.items()
        }
        pieces = [jnp.zeros(0, dtype)]
        for name in self.slices:
            support = self.parameters[name].support
            guides = guides_of(support, values)
            pieces.append(support.unconstrain(values[name], *guides).ravel())
        coordinates = jnp.concatenate(pieces)
        return jnp.where(jnp.isfinite(coordinates), coordinates, 0)

    def indices(self, names: Iterable[str]) -> Int[np.ndarray, " m"]:
        """The coordinates of those of these parameters that are free."""
        chosen = (range(self.size)[self.slices[name]] for name in names if name in self.slices)
        return np.array([index for indices in chosen for index in indices], int)


def guides_of(support: Interval, params: Given) -> list[Array]:
    """A guide that the model lacks is None, which the supports that name it allow for."""
    return cast(list[Array], list(map(params.get, support.guided_by)))


def joined(params: Params, names: Iterable[str]) -> Float[Array, " m"]:
    """The argument of a joint prior: these parameters' elements, end to end."""
    return jnp.concatenate([params[name].ravel() for name in names])


def check_names(given: Collection[str], known: Collection[str], complaint: str) -> None:
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            raise ValueError(
                f"{complaint} {name!r}, but the model's parameters are {', '.join(known)}."
                + (f" Did you mean {close[0]!r}?" if close else "")
            )


def _check_joint(
    names: tuple[str, ...], prior: Prior, defaults: Mapping[str, Parameter], given: list[str]
) -> None:
    if isinstance(prior, Fixed):
        raise ValueError(f"The joint prior for {names} must be a density. Fix each by its name.")
    if twice := [name for name in names if given.count(name) > 1]:
        raise ValueError(f"{twice[0]} has two priors.")
    if (own := getattr(prior, "names", names)) != names:
        raise ValueError(f"{prior} is a prior for {own}, not for {names}.")
    size = sum(math.prod(defaults[name].shape) for name in names)
    if (shape := getattr(prior, "event_shape", ())) not in ((), (size,)):
        raise ValueError(f"{names} have {size} elements, and their prior has {shape}.")
    if prior_bounds(prior) != (-math.inf, math.inf):
        raise ValueError(f"The joint prior for {names} must have no bounds of its own.")


def _with_prior(name: str, parameter: Parameter, prior: Prior | Fixed | None) -> Parameter:
    support, shape = parameter.support, parameter.shape
    if isinstance(prior, Fixed):
        if np.shape(prior.value) not in ((), shape):
            raise ValueError(f"{name} has shape {shape}, so it cannot be {prior}.")
        if not (is_traced(prior.value) or support.contains(np.broadcast_to(prior.value, shape))):
            raise ValueError(f"{name} must lie in {support}, so it cannot be {prior}.")
        return Parameter(support, prior, shape)
    if names := getattr(prior, "names", None):
        raise ValueError(f"{prior} is a joint prior: give it as {{{names}: prior}}.")
    parts = parts_of(prior)
    size = (len(parts),) if isinstance(prior, Elementwise) else getattr(prior, "batch_shape", ())
    if size not in ((), shape):
        raise ValueError(f"{name} has shape {shape}, but its prior has shape {size}.")
    ends = {
        (max(low, support.lower), min(high, support.upper))
        for low, high in map(prior_bounds, parts)
    }
    if len(ends) > 1:
        raise ValueError(f"The priors for the elements of {name} must share one support.")
    lower, upper = ends.pop()
    if lower >= upper:
        raise ValueError(f"{name} must lie in {support}, where the prior {prior} has no mass.")
    if not support.narrows and (lower, upper) != (support.lower, support.upper):
        raise ValueError(f"The prior for {name} must cover all of {support}, unlike {prior}.")
    return Parameter(dataclasses.replace(support, lower=lower, upper=upper), prior, shape)
