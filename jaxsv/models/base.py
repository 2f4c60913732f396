"""The interface between a model's mathematics and every algorithm."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsv.models.distributions import Distribution, Gaussian
from jaxsv.models.parameters import Parameter, ParameterSpace, Params, PriorTable
from jaxsv.priors import Fixed, Prior

State = Float[Array, "*r"]
Path = Float[Array, "n *r"]


class Data(NamedTuple):
    """What is known at one time step or, with a leading axis, at all of them."""

    y: Float[Array, "*n"]  # zero where missing, so that derivatives stay finite
    observed: Bool[Array, "*n"]


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(abc.ABC):
    """A state space model with a Gaussian transition given the state and the observation.

    Each method describes one time step. A model is immutable and hashable, and is a pytree with
    no leaves, so it passes through `jit` and `vmap` as it is.
    """

    priors: Mapping[str, Prior | Fixed] = field(default_factory=PriorTable)

    # The parameter about which the state moves, if any. Naming it helps samplers.
    level: ClassVar[str | None] = None

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_static(cls)

    def __post_init__(self) -> None:
        if not isinstance(self.priors, PriorTable):
            object.__setattr__(self, "priors", PriorTable(self.priors))
        self.space()

    def __repr__(self) -> str:
        values = ((option, getattr(self, option.name)) for option in fields(self)[::-1])
        chosen = (f"{o.name}={v!r}" for o, v in values if v != o.default and v != PriorTable())
        return f"{type(self).__name__}({', '.join(chosen)})"

    @abc.abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """The parameters by name, with their default priors."""

    @abc.abstractmethod
    def initial(self, params: Params) -> Gaussian:
        """The distribution of the first state."""

    @abc.abstractmethod
    def observation(self, params: Params, h: State, data: Data) -> Distribution:
        """The distribution of y_t given the state h_t."""

    @abc.abstractmethod
    def transition(self, params: Params, h: State, data: Data) -> Gaussian:
        """The distribution of h_{t+1} given h_t and y_t, which may be missing."""

    @property
    def state_shape(self) -> tuple[int, ...]:
        """() for a scalar state, or (r,)."""
        return ()

    def guess(self, data: Data) -> dict[str, Array | float]:
        """Rough values of some parameters, from which a search may start."""
        return {}

    def volatility(self, h: Any) -> Any:
        """The standard deviation of y_t, for NumPy or JAX states with any leading axes."""
        return h.__array_namespace__().exp(h / 2)

    def space(self) -> ParameterSpace:
        return ParameterSpace(self.parameters(), self.priors)

    def prepare(self, y: Float[Array, " n"]) -> Data:
        """Mark the missing observations, which are NaN in `y`."""
        observed = ~jnp.isnan(y)
        return Data(jnp.where(observed, y, 0), observed)
