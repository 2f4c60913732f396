"""The form in log y² that mixture samplers and the quasi-likelihood work with."""

import abc
from typing import NamedTuple, cast

from jaxtyping import Array, ArrayLike, Float

from jaxsv.models.base import Model
from jaxsv.models.data import Data, State
from jaxsv.models.distributions import Gaussian
from jaxsv.models.parameters.space import Params


class System(NamedTuple):
    """One day's matrices for `GeneralSV`. Lists will do, and a number fills a vector.

    The log variance is offset + z'α_t, and the state moves by α_{t+1} = b + T α_t + η_t.
    `covariance` is that of η_t, and `leverage` is its covariance with the return's shock ε_t.
    """

    z: Float[ArrayLike, " r"]
    b: Float[ArrayLike, " r"]
    T: Float[ArrayLike, "r r"]
    covariance: Float[ArrayLike, "r r"]  # Ω, of η_t
    leverage: Float[ArrayLike, " r"] = 0.0  # σ, the covariance of η_t with ε_t
    offset: Float[ArrayLike, ""] = 0.0


class ConditionallyLinear(Model[Gaussian]):
    """A model that mixture samplers can make linear and Gaussian.

    A residual of y_t is exp(H_t/2)(β_t + ε_t), where H_t is linear in the state. Given ε_t, the
    transition is linear too, with a covariance that does not depend on the state.
    """

    @property
    @abc.abstractmethod
    def has_leverage(self) -> bool:
        """Whether the transition depends on ε_t."""

    @property
    def has_plain_dynamics(self) -> bool:
        """Whether only `mu`, `phi`, `sigma` and `rho` shape the state, as they do in `SV`."""
        return False

    @property
    def has_linear_premium(self) -> bool:
        """Whether the mean of y_t is linear in a parameter `beta`."""
        return False

    @abc.abstractmethod
    def state_log_variance(self, params: Params, h: State, w: Array | None) -> Array:
        """H_t, the part of the log variance that is linear in the state."""

    @abc.abstractmethod
    def nonlinearity(self) -> str | None:
        """What, among the model's options, breaks that form."""

    @abc.abstractmethod
    def residual(self, params: Params, data: Data) -> tuple[Array, Array | None, Array]:
        """The residual; β_t, or None if it is always zero; and the log of d residual / d y_t."""

    @abc.abstractmethod
    def shocked(self, params: Params, h: State, shock: Array, data: Data) -> Gaussian:
        """The distribution of h_{t+1} given h_t and, if it was observed, ε_t."""


def linear_obstacle(model: Model) -> str | None:
    """What keeps a model from that form."""
    if isinstance(model, ConditionallyLinear):
        return model.nonlinearity()
    return "a model with no conditionally linear form"


def linear_form_of(model: Model) -> ConditionallyLinear:
    """The model itself, once `linear_obstacle` has found nothing."""
    return cast(ConditionallyLinear, model)
