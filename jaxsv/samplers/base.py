"""What every sampler offers, and its BlackJAX form."""

import abc
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.numerics.derivatives import without_derivative
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.sharding import shardable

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
    """Where a chain ended, for a later fit to start from. Saved fits hold it, by these names."""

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
        """Say whether the sampler can serve a model.

        Args:
            model: A model, such as `jaxsv.SV()`.

        Returns:
            None if it can, or else what in the model prevents it.
        """
        return None if model.has_latent_path else "a model with no latent path"

    def padded(self, data: Data) -> Data:
        """Pad the data, so that series of nearby lengths share a compiled program.

        Args:
            data: The observations, as the model's `prepare` lays them out.

        Returns:
            The data that the sampler's chains run on.
        """
        return data

    def carried(self, model: Model, state: State) -> WarmStart:
        """Extract what a later fit of more days needs for a warm start.

        Args:
            model: A model, such as `jaxsv.SV()`.
            state: The chain's state.

        Returns:
            The parameters, any arrays with a row for each day, and the tuning.
        """
        return WarmStart(*by_kind(model, state.position), {})

    def resume(
        self, key: PRNGKeyArray, model: Model, data: Data, old: WarmStart, known: Array
    ) -> State:
        """Make a first state from where a chain on fewer days ended.

        Args:
            key: A JAX random key.
            model: A model, such as `jaxsv.SV()`.
            data: The observations, as the model's `prepare` lays them out.
            old: What `carried` gave, with its last day repeated to the length of `data`.
            known: How many days the earlier chain had.

        Returns:
            A state for `step`.
        """
        return self.init(key, model, data, old.params | old.daily)

    def rebound(self, key: PRNGKeyArray, model: Model, data: Data, state: State) -> State:
        """Prepare a state for a step with a tuning or data that it was not made with.

        Args:
            key: A JAX random key.
            model: A model, such as `jaxsv.SV()`.
            data: The observations, as the model's `prepare` lays them out.
            state: The chain's state.

        Returns:
            A state for `step` on these data.
        """
        return state

    def shown(self, key: PRNGKeyArray, model: Model, data: Data, state: State) -> State:
        """Draw any part of the position that the sampler's own moves integrate out.

        Args:
            key: A JAX random key.
            model: A model, such as `jaxsv.SV()`.
            data: The observations, as the model's `prepare` lays them out.
            state: The chain's state.

        Returns:
            The state, with the scales λ_t in its position if the model needs them.
        """
        return state

    @abc.abstractmethod
    def init(self, key: PRNGKeyArray, model: Model, data: Data, position: Position) -> State:
        """Make a chain's first state.

        Args:
            key: A JAX random key.
            model: A model, such as `jaxsv.SV()`.
            data: The observations, as the model's `prepare` lays them out.
            position: Values for the parameters, the path "h" and any "scale". What it leaves out is
                drawn near the posterior's bulk.

        Returns:
            A state for `step`.
        """

    @abc.abstractmethod
    def step(self, key: PRNGKeyArray, model: Model, data: Data, state: State) -> tuple[State, Info]:
        """Make one iteration, which leaves the posterior invariant.

        Args:
            key: A JAX random key.
            model: A model, such as `jaxsv.SV()`.
            data: The observations, as the model's `prepare` lays them out.
            state: The chain's state.

        Returns:
            The next state, and the acceptance rate of each move.
        """

    def adapt(
        self,
        model: Model,
        state: State,
        info: Info,
        iteration: Int[Array, ""],
        data: Data | None = None,
        warmup: ArrayLike = math.inf,
    ) -> object:
        """Tune the sampler after one iteration of its warm-up.

        Args:
            model: A model, such as `jaxsv.SV()`.
            state: The chain's state.
            info: The acceptance rates of that iteration.
            iteration: Its number, from zero.
            data: The observations, as the model's `prepare` lays them out.
            warmup: How many iterations the warm-up has.

        Returns:
            The state's new `tuning`.
        """
        return state.tuning


def by_kind(model: Model, position: Position) -> tuple[Position, Position]:
    """The parameters, and what has a row for each day."""
    params = {name: position[name] for name in model.parameters()}
    return params, {name: value for name, value in position.items() if name not in params}


def as_algorithm(
    sampler: Sampler, model: Model, data: Data, functions: tuple[Callable, Callable] | None = None
) -> "SamplingAlgorithm":
    """Bind a sampler to a posterior. `functions` take the place of `first_state` and `_step`."""
    from blackjax.base import SamplingAlgorithm  # slow to import, and `fit` does without it

    start, move = functions or (first_state, _step)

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
        return shardable(start)(sampler, key, model, data, params | latent)

    def step(rng_key: PRNGKeyArray, state: KernelState) -> tuple[KernelState, tuple]:
        given = without_derivative((model, data, state), "A kernel's step")
        return shardable(move)(sampler, rng_key, *given)

    return SamplingAlgorithm(init, step)


@jax.jit
@full_precision
def first_state(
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
