"""The law of a model's errors, which have mean zero and variance one.

A new law is a subclass in a file of its own, and its name in `laws.py`.
"""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Protocol

from jaxtyping import Array, Bool

from jaxsv.models.distributions import Distribution, Gaussian, gaussian
from jaxsv.models.errors.mixing import Mixing
from jaxsv.models.parameters.space import Parameter, Params
from jaxsv.numerics.matrices.small import Matrix, Vector
from jaxsv.numerics.pytrees import Scalar


class NearlyNormal(Protocol):
    @property
    def mean(self) -> Vector: ...

    @property
    def precision(self) -> Matrix: ...

    def log_prob(self, value: Vector) -> Scalar: ...


class Leverage(NamedTuple):
    """How the next state depends on the return's shock ε."""

    rho: Vector
    observed: Bool[Array, ""]
    marginal: Gaussian  # the transition if the return were missing
    near: Callable[[Scalar, Scalar], Gaussian]  # a normal one, given the mean and variance of ε


class ErrorLaw:
    """Normal errors. Other laws warp them, or are normal given a random scale λ_t."""

    has_scales: ClassVar[bool] = False
    has_closed_form: ClassVar[bool] = True  # whether `marginal` and `transition` integrate λ_t out
    is_skewed: ClassVar[bool] = False  # then log y² is not linear in the state

    def parameters(self) -> dict[str, Parameter]:
        return {}

    def guess(self) -> dict[str, float]:
        return {}

    def mixing(self, params: Params) -> Mixing:
        raise NotImplementedError("The model has no random scales.")

    def log_variance(self, params: Params) -> Scalar | float:
        """That of the error before it is scaled to one."""
        return 0.0

    def share_of_falls(self, params: Mapping[str, Any]) -> Scalar | float:
        """E[ε²; ε < 0]."""
        return 0.5

    def shock(self, params: Params, error: Scalar) -> Scalar:
        """The standard normal ε behind an error that has been standardised, given any λ_t."""
        return error

    def given_scale(
        self, params: Params, mean: Scalar, log_variance: Scalar, log_scale: Scalar | None
    ) -> Gaussian:
        """The law of an observation with these moments, given log λ_t. None stands for zero."""
        return gaussian(mean, log_variance if log_scale is None else log_variance + log_scale)

    def marginal(self, params: Params, normal: Gaussian) -> Distribution:
        """The observation's law with λ_t integrated out, from its law at λ_t = 1."""
        return normal

    def transition(
        self, params: Params, normal: Gaussian, y: Scalar, leverage: Leverage
    ) -> NearlyNormal:
        """The next state's law given y_t, likewise."""
        raise NotImplementedError("The errors have no scale with a closed form.")
