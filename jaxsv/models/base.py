"""The interface between a model's mathematics and every algorithm."""

import abc
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from jaxtyping import Array

from jaxsv.models.contract import Contract
from jaxsv.models.data import Data, State
from jaxsv.models.distributions import Distribution
from jaxsv.models.parameters.space import Parameter, ParameterSpace, Params, PartialParams
from jaxsv.numerics.pytrees import Numbers

Law = TypeVar("Law")  # of the state, which is most often a `Gaussian`


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Model(Contract, abc.ABC, Generic[Law]):
    """A state space model, stated by its parameters and three distributions of one time step.

    A subclass writes `parameters`, `initial`, `observation` and `transition`. It may also set
    `level`, `state_shape`, `volatility`, `guess` and `derived_quantities`. Everything else in jaxsv
    then serves it. To take regressors, set `x_columns`, `w_columns` or `lags` to their number, and
    read `data.x` or `data.w`. To observe a vector, subclass `jaxsv.models.VectorModel`.

    A model is immutable and hashable. It is a pytree whose leaves are the floating-point JAX arrays
    within its attributes, such as a network's weights, so `grad`, `jit` and `vmap` reach them. Two
    models are equal if their code and all of their attributes are.

    Args:
        priors: Priors by parameter name, in the place of the defaults in `parameters`.

    Examples:
        >>> from jaxsv.models import Interval, Parameter, gaussian
        >>> class RandomWalk(jaxsv.Model):
        ...     def parameters(self):
        ...         return {"sigma": Parameter(Interval(0), jaxsv.priors.HalfNormal(1))}
        ...     def initial(self, params):
        ...         return gaussian(0 * params["sigma"], 0 * params["sigma"])
        ...     def observation(self, params, h, data):
        ...         return gaussian(0 * h, h)
        ...     def transition(self, params, h, data):
        ...         return gaussian(h, 2 * jnp.log(params["sigma"]))
        >>> jaxsv.simulate(key, RandomWalk(), {"sigma": 0.1}, n=200).y.shape
        (200,)
    """

    level: ClassVar[str | None] = None
    """The name of the parameter about which the state moves, if any. Naming it helps samplers."""

    @abc.abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """List the model's parameters.

        Returns:
            A `Parameter` for each name, with its range, its default prior and its shape.
        """

    @abc.abstractmethod
    def initial(self, params: Params) -> Law:
        """State the distribution of the first state, h_1.

        Args:
            params: A value for each parameter, by name.

        Returns:
            A `Gaussian`, as `gaussian` or `correlated` makes it.
        """

    @abc.abstractmethod
    def observation(self, params: Params, h: State, data: Data) -> Distribution:
        """State the distribution of the observation y_t given the state h_t.

        Args:
            params: A value for each parameter, by name.
            h: The state h_t.
            data: What is known at step t.

        Returns:
            Any object with `log_prob` and `sample`, such as a `Gaussian` or a NumPyro
            distribution. Residuals also need its `cdf`.
        """

    @abc.abstractmethod
    def transition(self, params: Params, h: State, data: Data) -> Law:
        """State the distribution of the next state h_{t+1} given h_t and y_t.

        Args:
            params: A value for each parameter, by name.
            h: The state h_t.
            data: What is known at step t. If y_t is missing, `data.observed` is false.

        Returns:
            A `Gaussian`, as `gaussian` or `correlated` makes it; or any object with `log_prob`,
            `sample`, `mean` and `variance`, such as a NumPyro distribution.
        """

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of one step's state: () for a scalar, or (r,) for a vector."""
        return ()

    def volatility(self, h: Numbers) -> Array:
        """Turn states into the standard deviation of y_t. For jaxsv's own models it is exp(h/2).

        A model with its own `observation` need not write this. Its standard deviation then comes
        from that distribution: from its `variance`, or else by quadrature, which is slower.

        Args:
            h: States as a NumPy or JAX array, with any leading axes.

        Returns:
            An array with those leading axes, and a last axis of assets if there are several.
        """
        return h.__array_namespace__().exp(h / 2)

    def derived_quantities(self, params: Params, h: State) -> dict[str, Array]:
        """Name any functions of one step's state, such as a trend or a second volatility.

        `Fit.derived` tabulates them and `Fit.plot("derived")` draws them. Their values at the last
        step count for convergence.

        Args:
            params: A value for each parameter, by name.
            h: The state h_t.

        Returns:
            A scalar for each name. By default there are none.
        """
        return {}

    def guess(self, data: Data) -> PartialParams:
        """Suggest where the search for the parameters should start.

        Args:
            data: The whole series.

        Returns:
            Rough values for some of the parameters. The rest start in the middle of their ranges.
        """
        return {}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class WrappedModel(Model[Law]):
    """A model put in another form for an algorithm's own use, with the parameters of `inner`."""

    inner: Model

    def __post_init__(self) -> None:
        vars(self)["level"] = self.inner.level
        super().__post_init__()

    def parameters(self) -> dict[str, Parameter]:
        return self.inner.parameters()

    @property
    def has_leverage(self) -> bool:
        return self.inner.has_leverage

    def space(self) -> ParameterSpace:
        return self.inner.space()

    def guess(self, data: Data) -> PartialParams:
        return self.inner.guess(data)

    def units(self, data: Data) -> PartialParams:
        return self.inner.units(data)

    def inner_state(self, h: State) -> State:
        return h
