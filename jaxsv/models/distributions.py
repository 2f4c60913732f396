"""The distributions in which models state their equations, for one time step each."""

import math
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

Scalar = Float[Array, ""]
LOG_TWO_PI = math.log(2 * math.pi)


class Distribution(Protocol):
    """What an observation's distribution must offer. NumPyro's distributions do."""

    def log_prob(self, value: Array, /) -> Scalar: ...

    def sample(self, key: PRNGKeyArray, /) -> Array: ...


class Gaussian(NamedTuple):
    """A scalar normal distribution; `gaussian` makes one.

    It holds its spread in two forms, so that a spread shared by all steps costs one `exp` in all.
    """

    mean: Scalar
    log_sd: Scalar
    inverse_sd: Scalar

    @property
    def precision(self) -> Scalar:
        return self.inverse_sd**2

    def standardise(self, value: Scalar) -> Scalar:
        return (value - self.mean) * self.inverse_sd

    def log_prob(self, value: Scalar) -> Scalar:
        return -0.5 * (self.standardise(value) ** 2 + LOG_TWO_PI) - self.log_sd

    def sample(self, key: PRNGKeyArray) -> Scalar:
        return self.mean + jax.random.normal(key, dtype=jnp.result_type(*self)) / self.inverse_sd


def gaussian(mean: Scalar, log_variance: Scalar) -> Gaussian:
    """N(mean, exp(log_variance))."""
    return Gaussian(mean, 0.5 * log_variance, jnp.exp(-0.5 * log_variance))
