"""The form in log y² that mixture samplers and the quasi-likelihood work with."""

import abc
from typing import cast

from jaxtyping import Array

from jaxsv.models.base import Data, Model, State
from jaxsv.models.distributions import Gaussian
from jaxsv.models.parameters.space import Params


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


def linear_obstacle(model: Model) -> str | None:
    """What keeps a model from that form."""
    if isinstance(model, ConditionallyLinear):
        return model.nonlinearity()
    return "a model with no conditionally linear form"


def linear_form_of(model: Model) -> ConditionallyLinear:
    """Of a model that has no such obstacle."""
    return cast(ConditionallyLinear, model)
