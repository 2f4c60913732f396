"""Student's t errors, and their transition under leverage with the scale λ_t integrated out.

The standardised return x is then a plain t. Given x, the return's shock ε is x/√(ν − 2 + x²) times
a χ variable with k = ν + 1 degrees of freedom, so the state's shock is all but normal, and its
exact density needs only χ's moment generating function.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxsv.models.base import WrappedModel
from jaxsv.models.data import Data, State
from jaxsv.models.distributions import Distribution, Gaussian, StudentT
from jaxsv.models.errors import remainders
from jaxsv.models.errors.law import ErrorLaw, Leverage, NearlyNormal
from jaxsv.models.errors.mixing import InverseGammaMixing, Mixing
from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.space import Parameter, Params
from jaxsv.numerics.logarithm import log
from jaxsv.numerics.matrices import small
from jaxsv.numerics.matrices.small import Matrix, Vector
from jaxsv.numerics.pytrees import Scalar
from jaxsv.priors import Exponential

TERMS = 20, 10  # of the remainder's polynomial, in the peak's place and in 1/k


class StudentTransition(NamedTuple):
    """The next state given x. Its `mean` and `precision` are those of a normal that is near it."""

    near: Gaussian
    marginal: Gaussian  # the transition if the return were missing
    rho: Vector
    nu: Scalar
    x: Scalar
    observed: Bool[Array, ""]

    @property
    def mean(self) -> Vector:
        return self.near.mean

    @property
    def precision(self) -> Matrix:
        return self.near.precision

    def log_prob(self, value: Vector) -> Scalar:
        """By Bayes' rule, the marginal density times p(x | η)/p(x)."""
        lean = small.dot(self.rho, self.marginal.standardise(value))
        left = 1 - small.dot(self.rho, self.rho)
        reach, k = self.nu - 2 + self.x**2 / left, self.nu + 1
        fall = self.x**2 * (1 / left - 1) / reach
        tilt = log_mgf_of_chi(self.x * lean / left * jnp.sqrt(1 / reach), k, fall)
        tilt -= (lean**2 / left + jnp.log(left)) / 2
        return self.marginal.log_prob(value) + jnp.where(self.observed, tilt, 0)


class StudentErrors(ErrorLaw):
    """λ_t ~ IG(ν/2, (ν − 2)/2)."""

    has_scales = True

    def parameters(self) -> dict[str, Parameter]:
        return {"nu": Parameter(Interval(2), Exponential(0.1, 2))}

    def guess(self) -> dict[str, float]:
        return {"nu": 12.0}

    def mixing(self, params: Params) -> Mixing:
        return InverseGammaMixing(params["nu"])

    def marginal(self, params: Params, normal: Gaussian) -> Distribution:
        return StudentT(normal, params["nu"])

    def transition(
        self, params: Params, normal: Gaussian, y: Scalar, leverage: Leverage
    ) -> NearlyNormal:
        nu, x = params["nu"], normal.standardise(y)
        slope = x * jnp.sqrt(1 / (nu - 2 + x**2))  # of ε on χ, whose variance is about ½
        near = leverage.near(slope * jnp.sqrt(nu + 0.5), slope**2 / 2)
        return StudentTransition(near, leverage.marginal, leverage.rho, nu, x, leverage.observed)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ScalesIntegrated(WrappedModel[NearlyNormal]):
    """The same joint density of y and h, with no noise. It cannot be drawn from."""

    @property
    def state_shape(self) -> tuple[int, ...]:
        return self.inner.state_shape

    @property
    def acts_by_total(self) -> bool:
        return self.inner.acts_by_total

    def initial(self, params: Params) -> Gaussian:
        return self.inner.initial(params)

    def observation(self, params: Params, h: State, data: Data) -> Distribution:
        return self.inner.observation(params, h, data)

    def transition(self, params: Params, h: State, data: Data) -> NearlyNormal:
        return self.inner.integrated_transition(params, h, data)


def log_mgf_of_chi(a: Scalar, k: Scalar, fall: Scalar | float = 0.0) -> Scalar:
    """log E exp(a χ) + k log √(1 − `fall`), for k ≥ 3 degrees of freedom.

    It is Laplace's approximation in log χ, and a polynomial for what that leaves.
    """
    q = a * jnp.sqrt(0.25 / k)
    root = jnp.sqrt(1 + q**2)
    wide = root + jnp.where(q > 0, q, -q)
    peak = jnp.where(q > 0, wide, 1 / wide)  # over √k
    rest = remainders.evaluate(_remainder(), q / root, 6 / k - 1)
    if q.dtype == jnp.float64:  # whose logarithm is slow, and exact enough to share
        logs = log(peak * jnp.sqrt(1 - fall))
    else:
        logs = jnp.arcsinh(q) + jnp.log1p(-fall) / 2
    return k * (logs + q * peak) - log(peak * root) / 2 + rest


@functools.cache
def _remainder() -> remainders.Coefficients:
    def table(places: np.ndarray, degrees: np.ndarray) -> np.ndarray:
        k, odds = 6 / (degrees[:, None] + 1), ((1 + places) / (1 - places))[:, None, None]
        rise = np.arange(-30, 12, 0.1) / np.sqrt(k * (1 + odds))
        return np.log(np.exp(k * (rise - np.expm1(rise) - odds * np.expm1(rise) ** 2 / 2)).sum(-1))

    coefficients = remainders.interpolate(table, TERMS)
    coefficients[0] = 0  # the value at a = 0
    return coefficients
