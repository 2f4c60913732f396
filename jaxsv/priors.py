"""Prior distributions, each a normalised density of the parameter that it is given for.

Any other object with a `log_prob` that JAX can trace, such as a NumPyro distribution, will do too.
"""

import abc
import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import xlog1py, xlogy
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

__all__ = [
    "Exponential",
    "Fixed",
    "Gamma",
    "HalfNormal",
    "Normal",
    "Prior",
    "RootGamma",
    "RootInverseGamma",
    "SignedBeta",
    "Wishart",
]

_Values = Float[Array, "*shape"]
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@runtime_checkable
class Prior(Protocol):
    """What jaxsv asks of a prior."""

    def log_prob(self, value: Any, /) -> Any: ...


@dataclass(frozen=True)
class Fixed:
    """Hold a parameter at `value`, a number or a sequence of them, and do not estimate it."""

    value: Any

    def __post_init__(self) -> None:
        try:
            value = np.asarray(self.value, float)
        except (TypeError, ValueError):
            value = np.array(np.nan)
        if value.ndim > 1 or not np.all(np.isfinite(value)):
            raise ValueError(f"Fixed takes a finite number or a list of them, not {self.value!r}.")
        object.__setattr__(self, "value", tuple(value.tolist()) if value.ndim else float(value))


@dataclass(frozen=True)
class _Family(abc.ABC):
    """A family whose arguments are plain numbers, so that a model holding one is hashable."""

    _positive: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            given, positive = getattr(self, field.name), field.name in self._positive
            try:
                value = float(given)
            except (TypeError, ValueError):
                value = math.nan
            if not math.isfinite(value) or (positive and value <= 0):
                kind = "a positive" if positive else "a finite"
                raise ValueError(
                    f"{type(self).__name__}: {field.name} must be {kind} number, not {given!r}."
                )
            object.__setattr__(self, field.name, value)

    @property
    @abc.abstractmethod
    def bounds(self) -> tuple[float, float]:
        """The ends of the support."""

    @abc.abstractmethod
    def _log_density(self, value: _Values) -> _Values: ...

    @abc.abstractmethod
    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> _Values:
        """Independent draws."""

    def log_prob(self, value: Float[ArrayLike, "*shape"]) -> _Values:
        """The log density, which is −∞ outside the support."""
        value = jnp.asarray(value, jnp.result_type(value, float))
        lower, upper = self.bounds
        return jnp.where((value < lower) | (value > upper), -jnp.inf, self._log_density(value))


@dataclass(frozen=True)
class Normal(_Family):
    """The normal distribution."""

    mean: float
    sd: float
    _positive = ("sd",)

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _log_density(self, value: _Values) -> _Values:
        return -0.5 * ((value - self.mean) / self.sd) ** 2 - (math.log(self.sd) + _LOG_ROOT_TWO_PI)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> _Values:
        return self.mean + self.sd * jax.random.normal(key, shape)


@dataclass(frozen=True)
class HalfNormal(_Family):
    """The absolute value of N(0, scale²). For σ it is σ² ~ scale² χ²₁."""

    scale: float
    _positive = ("scale",)

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _log_density(self, value: _Values) -> _Values:
        return -0.5 * (value / self.scale) ** 2 + (math.log(2 / self.scale) - _LOG_ROOT_TWO_PI)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> _Values:
        return self.scale * jnp.abs(jax.random.normal(key, shape))


@dataclass(frozen=True)
class SignedBeta(_Family):
    """A distribution on (−1, 1): (value + 1)/2 is Beta(a, b)."""

    a: float
    b: float
    _positive = ("a", "b")

    @property
    def bounds(self) -> tuple[float, float]:
        return -1.0, 1.0

    def _log_density(self, value: _Values) -> _Values:
        a, b = self.a, self.b
        log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
        constant = log_beta + (a + b - 1) * math.log(2)
        return xlog1py(a - 1, value) + xlog1py(b - 1, -value) - constant

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> _Values:
        return 2 * jax.random.beta(key, self.a, self.b, shape) - 1


@dataclass(frozen=True)
class RootInverseGamma(_Family):
    """A distribution for σ: σ² is inverse gamma, with density ∝ x^(−shape−1) exp(−scale/x)."""

    shape: float
    scale: float
    _positive = ("shape", "scale")

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _log_density(self, value: _Values) -> _Values:
        constant = math.log(2) + self.shape * math.log(self.scale) - math.lgamma(self.shape)
        inside = constant - (2 * self.shape + 1) * jnp.log(value) - self.scale / value**2
        return jnp.where(value == 0, -jnp.inf, inside)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> _Values:
        return jnp.sqrt(self.scale / jax.random.gamma(key, self.shape, shape))


@dataclass(frozen=True)
class Exponential(_Family):
    """`lower` plus an exponential variable with mean 1/rate."""

    rate: float
    lower: float = 0.0
    _positive = ("rate",)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.lower, math.inf

    def _log_density(self, value: _Values) -> _Values:
        return math.log(self.rate) - self.rate * (value - self.lower)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> _Values:
        return self.lower + jax.random.exponential(key, shape) / self.rate


@dataclass(frozen=True)
class Gamma(_Family):
    """The gamma distribution with mean shape/rate."""

    shape: float
    rate: float
    _positive = ("shape", "rate")

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _log_density(self, value: _Values) -> _Values:
        constant = self.shape * math.log(self.rate) - math.lgamma(self.shape)
        return constant + xlogy(self.shape - 1, value) - self.rate * value

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> _Values:
        return jax.random.gamma(key, self.shape, shape) / self.rate


@dataclass(frozen=True)
class RootGamma(_Family):
    """A distribution for σ or τ: its square is gamma, with mean shape/rate."""

    shape: float
    rate: float
    _positive = ("shape", "rate")

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _log_density(self, value: _Values) -> _Values:
        constant = math.log(2) + self.shape * math.log(self.rate) - math.lgamma(self.shape)
        return constant + xlogy(2 * self.shape - 1, value) - self.rate * value**2

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> _Values:
        return jnp.sqrt(jax.random.gamma(key, self.shape, shape) / self.rate)


@dataclass(frozen=True)
class Wishart:
    """Omori and Watanabe's joint prior, given as `{("mu", "sigma", "rho"): Wishart(...)}`.

    Σ is the covariance of (exp(μ/2) ε_t, σ η_t), and Σ⁻¹ is Wishart with mean df × scale. With
    df ≤ 1 it is improper, and its density has no normalising constant.
    """

    df: float
    scale: Any  # a 2×2 positive definite matrix
    names: ClassVar[tuple[str, ...]] = ("mu", "sigma", "rho")

    def __post_init__(self) -> None:
        scale = np.asarray(self.scale, float)
        square = scale.shape == (2, 2) and np.allclose(scale, scale.T)
        if not (self.df > 0 and square and np.linalg.eigvalsh(scale)[0] > 0):
            raise ValueError("Wishart takes df > 0 and a 2×2 symmetric positive definite scale.")
        object.__setattr__(self, "scale", tuple(map(tuple, scale.tolist())))

    def log_prob(self, value: Float[ArrayLike, " 3"]) -> Float[Array, ""]:
        """The log density of (μ, σ, ρ)."""
        (mu, sigma, rho), df = jnp.asarray(value), self.df
        (a, b), (_, d) = np.linalg.inv(self.scale).tolist()
        sd, rest = jnp.exp(mu / 2), 1 - rho**2
        trace = (a / sd**2 - 2 * b * rho / (sd * sigma) + d / sigma**2) / rest
        log_det = mu + 2 * jnp.log(sigma) + jnp.log(rest)
        log_jacobian = math.log(2) + 1.5 * mu + 2 * jnp.log(sigma)
        constant = 0.0
        if df > 1:
            log_gamma = math.log(math.pi) / 2 + math.lgamma(df / 2) + math.lgamma((df - 1) / 2)
            constant = df / 2 * math.log((a * d - b * b) / 4) - log_gamma
        return constant - (df + 3) / 2 * log_det - trace / 2 + log_jacobian
