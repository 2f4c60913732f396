"""Priors for loadings, which are normal given variances that are unknown."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsv.numerics.noise import log_concave
from jaxsv.numerics.precision import library_of, log_gamma
from jaxsv.priors.families import _Argument, _Family, _Number

Values = Float[Array, "*shape"]

NODES = 301


@dataclass(frozen=True)
class NormalGamma(_Family):
    """N(0, v), where v is gamma with this shape and the mean sd² (Griffin and Brown, 2010).

    A shape of 1 is the Bayesian lasso, and a smaller one shrinks harder.
    """

    shape: _Argument
    sd: _Argument
    _positive = ("shape", "sd")

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def draw_variance(self, key: PRNGKeyArray, value: Values) -> Values:
        """Return a draw of v given `value`, from its generalised inverse Gaussian conditional."""
        peak = _LogVarianceConditional(value, *self._arguments(value.dtype))
        return jnp.exp(peak.mode + log_concave(key, peak.log_density, *peak.ends(1)))

    @staticmethod
    def _log_kernel(value: Values, shape: _Number, sd: _Number) -> Values:
        """The trapezoidal rule in log v."""
        peak = _LogVarianceConditional(value, shape, sd)
        left, right = lax.stop_gradient(peak.ends(40))
        nodes = jnp.linspace(left, right, NODES)
        total = jax.nn.logsumexp(peak.log_density(nodes), axis=0)
        top = peak.power * peak.mode - peak.above - peak.below
        return top + total + jnp.log((right - left) / (NODES - 1))

    @staticmethod
    def _log_constant(shape: _Number, sd: _Number) -> ArrayLike:
        rate = library_of(shape, sd).log(shape / sd**2)
        return shape * rate - log_gamma(shape) - math.log(2 * math.pi) / 2

    @staticmethod
    def _draw(key: PRNGKeyArray, size: tuple[int, ...], shape: _Number, sd: _Number) -> Values:
        keys = jax.random.split(key)
        spread = sd * jnp.sqrt(jax.random.gamma(keys[0], shape, size) / shape)
        return spread * jax.random.normal(keys[1], size)


@dataclass(frozen=True)
class ColumnCauchy(_Family):
    """A multivariate Cauchy for each column of loadings. `free` marks those that are not zero.

    Under independent normals, a hundred loadings would fix their column's size, whatever the data.
    """

    scale: _Argument
    free: _Argument
    _positive = ("scale",)

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def prior_curvature(self, value: Values) -> Values:
        """Each loading's prior precision, at the column's scale that these values suggest."""
        scale, free = self._arguments(value.dtype)
        squares = jnp.sum(free * (value / scale) ** 2, axis=0)
        return (1 + jnp.sum(free, axis=0)) / (1 + squares) / scale**2

    def draw_sd(self, normals: Float[Array, "p+1 k"], value: Float[Array, "p k"]) -> Values:
        """Each loading's sd, for a draw of its column's scale given these values."""
        scale, free = self._arguments(value.dtype)
        squares = jnp.sum(free * (value / scale) ** 2, axis=0)
        chi_square = normals[0] ** 2 + jnp.sum(free * normals[1:] ** 2, axis=0)
        return scale * jnp.sqrt((1 + squares) / chi_square)

    @staticmethod
    def _log_kernel(value: Values, scale: Values, free: Values) -> Values:
        """A column's cells share its density equally."""
        count, squares = free.sum(0), jnp.sum(free * (value / scale) ** 2, axis=0)
        return -free * (1 + count) / (2 * count) * jnp.log1p(squares)

    @staticmethod
    def _log_constant(scale: Values, free: Values) -> ArrayLike:
        half = (1 + free.sum(0)) / 2
        shared = (log_gamma(half) - half * math.log(math.pi)) / free.sum(0)
        return free * (shared - library_of(scale).log(scale))

    @staticmethod
    def _draw(key: PRNGKeyArray, size: tuple[int, ...], scale: Values, free: Values) -> Values:
        normals = jax.random.normal(key, (*size[:-2], size[-2] + 1, size[-1]))
        return free * scale * normals[..., 1:, :] / jnp.abs(normals[..., :1, :])


class _LogVarianceConditional:
    """The log density of log v given the value: power x − above eˣ − below e⁻ˣ, from its mode."""

    def __init__(self, value: Values, shape: _Number, sd: _Number) -> None:
        rate = shape / sd**2
        product = jnp.maximum(rate * value**2 / 2, jnp.finfo(value.dtype).tiny ** 0.8)
        self.power = jnp.asarray(shape - 0.5, value.dtype)
        half = jnp.where(self.power > 0, self.power, -self.power) / 2
        large = half + jnp.sqrt(half**2 + product)
        self.above = jnp.where(self.power > 0, large, product / large)
        self.below = product / self.above
        self.mode = jnp.log(self.above / rate)

    def log_density(self, x: Values) -> Values:
        return self.power * x - self.above * jnp.expm1(x) - self.below * jnp.expm1(-x)

    def ends(self, fall: float) -> tuple[Values, Values]:
        """Points on either side, by which it has fallen this far and not far more."""

        def reach(steep: Values, gentle: Values) -> Values:
            cliff = jnp.log1p(fall / steep + jnp.sqrt(2 * fall / steep))
            return jnp.minimum(cliff, fall / gentle + jnp.sqrt(2 * fall / gentle))

        return -reach(self.below, self.above), reach(self.above, self.below)
