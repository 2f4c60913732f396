"""The interface between a model's mathematics and every algorithm."""

import abc
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsv.models.distributions import Distribution, Gaussian
from jaxsv.models.mixing import Mixing
from jaxsv.models.parameters import Parameter, ParameterSpace, Params
from jaxsv.models.prior_table import Priors, PriorTable

State = Float[Array, "*r"]
Path = Float[Array, "n *r"]


class Data(NamedTuple):
    """What is given at one time step or, with a leading axis, at all of them."""

    y: Float[Array, "*n"]  # zero where missing, so that derivatives stay finite
    observed: Bool[Array, "*n"]
    x: Float[Array, "*n k"]  # the lags of y, latest first, and then the user's regressors
    noise: Float[Array, "*n"] | None = None  # stands for λ_t where an algorithm conditions on it


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(abc.ABC):
    """A state space model with a Gaussian transition given the state and the observation.

    Each method describes one time step. A model is immutable and hashable, and is a pytree with
    no leaves, so it passes through `jit` and `vmap` as it is.
    """

    priors: Priors = field(default_factory=PriorTable)

    # The parameter about which the state moves, if any. Naming it helps samplers.
    level: ClassVar[str | None] = None

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_static(cls)

    def __post_init__(self) -> None:
        if not isinstance(self.priors, PriorTable):
            object.__setattr__(self, "priors", PriorTable(self.priors))
        self.check()

    def __repr__(self) -> str:
        options = sorted(fields(self), key=lambda option: option.name == "priors")
        values = ((option, getattr(self, option.name)) for option in options)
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

    @property
    def lags(self) -> int:
        """How many past observations lead `data.x`."""
        return 0

    @property
    def has_scales(self) -> bool:
        """Whether the errors have random scales λ_t, whose distribution `mixing` gives."""
        return False

    @property
    def needs_scales(self) -> bool:
        """Whether λ_t must be given, in `data.noise`. If not, the model can integrate it out."""
        return self.has_scales

    def mixing(self, params: Params) -> Mixing:
        raise NotImplementedError(f"{self} has no random scales.")

    def with_regressors(self, count: int) -> Self:
        """The model for an `x` with so many columns."""
        if count:
            raise ValueError(f"{self} takes no regressors.")
        return self

    def guess(self, data: Data) -> dict[str, Any]:
        """Rough values of some parameters, from which a search may start."""
        return {}

    def units(self, data: Data) -> dict[str, Any]:
        """A large step for each unbounded parameter whose size depends on the data's units."""
        return {}

    def labels(self, regressors: list[str]) -> dict[str, list[str]]:
        """Names for the elements of vector parameters, given those of the columns of `x`."""
        return {}

    def volatility(self, h: Any) -> Any:
        """The standard deviation of y_t, for NumPy or JAX states with any leading axes."""
        return h.__array_namespace__().exp(h / 2)

    def check(self) -> None:
        """Raise an error if the options or the priors make no sense."""
        self.space()

    def space(self) -> ParameterSpace:
        return ParameterSpace(self.parameters(), self.priors)

    def prepare(self, y: Float[Array, " n"], x: Float[Array, "n k"] | None = None) -> Data:
        """Attach the regressors. A step counts as observed only if they and y_t are not NaN."""
        return _prepare(y, jnp.zeros((len(y), 0), y.dtype) if x is None else x, self.lags)


class ConditionallyLinear(Model):
    """A model that mixture samplers can make linear and Gaussian.

    A residual of y_t is exp(H_t/2)(β_t + ε_t), where the log variance H_t is the sum of the
    state's elements. Given ε_t, the transition is linear with a constant covariance, and only the
    parameters `mu`, `phi`, `sigma` and `rho` shape it, as they do in `SV`.
    """

    @abc.abstractmethod
    def nonlinearity(self) -> str | None:
        """What, among the model's options, breaks that form."""

    @abc.abstractmethod
    def residual(self, params: Params, data: Data) -> tuple[Array, Array | None, Array]:
        """The residual; β_t, or None if it is always zero; and the log of d residual / d y_t."""

    @abc.abstractmethod
    def shocked(self, params: Params, h: State, shock: Array, observed: Array) -> Gaussian:
        """The distribution of h_{t+1} given h_t and, if it was observed, ε_t."""


@jax.jit(static_argnames="lags")
def _prepare(y: Float[Array, " n"], x: Float[Array, "n k"], lags: int) -> Data:
    padded = jnp.pad(y, (lags, 0), constant_values=jnp.nan)
    x = jnp.column_stack([*(padded[lags - lag : -lag] for lag in range(1, lags + 1)), x])
    observed = ~jnp.isnan(y) & ~jnp.any(jnp.isnan(x), axis=1)
    return Data(jnp.where(observed, y, 0), observed, jnp.where(observed[:, None], x, 0))
