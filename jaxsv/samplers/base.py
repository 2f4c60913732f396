"""What every sampler offers, and its BlackJAX form."""

import abc
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.numerics.precision import full_precision

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

Position = dict[str, Array]  # the parameters by name, the path as "h", and any λ_t as "scale"


class KernelState(Protocol):
    """A NamedTuple."""

    @property
    def position(self) -> Position: ...

    @property
    def tuning(self) -> object: ...

    def _replace(self, *, position: Any = ..., tuning: Any = ...) -> Self: ...


class WarmStart(NamedTuple):
    """What a chain hands on to a fit of more days. Saved fits hold it, by these names."""

    params: dict[str, Array]
    daily: dict[str, Float[Array, "n *shape"]]
    tuning: dict[str, Array]


State = TypeVar("State", bound=KernelState)
Info = TypeVar("Info", bound=tuple)


@dataclass(frozen=True, kw_only=True)
class Sampler(abc.ABC, Generic[State, Info]):
    """A sampler's settings, and its algorithm as pure functions of a model and data.

    A state is a NamedTuple with a `position` and a `tuning`. An info is a NamedTuple
    of acceptance rates. If a sampler is not exact, its state has a `log_weight` that corrects it.
    """

    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_static(cls)

    def obstacle(self, model: Model) -> str | None:
        """What, in the model, this sampler cannot serve."""
        return None if model.has_latent_path else "a model with no latent path"

    def padded(self, data: Data) -> Data:
        """The data that its chains run on. With padding, nearby lengths share a program."""
        return data

    def carried(self, model: Model, state: State) -> WarmStart:
        return WarmStart(*by_kind(model, state.position), {})

    def resume(
        self, key: PRNGKeyArray, model: Model, data: Data, old: WarmStart, known: Array
    ) -> State:
        """A first state, from a chain on the first `known` days, whose last day fills the rest."""
        return self.init(key, model, data, old.params | old.daily)

    def rebound(self, key: PRNGKeyArray, model: Model, data: Data, state: State) -> State:
        """The state of the same position, for data that it may not have been made for."""
        return state

    def shown(self, key: PRNGKeyArray, model: Model, data: Data, state: State) -> State:
        """The state with any part of its position that its own moves do without."""
        return state

    @abc.abstractmethod
    def init(self, key: PRNGKeyArray, model: Model, data: Data, position: Position) -> State:
        """A first state. What `position` leaves out is drawn near the posterior's bulk."""

    @abc.abstractmethod
    def step(self, key: PRNGKeyArray, model: Model, data: Data, state: State) -> tuple[State, Info]:
        """One iteration, which leaves the posterior invariant."""

    def adapt(
        self,
        model: Model,
        state: State,
        info: Info,
        iteration: Int[Array, ""],
        data: Data | None = None,
        warmup: ArrayLike = math.inf,
    ) -> object:
        """The tuning after one of `warmup` iterations, counted from zero."""
        return state.tuning


def by_kind(model: Model, position: Position) -> tuple[Position, Position]:
    """The parameters, and what has a row for each day."""
    params = {name: position[name] for name in model.parameters()}
    return params, {name: value for name, value in position.items() if name not in params}


def as_algorithm(sampler: Sampler, model: Model, data: Data) -> "SamplingAlgorithm":
    """Bind a sampler to a posterior."""
    from blackjax.base import SamplingAlgorithm  # slow to import, and `fit` does without it

    def init(
        position: Mapping[str, ArrayLike] | None = None, rng_key: PRNGKeyArray | None = None
    ) -> KernelState:
        given, latent = dict(position or {}), {}
        if "h" in given:
            latent["h"] = jnp.asarray(given.pop("h"), data.y.dtype)
            arguments.check_path(model, data, latent["h"])
        if (scale := given.pop("scale", None)) is not None:
            latent["scale"] = arguments.as_scale(model, data, scale)
        params = arguments.as_params(model, given, data.y.dtype) if position else {}
        key = jax.random.key(0) if rng_key is None else rng_key
        return _init(sampler, key, model, data, params | latent)

    def step(rng_key: PRNGKeyArray, state: KernelState) -> tuple[KernelState, tuple]:
        return _step(sampler, rng_key, model, data, state)

    return SamplingAlgorithm(init, step)


@jax.jit
@full_precision
def _init(
    sampler: Sampler[State, Info], key: PRNGKeyArray, model: Model, data: Data, position: Position
) -> State:
    return sampler.shown(key, model, data, sampler.init(key, model, data, position))


@jax.jit
@full_precision
def _step(
    sampler: Sampler[State, Info], key: PRNGKeyArray, model: Model, data: Data, state: State
) -> tuple[State, Info]:
    moved, info = sampler.step(key, model, data, sampler.rebound(key, model, data, state))
    return sampler.shown(key, model, data, moved._replace(tuning=state.tuning)), info
