"""The random scales λ_t that give errors heavy tails. Each has mean one.

Algorithms work with a noise u_t that stands for λ_t and is close to N(0, 1) whatever the
parameters are. So the tails' parameter can move while u is held fixed, which it barely could with
λ held fixed.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.models.distributions import LOG_TWO_PI, log_gamma_ratio
from jaxsv.numerics import hyperbola

Values = Float[Array, "*shape"]

# These match the skew of a log gamma variable near its mode.
_SKEW, _WIDTH = -0.8, 2.4


class Mixing(Protocol):
    def log_scale(self, noise: Values) -> Values:
        """log λ."""

    def noise(self, log_scale: Values) -> Values:
        """The inverse of `log_scale`."""

    def log_prob(self, noise: Values) -> Values:
        """The exact log density of the noise."""

    def log_slope(self, noise: Values) -> Values:
        """log |d log λ / d noise|."""

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Values:
        """Draws of the noise."""

    def propose(
        self, normal: Values, squares: Values | float, count: Values | int
    ) -> tuple[Values, Values]:
        """log λ from standard normals, and the log of its prior density over this proposal's.

        The proposal is near the posterior, given `count` errors with these squares at λ = 1.
        """


class LogNormalMixing(NamedTuple):
    """log λ ~ N(−τ²/2, τ²)."""

    tau: Float[Array, ""]

    def log_scale(self, noise: Values) -> Values:
        return self.tau * (noise - self.tau / 2)

    def noise(self, log_scale: Values) -> Values:
        return log_scale / self.tau + self.tau / 2

    def log_prob(self, noise: Values) -> Values:
        return -0.5 * (noise**2 + LOG_TWO_PI)

    def log_slope(self, noise: Values) -> Values:
        return jnp.broadcast_to(jnp.log(self.tau), noise.shape)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Values:
        return jax.random.normal(key, shape, self.tau.dtype)

    def propose(
        self, normal: Values, squares: Values | float, count: Values | int
    ) -> tuple[Values, Values]:
        """The prior, moved to the mode. That is Lambert's W, in Winitzki's approximation."""
        variance = self.tau**2
        # With d the rise of log λ from where it would be for squares of zero, d exp(d) = size.
        size = variance * squares / 2 * jnp.exp(variance * (1 + count) / 2)
        rise = jnp.log1p(size)
        centre = rise * (1 - jnp.log1p(rise) / (2 + rise)) / self.tau - self.tau * count / 2
        return self.log_scale(centre + normal), -centre * (normal + centre / 2)


class InverseGammaMixing(NamedTuple):
    """λ ~ IG(ν/2, (ν − 2)/2). With a = ν/2, (a − 1)/(aλ) is Gamma(a, a), and s is its logarithm."""

    nu: Float[Array, ""]

    def log_scale(self, noise: Values) -> Values:
        return jnp.log1p(-2 / self.nu) - self._s(noise)

    def noise(self, log_scale: Values) -> Values:
        s = jnp.log1p(-2 / self.nu) - log_scale
        return hyperbola.straighten(s / _WIDTH + _SKEW, _SKEW) / self._unit

    def log_prob(self, noise: Values) -> Values:
        return self._log_prob_of_s(self._s(noise)) + self.log_slope(noise)

    def log_prob_of_log(self, log_scale: Values) -> Values:
        """The log density of log λ."""
        return self._log_prob_of_s(jnp.log1p(-2 / self.nu) - log_scale)

    def log_slope(self, noise: Values) -> Values:
        return jnp.log(_WIDTH * self._unit * hyperbola.slope(noise * self._unit, _SKEW))

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Values:
        log_gamma = jax.random.loggamma(key, self.nu / 2, shape, self.nu.dtype)
        return self.noise(jnp.log(self.nu / 2 - 1) - log_gamma)

    def propose(
        self, normal: Values, squares: Values | float, count: Values | int
    ) -> tuple[Values, Values]:
        """Marsaglia and Tsang's gamma candidate, weighted instead of accepted or rejected."""
        shape = (self.nu + count) / 2 - 1 / 3
        spread = jax.lax.rsqrt(9 * shape)
        valid = spread * normal > -1
        log_base = jnp.log1p(jnp.where(valid, spread * normal, 0))
        log_scale = jnp.log((self.nu - 2 + squares) / (2 * shape)) - 3 * log_base
        log_proposal = log_base - jnp.log(3 * spread) - (normal**2 + LOG_TWO_PI) / 2
        return log_scale, jnp.where(valid, self.log_prob_of_log(log_scale) - log_proposal, -jnp.inf)

    @property
    def _unit(self) -> Float[Array, ""]:
        return jnp.sqrt(2 / self.nu) / _WIDTH

    def _log_prob_of_s(self, s: Values) -> Values:
        a = self.nu / 2
        constant = a * (jnp.log(a) - 1) + log_gamma_ratio(jnp.ones_like(a), a)
        return constant + a * (1 + s - jnp.exp(s))

    def _s(self, noise: Values) -> Values:
        return _WIDTH * (hyperbola.bend(noise * self._unit, _SKEW) - _SKEW)
