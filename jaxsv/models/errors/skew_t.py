"""Generalised hyperbolic skew t errors (Nakajima and Omori, 2012), with λ_t integrated out.

Write x = γλ + √λ ε for the error before it is centred and scaled, and s = λ^(−1/2). Given x, the
density of u = log s is proportional to exp(k u − (ν − 2 + x²) s²/2 − γ²/2s²), with k = ν + 1. Its
integral is a Bessel function. Under leverage the state's shock is a mixture of normals over u.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import ndtr
from jax.scipy.stats import norm
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, PRNGKeyArray

from jaxsv.models.distributions import Gaussian, log_gamma_ratio
from jaxsv.models.errors import remainders
from jaxsv.models.errors.integrated_t import StudentErrors
from jaxsv.models.errors.law import Leverage, NearlyNormal
from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.space import Parameter, Params
from jaxsv.numerics.matrices import small
from jaxsv.numerics.matrices.small import Matrix, Vector
from jaxsv.numerics.pytrees import Scalar, in_dtype
from jaxsv.priors import Exponential, Normal

Features = tuple[Scalar, ...]

TERMS = 12, 8  # of the remainder's polynomial, in k over the curvature and in 1/k
NODES, SPACING = range(-14, 10), 0.7  # about the mode of u, in its standard deviations

LOG_SCALES = np.arange(-7, 24, 0.25)  # in standard deviations of log λ, roughly
FAINT = 60  # the ν beyond which a few years of returns say less about γ than its prior does


@dataclass(frozen=True)
class Skews(Interval):
    """The data fix the skewness, which is near 6γ/ν, so γ's coordinate is scaled by ν."""

    guided_by = ("nu",)

    def constrain(self, free: Scalar, *guides: Array) -> tuple[Scalar, Scalar]:
        unit = self._unit(*guides)
        value, log_jacobian = super().constrain(free * unit)
        return value, log_jacobian + jnp.log(unit)

    def unconstrain(self, value: Scalar, *guides: Array) -> Scalar:
        return super().unconstrain(value) / self._unit(*guides)

    def _unit(self, nu: Scalar) -> Scalar:
        free = math.isinf(self.lower) and math.isinf(self.upper)
        return lax.rsqrt(1 / nu**2 + 1 / FAINT**2) / 10 if free else jnp.ones_like(nu)


class SkewErrors(StudentErrors):
    """(γ(λ_t − 1) + √λ_t ε_t)/c, with λ_t as for t errors. Its variance needs ν > 4."""

    is_skewed = True

    def parameters(self) -> dict[str, Parameter]:
        nu = Parameter(Interval(4), Exponential(0.1, 4))
        return {"nu": nu, "skew": Parameter(Skews(), Normal(0, 1))}

    def log_variance(self, params: Params) -> Scalar:
        return log_variance(params["nu"], params["skew"])

    def share_of_falls(self, params: Mapping[str, Any]) -> Scalar:
        return share_of_falls(params["nu"], params["skew"])

    def given_scale(
        self, params: Params, mean: Scalar, log_variance: Scalar, log_scale: Scalar | None
    ) -> Gaussian:
        log_variance -= self.log_variance(params)
        if log_scale is not None:
            mean += params["skew"] * (jnp.exp(log_scale) - 1) * jnp.exp(log_variance / 2)
        return super().given_scale(params, mean, log_variance, log_scale)

    def marginal(self, params: Params, normal: Gaussian) -> "SkewT":
        return SkewT(normal, params["nu"], params["skew"])

    def transition(
        self, params: Params, normal: Gaussian, y: Scalar, leverage: Leverage
    ) -> NearlyNormal:
        given = self.marginal(params, normal).given(y)
        near = leverage.near(*given.shock())
        return SkewTTransition(near, leverage.marginal, leverage.rho, given, leverage.observed)


def log_variance(nu: Scalar, skew: Scalar) -> Scalar:
    """log c², the log variance of x."""
    return jnp.log(1 + 2 * skew**2 / (nu - 4))


def share_of_falls(nu: Scalar, skew: Scalar) -> Scalar:
    """E[ε²; ε < 0] for the error ε of unit variance, by quadrature over λ on the light side.

    Arrays of parameters give an array.
    """
    nu, lean = jnp.asarray(nu)[..., None], jnp.abs(jnp.asarray(skew))[..., None]
    log_scale = jnp.log1p(-2 / nu) + jnp.sqrt(2 / nu) * jnp.asarray(LOG_SCALES, nu.dtype)
    logs = -nu / 2 * log_scale - (nu / 2 - 1) * jnp.exp(-log_scale)
    sd = jnp.exp(log_scale / 2)
    score = lean * jnp.expm1(log_scale) / sd
    light = sd**2 * ((score**2 + 1) * ndtr(-score) - score * norm.pdf(score))
    share = jnp.sum(jax.nn.softmax(logs) * light, -1) / jnp.exp(log_variance(nu, lean))[..., 0]
    return jnp.where(jnp.asarray(skew) >= 0, share, 1 - share)


class GivenError(NamedTuple):
    """The law of s given x."""

    nu: Scalar
    skew: Scalar
    x: Scalar

    @property
    def curvature(self) -> Scalar:
        """Half the curvature in u, at the mode."""
        return jnp.sqrt((self.nu + 1) ** 2 + 4 * (self.nu - 2 + self.x**2) * self.skew**2)

    @property
    def squared_mode(self) -> Scalar:
        return (self.nu + 1 + self.curvature) / (2 * (self.nu - 2 + self.x**2))

    def log_width(self) -> Scalar:
        """The log of the integral, over its peak."""
        k = self.nu + 1
        rest = remainders.evaluate(_remainder(), 2 * k / self.curvature - 1, 10 / k - 1)
        return jnp.log(rest * jnp.sqrt(math.pi / self.curvature))

    def shock(self) -> tuple[Scalar, Scalar]:
        """Roughly the mean and the variance of ε = x s − γ/s."""
        mode, variance = jnp.sqrt(self.squared_mode), 0.5 / self.curvature
        ahead, back = self.x * mode, self.skew / mode
        lag = 2 * (self.nu + 1) * variance**2  # of the mean of u behind its mode
        mean = (ahead - back) * (1 + variance / 2) - (ahead + back) * lag
        return mean, variance * (ahead + back) ** 2


class SkewT(NamedTuple):
    """`normal` has the mean, and the variance over c²."""

    normal: Gaussian
    nu: Scalar
    skew: Scalar

    def given(self, value: Scalar) -> GivenError:
        return GivenError(self.nu, self.skew, self.normal.standardise(value) + self.skew)

    def rough_log_prob(self, value: Scalar) -> Scalar:
        """Up to terms that barely depend on the state."""
        given = self.given(value)
        # Far out in the heavy tail, γx and half the curvature cancel to less than their rounding.
        nu, lean = self.nu, self.skew * given.x
        size = jnp.where(lean < 0, -lean, lean)
        excess = ((nu + 1) ** 2 + 4 * (nu - 2) * self.skew**2) / (given.curvature + 2 * size)
        peak = ((nu + 1) * jnp.log(given.squared_mode) - excess) / 2
        return peak + (lean - size) - self.normal.log_sd

    def log_prob(self, value: Scalar) -> Scalar:
        nu = self.nu
        constant = nu / 2 * jnp.log(nu / 2 - 1) + log_gamma_ratio(jnp.ones_like(nu), nu / 2)
        constant += math.log(2 / math.pi) / 2
        return constant + self.rough_log_prob(value) + self.given(value).log_width()

    def sample(self, key: PRNGKeyArray) -> Scalar:
        keys, dtype = jax.random.split(key), self.nu.dtype
        scale = (self.nu / 2 - 1) / jax.random.gamma(keys[0], self.nu / 2, dtype=dtype)
        shock = jax.random.normal(keys[1], dtype=dtype)
        return self.normal.colour(self.skew * (scale - 1) + jnp.sqrt(scale) * shock)


class SkewTTransition(NamedTuple):
    """The next state given x. Its `mean` and `precision` are those of a normal that is near it."""

    near: Gaussian
    marginal: Gaussian  # the transition if the return were missing
    rho: Vector
    given: GivenError
    observed: Bool[Array, ""]

    @property
    def mean(self) -> Vector:
        return self.near.mean

    @property
    def precision(self) -> Matrix:
        return self.near.precision

    def rough_log_prob(self, value: Vector) -> Scalar:
        """With its sum over the nodes in float32, which is twice as fast."""
        return self.log_prob(value, jnp.float32)

    def log_prob(self, value: Vector, precision: DTypeLike | None = None) -> Scalar:
        """The marginal density, times the mean over u of p(ε | η)/p(ε)."""
        given, (nu, skew, x) = self.given, self.given
        lean = small.dot(self.rho, self.marginal.standardise(value))
        left = 1 - small.dot(self.rho, self.rho)
        # The nodes do not depend on η, so the rule is a proper mixture however narrow it is.
        square, step = lax.stop_gradient(
            (given.squared_mode, SPACING * jnp.sqrt(0.5 / given.curvature))
        )
        mode = jnp.sqrt(square)
        slopes = (
            nu + 1,
            -(nu - 2 + x**2 / left) * square / 2,
            -(skew**2) / (2 * left * square),
            lean * x * mode / left,
            -lean * skew / (left * mode),
        )
        tilt = _log_sum(*in_dtype((step, slopes), precision or x.dtype)).astype(x.dtype)
        # This ratio equals one. It restores the mode's derivative, which the nodes leave out.
        tilt += (nu + 1) / 2 * jnp.log(square / given.squared_mode)
        tilt += jnp.log(step) + given.curvature / 2 - given.log_width()
        tilt += x * skew * (1 / left - 1) - (lean**2 / left + jnp.log(left)) / 2
        # Its terms are as large as γx, and for an absurd x they would leave only their rounding.
        sound = jnp.abs(x * skew) * jnp.finfo(x.dtype).eps < 0.1
        return self.marginal.log_prob(value) + jnp.where(self.observed & sound, tilt, 0)


@jax.custom_jvp
def _log_sum(step: Scalar, slopes: Features) -> Scalar:
    """log Σ exp(slopes · (u, s², 1/s², s, 1/s)), over u = step × NODES."""
    return _weigh(step, slopes)[0]


@functools.partial(_log_sum.defjvp, symbolic_zeros=True)
def _(primals: tuple[Scalar, Features], tangents: tuple[Scalar, Features]) -> tuple[Scalar, Scalar]:
    """By the features' means, which cost far less than a pass back through every node."""
    value, means = _weigh(*primals)
    pairs = zip(means, tangents[1], strict=True)
    moving = (jnp.multiply(mean, own) for mean, own in pairs if type(own) is not SymbolicZero)
    return value, sum(moving, jnp.zeros_like(value))


def _weigh(step: Scalar, slopes: Features) -> tuple[Scalar, Features]:
    """In a loop, which XLA runs four times as fast as the same terms written out."""
    up, down, room = jnp.exp(step), jnp.exp(-step), math.log(jnp.finfo(step.dtype).max)
    base = lax.stop_gradient(small.total(slopes[1:])) + room / 2  # from the term at u = 0

    def add(carry: tuple[Scalar, Scalar, Features], node: Scalar) -> tuple[tuple, None]:
        s, inverse, sums = carry
        features = (step * node, s * s, inverse * inverse, s, inverse)
        log = small.total(map(jnp.multiply, slopes, features)) - base
        weight = jnp.exp(jnp.minimum(log, room - 10))
        terms = (weight, *(weight * feature for feature in features))
        sums = tuple(map(jnp.add, sums, terms))
        return (s * up, inverse * down, sums), None

    start = (down ** -NODES[0], up ** -NODES[0], (jnp.zeros_like(step),) * 6)
    total, *sums = lax.scan(add, start, jnp.array(NODES, step.dtype))[0][2]
    return base + jnp.log(total), tuple(own / total for own in sums)


@functools.cache
def _remainder() -> remainders.Coefficients:
    def table(places: np.ndarray, degrees: np.ndarray) -> np.ndarray:
        k, share = 10 / (degrees[:, None] + 1), (places[:, None, None] + 1) / 2
        u = np.arange(-40, 40, 0.1) * np.sqrt(share / (2 * k))
        logs = k * (
            u - ((1 + share) * np.expm1(2 * u) + (1 - share) * np.expm1(-2 * u)) / share / 4
        )
        return 0.1 * np.exp(logs).sum(-1) / math.sqrt(2 * math.pi)

    return remainders.interpolate(table, TERMS)
