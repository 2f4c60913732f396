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

from jaxsv.numerics import correlations, wishart

__all__ = [
    "Exponential",
    "Fixed",
    "Gamma",
    "HalfNormal",
    "Normal",
    "NormalWishart",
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
    """Hold a parameter at `value`, a number, a vector or a matrix, and do not estimate it."""

    value: Any

    def __post_init__(self) -> None:
        try:
            value = np.asarray(self.value, float)
        except (TypeError, ValueError):
            value = np.array(np.nan)
        if value.ndim > 2 or not np.all(np.isfinite(value)):
            raise ValueError(f"Fixed takes a finite number or a list of them, not {self.value!r}.")
        object.__setattr__(self, "value", _hashable(value))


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


class _ShockPrior(abc.ABC):
    """A joint prior that is stated for the covariance of the return and volatility shocks.

    Its argument holds the elements of the parameters in `names`, end to end.
    """

    names: ClassVar[tuple[str, ...]]

    @property
    @abc.abstractmethod
    def _sizes(self) -> dict[str, int]:
        """How many elements each parameter has."""

    @abc.abstractmethod
    def _log_density(self, parts: dict[str, Array]) -> Float[Array, ""]: ...

    def _name_parts(self) -> None:
        object.__setattr__(self, "names", tuple(name for name, size in self._sizes.items() if size))

    @property
    def event_shape(self) -> tuple[int]:
        return (sum(self._sizes.values()),)

    def log_prob(self, value: Float[ArrayLike, " m"]) -> Float[Array, ""]:
        """The joint log density of the parameters."""
        return self._log_density(self._parts(jnp.asarray(value)))

    def _parts(self, value: Float[Array, " m"]) -> dict[str, Array]:
        ends = np.cumsum([self._sizes[name] for name in self.names])[:-1]
        parts = jnp.split(value.astype(jnp.result_type(value, float)), ends)
        return dict(zip(self.names, parts, strict=True))


@dataclass(frozen=True)
class Wishart(_ShockPrior):
    """Σ⁻¹ is Wishart with mean df × scale, where Σ is the covariance of (exp(μ/2) ε_t, η_t).

    For one series it is Omori and Watanabe's prior, given as `{("mu", "sigma", "rho"): ...}`. For
    `MSV` with p series, `scale` is 2p×2p, and the names go on with "corr" and "return_corr".
    With df ≤ 2p − 1 it is improper, and its density has no normalising constant.
    """

    df: float
    scale: Any
    names = ("mu", "sigma", "rho")

    def __post_init__(self) -> None:
        object.__setattr__(self, "scale", _definite(self, "scale"))
        if not self.df > 0 or len(self.scale) % 2:
            raise ValueError("Wishart takes df > 0, and a 2×2 scale, or 2p×2p for p series.")
        self._name_parts()

    @property
    def _sizes(self) -> dict[str, int]:
        p = len(self.scale) // 2
        pairs = math.comb(p, 2)
        return {"mu": p, "sigma": p, "rho": p * p, "corr": pairs, "return_corr": pairs}

    def _log_density(self, parts: dict[str, Array]) -> Float[Array, ""]:
        (mu, sigma), inverse = (parts["mu"], parts["sigma"]), np.linalg.inv(self.scale)
        p, sd = len(mu), jnp.append(jnp.exp(mu / 2), jnp.ones_like(mu))
        covariance = correlations.assemble(parts) * jnp.outer(sd, sd)
        kernel = wishart.log_kernel(covariance, self.df, jnp.asarray(inverse, mu.dtype))
        log_jacobian = jnp.sum(math.log(2) + (p + 0.5) * mu + 2 * p * jnp.log(sigma))
        return kernel + wishart.log_constant(self.df, inverse) + log_jacobian


@dataclass(frozen=True)
class NormalWishart(_ShockPrior):
    """Ishihara, Omori and Asai's prior for `MESV`, given as `{("sigma", "rho", "corr"): ...}`.

    In blocks of Σ⁻¹, Σ²² is Wishart with mean df × scale, and vec(Σ²¹) is normal with mean
    vec(Σ²² shift) and covariance spread ⊗ Σ²². With one series there is no "corr", and the prior
    serves `SV(leverage=True)` too.
    """

    df: float
    scale: Any  # q×q
    spread: Any  # p×p
    shift: Any = 0.0  # q×p, or one number for all

    def __post_init__(self) -> None:
        for name in ("scale", "spread"):
            object.__setattr__(self, name, _definite(self, name))
        shape = (len(self.scale), len(self.spread))
        if not self.df > 0 or np.shape(self.shift) not in ((), shape):
            raise ValueError(f"NormalWishart takes df > 0, and a shift of shape {shape}.")
        object.__setattr__(self, "shift", Fixed(self.shift).value)
        self._name_parts()

    @property
    def _sizes(self) -> dict[str, int]:
        p, q = len(self.spread), len(self.scale)
        return {"sigma": q, "rho": p * q, "corr": math.comb(q, 2)}

    def _log_density(self, parts: dict[str, Array]) -> Float[Array, ""]:
        (p, q), sigma = (len(self.spread), len(self.scale)), parts["sigma"]
        inverse, tightness = np.linalg.inv(self.scale), np.linalg.inv(self.spread)
        slope, covariance = wishart.regress(correlations.assemble(parts), p)
        gap = slope + np.asarray(self.shift, sigma.dtype)
        squares = jnp.einsum(
            "ki,ij,lj->kl", gap, tightness.astype(gap.dtype), gap, precision="highest"
        )
        kernel = wishart.log_kernel(covariance, self.df + p, inverse.astype(gap.dtype) + squares)
        constant = q / 2 * float(np.linalg.slogdet(tightness / (2 * math.pi))[1])
        log_jacobian = jnp.sum(math.log(2) + (p + q) * jnp.log(sigma))
        return kernel + constant + wishart.log_constant(self.df, inverse) + log_jacobian


def _definite(prior: Any, name: str) -> tuple[tuple[float, ...], ...]:
    matrix = np.atleast_2d(np.asarray(getattr(prior, name), float))
    square = matrix.shape == (len(matrix),) * 2 and np.allclose(matrix, matrix.T)
    if not (square and np.all(np.isfinite(matrix)) and np.linalg.eigvalsh(matrix)[0] > 0):
        raise ValueError(f"{type(prior).__name__} takes a symmetric positive definite {name}.")
    return _hashable(matrix)


def _hashable(array: np.ndarray) -> Any:
    return tuple(map(_hashable, array)) if array.ndim else float(array)
