"""Prior distributions, each a normalised density of the parameter that it is given for.

Any other object with a `log_prob` that JAX can trace, such as a NumPyro distribution, will do too.
"""

import abc
import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, xlog1py, xlogy
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsv.numerics import correlations, wishart
from jaxsv.numerics.precision import library_of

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
_Argument = float | Sequence[float] | Float[np.ndarray | Array, "*k"]
_Number = float | Float[Array, "*k"]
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
        value = _as_numbers(self.value)
        if value.ndim > 2 or not np.all(np.isfinite(value)):
            raise ValueError(f"Fixed takes a finite number or a list of them, not {self.value!r}.")
        object.__setattr__(self, "value", _hashable(value))


@dataclass(frozen=True)
class _Family(abc.ABC):
    """Each argument is a number, or a vector with one for each element of the parameter."""

    _positive: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            given, positive = getattr(self, field.name), field.name in self._positive
            if isinstance(given, jax.core.Tracer):
                continue
            value = _as_numbers(given)
            if value.ndim > 1 or not np.all(np.isfinite(value) & ((value > 0) | (not positive))):
                kind = "a positive" if positive else "a finite"
                raise ValueError(
                    f"{type(self).__name__}: {field.name} must be {kind} number, not {given!r}."
                )
            object.__setattr__(self, field.name, _hashable(value))

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the support."""
        return 0.0, math.inf

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, vars(self).values()))

    @staticmethod
    @abc.abstractmethod
    def _log_density(value: _Values, *arguments: Any) -> _Values: ...

    @staticmethod
    @abc.abstractmethod
    def _draw(key: PRNGKeyArray, size: tuple[int, ...], *arguments: Any) -> _Values: ...

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> _Values:
        """Independent draws. `shape` is that of the result."""
        shape = np.broadcast_shapes(shape, self.batch_shape)
        return self._draw(key, shape, *self._arguments(jnp.result_type(float)))

    def log_prob(self, value: Float[ArrayLike, "*shape"]) -> _Values:
        """The log density, which is −∞ outside the support."""
        value = jnp.asarray(value, jnp.result_type(value, float))
        lower, upper = self.bounds
        inside = self._log_density(value, *self._arguments(value.dtype))
        return jnp.where((value < lower) | (value > upper), -jnp.inf, inside)

    def _arguments(self, dtype: np.dtype) -> list[_Number]:
        given = (getattr(self, field.name) for field in dataclasses.fields(self))
        return [a if isinstance(a, float) else jnp.asarray(a, dtype) for a in given]


@dataclass(frozen=True)
class Normal(_Family):
    """The normal distribution."""

    mean: _Argument
    sd: _Argument
    _positive = ("sd",)

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @staticmethod
    def _log_density(value: _Values, mean: _Number, sd: _Number) -> _Values:
        return -0.5 * ((value - mean) / sd) ** 2 - (_log(sd) + _LOG_ROOT_TWO_PI)

    @staticmethod
    def _draw(key: PRNGKeyArray, size: tuple[int, ...], mean: _Number, sd: _Number) -> _Values:
        return mean + sd * jax.random.normal(key, size)


@dataclass(frozen=True)
class HalfNormal(_Family):
    """The absolute value of N(0, scale²). For σ it is σ² ~ scale² χ²₁."""

    scale: _Argument
    _positive = ("scale",)

    @staticmethod
    def _log_density(value: _Values, scale: _Number) -> _Values:
        return -0.5 * (value / scale) ** 2 + (_log(2 / scale) - _LOG_ROOT_TWO_PI)

    @staticmethod
    def _draw(key: PRNGKeyArray, size: tuple[int, ...], scale: _Number) -> _Values:
        return scale * jnp.abs(jax.random.normal(key, size))


@dataclass(frozen=True)
class SignedBeta(_Family):
    """A distribution on (−1, 1): (value + 1)/2 is Beta(a, b)."""

    a: _Argument
    b: _Argument
    _positive = ("a", "b")

    @property
    def bounds(self) -> tuple[float, float]:
        return -1.0, 1.0

    @staticmethod
    def _log_density(value: _Values, a: _Number, b: _Number) -> _Values:
        log_beta = _log_gamma(a) + _log_gamma(b) - _log_gamma(a + b)
        constant = log_beta + (a + b - 1) * math.log(2)
        return xlog1py(a - 1, value) + xlog1py(b - 1, -value) - constant

    @staticmethod
    def _draw(key: PRNGKeyArray, size: tuple[int, ...], a: _Number, b: _Number) -> _Values:
        return 2 * jax.random.beta(key, a, b, size) - 1


@dataclass(frozen=True)
class RootInverseGamma(_Family):
    """A distribution for σ: σ² is inverse gamma, with density ∝ x^(−shape−1) exp(−scale/x)."""

    shape: _Argument
    scale: _Argument
    _positive = ("shape", "scale")

    @staticmethod
    def _log_density(value: _Values, shape: _Number, scale: _Number) -> _Values:
        constant = math.log(2) + shape * _log(scale) - _log_gamma(shape)
        inside = constant - (2 * shape + 1) * jnp.log(value) - scale / value**2
        return jnp.where(value == 0, -jnp.inf, inside)

    @staticmethod
    def _draw(key: PRNGKeyArray, size: tuple[int, ...], shape: _Number, scale: _Number) -> _Values:
        return jnp.sqrt(scale / jax.random.gamma(key, shape, size))


@dataclass(frozen=True)
class Exponential(_Family):
    """`lower` plus an exponential variable with mean 1/rate."""

    rate: _Argument
    lower: float = 0.0
    _positive = ("rate",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.lower, float):
            raise ValueError(f"Exponential: lower must be one plain number, not {self.lower!r}.")

    @property
    def bounds(self) -> tuple[float, float]:
        return self.lower, math.inf

    @staticmethod
    def _log_density(value: _Values, rate: _Number, lower: _Number) -> _Values:
        return _log(rate) - rate * (value - lower)

    @staticmethod
    def _draw(key: PRNGKeyArray, size: tuple[int, ...], rate: _Number, lower: _Number) -> _Values:
        return lower + jax.random.exponential(key, size) / rate


@dataclass(frozen=True)
class Gamma(_Family):
    """The gamma distribution with mean shape/rate."""

    shape: _Argument
    rate: _Argument
    _positive = ("shape", "rate")

    @staticmethod
    def _log_density(value: _Values, shape: _Number, rate: _Number) -> _Values:
        return shape * _log(rate) - _log_gamma(shape) + xlogy(shape - 1, value) - rate * value

    @staticmethod
    def _draw(key: PRNGKeyArray, size: tuple[int, ...], shape: _Number, rate: _Number) -> _Values:
        return jax.random.gamma(key, shape, size) / rate


@dataclass(frozen=True)
class RootGamma(_Family):
    """A distribution for σ or τ: its square is gamma, with mean shape/rate."""

    shape: _Argument
    rate: _Argument
    _positive = ("shape", "rate")

    @staticmethod
    def _log_density(value: _Values, shape: _Number, rate: _Number) -> _Values:
        constant = math.log(2) + shape * _log(rate) - _log_gamma(shape)
        return constant + xlogy(2 * shape - 1, value) - rate * value**2

    @staticmethod
    def _draw(key: PRNGKeyArray, size: tuple[int, ...], shape: _Number, rate: _Number) -> _Values:
        return jnp.sqrt(jax.random.gamma(key, shape, size) / rate)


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
        mu, sigma, inverse = (
            parts["mu"],
            parts["sigma"],
            library_of(self.scale).linalg.inv(self.scale),
        )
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
    if isinstance(getattr(prior, name), jax.core.Tracer):
        return getattr(prior, name)
    matrix = np.atleast_2d(np.asarray(getattr(prior, name), float))
    square = matrix.shape == (len(matrix),) * 2 and np.allclose(matrix, matrix.T)
    if not (square and np.all(np.isfinite(matrix)) and np.linalg.eigvalsh(matrix)[0] > 0):
        raise ValueError(f"{type(prior).__name__} takes a symmetric positive definite {name}.")
    return _hashable(matrix)


def _hashable(array: np.ndarray) -> Any:
    return tuple(map(_hashable, array)) if array.ndim else float(array)


def _as_numbers(given: object) -> np.ndarray:
    try:
        return np.asarray(given, float)
    except (TypeError, ValueError):
        return np.array(np.nan)


def _log(value: _Number) -> _Number:
    return math.log(value) if isinstance(value, float) else jnp.log(value)


def _log_gamma(value: _Number) -> _Number:
    return math.lgamma(value) if isinstance(value, float) else gammaln(value)
