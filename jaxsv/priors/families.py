"""Families of priors for one parameter."""

import abc
import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import xlog1py, xlogy
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsv.numerics.precision import is_traced, library_of, log_gamma
from jaxsv.priors.base import Numeric, as_array, as_numbers, hashable

_Values = Float[Array, "*shape"]
_Argument = float | Sequence[float] | Float[np.ndarray | Array, "*k"]
_Number = float | Float[Array, "*k"]
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True)
class _Family(Numeric, abc.ABC):
    """Each argument is a number, or an array with one for each element of the parameter."""

    _positive: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            given, positive = getattr(self, field.name), field.name in self._positive
            if is_traced(given):
                object.__setattr__(self, field.name, as_array(given))
                continue
            value = as_numbers(given)
            if value.ndim > 2 or not np.all(np.isfinite(value) & ((value > 0) | (not positive))):
                kind = "a positive" if positive else "a finite"
                raise ValueError(
                    f"{type(self).__name__}: {field.name} must be {kind} number, not {given!r}."
                )
            object.__setattr__(self, field.name, hashable(value))

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the support."""
        return 0.0, math.inf

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape to which the arguments broadcast."""
        return np.broadcast_shapes(*map(np.shape, self._given()))

    @staticmethod
    @abc.abstractmethod
    def _log_kernel(value: _Values, *arguments: Any) -> _Values: ...

    @staticmethod
    @abc.abstractmethod
    def _log_constant(*arguments: Any) -> ArrayLike: ...

    @staticmethod
    @abc.abstractmethod
    def _draw(key: PRNGKeyArray, size: tuple[int, ...], *arguments: Any) -> _Values: ...

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> _Values:
        """Return independent draws in an array of this `shape`, given a JAX random key."""
        shape = np.broadcast_shapes(shape, self.batch_shape)
        return self._draw(key, shape, *self._arguments(jnp.result_type(float)))

    def log_prob(self, value: Float[ArrayLike, "*shape"]) -> _Values:
        """Return the log density of each element of `value`, which is −∞ outside the support."""
        value = jnp.asarray(value, jnp.result_type(value, float))
        lower, upper = self.bounds
        inside = self._log_kernel(value, *self._arguments(value.dtype))
        inside += self._derived(value.dtype)["constant"]
        return jnp.where((value < lower) | (value > upper), -jnp.inf, inside)

    def _arguments(self, dtype: np.dtype) -> list[_Number]:
        return [a if isinstance(a, float) else jnp.asarray(a, dtype) for a in self._given()]

    def _given(self) -> list[_Argument]:
        return [getattr(self, field.name) for field in dataclasses.fields(self)]

    def _derive(self) -> dict[str, ArrayLike]:
        return {"constant": self._log_constant(*map(as_array, self._given()))}


@dataclass(frozen=True)
class Normal(_Family):
    """The normal distribution with this mean and standard deviation."""

    mean: _Argument
    sd: _Argument
    _positive = ("sd",)

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @staticmethod
    def _log_kernel(value: _Values, mean: _Number, sd: _Number) -> _Values:
        return -0.5 * ((value - mean) / sd) ** 2

    @staticmethod
    def _log_constant(mean: _Number, sd: _Number) -> ArrayLike:
        return -_log(sd) - _LOG_ROOT_TWO_PI

    @staticmethod
    def _draw(key: PRNGKeyArray, size: tuple[int, ...], mean: _Number, sd: _Number) -> _Values:
        return mean + sd * jax.random.normal(key, size)


@dataclass(frozen=True)
class HalfNormal(_Family):
    """The absolute value of N(0, scale²). For σ it is σ² ~ scale² χ²₁."""

    scale: _Argument
    _positive = ("scale",)

    @staticmethod
    def _log_kernel(value: _Values, scale: _Number) -> _Values:
        return -0.5 * (value / scale) ** 2

    @staticmethod
    def _log_constant(scale: _Number) -> ArrayLike:
        return _log(2 / scale) - _LOG_ROOT_TWO_PI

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
    def _log_kernel(value: _Values, a: _Number, b: _Number) -> _Values:
        return xlog1py(a - 1, value) + xlog1py(b - 1, -value)

    @staticmethod
    def _log_constant(a: _Number, b: _Number) -> ArrayLike:
        return log_gamma(a + b) - log_gamma(a) - log_gamma(b) - (a + b - 1) * math.log(2)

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
    def _log_kernel(value: _Values, shape: _Number, scale: _Number) -> _Values:
        return jnp.where(value == 0, -jnp.inf, -(2 * shape + 1) * jnp.log(value) - scale / value**2)

    @staticmethod
    def _log_constant(shape: _Number, scale: _Number) -> ArrayLike:
        return math.log(2) + shape * _log(scale) - log_gamma(shape)

    @staticmethod
    def _draw(key: PRNGKeyArray, size: tuple[int, ...], shape: _Number, scale: _Number) -> _Values:
        return jnp.sqrt(scale / jax.random.gamma(key, shape, size))


@dataclass(frozen=True)
class Exponential(_Family):
    """`lower` plus an exponential variable with mean 1/rate."""

    rate: _Argument
    lower: float = 0.0
    _positive = ("rate",)
    _form = ("lower",)  # it bounds the parameter, and so chooses its coordinate

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.lower, float):
            raise ValueError(f"Exponential: lower must be one plain number, not {self.lower!r}.")

    @property
    def bounds(self) -> tuple[float, float]:
        return self.lower, math.inf

    @staticmethod
    def _log_kernel(value: _Values, rate: _Number, lower: _Number) -> _Values:
        return -rate * (value - lower)

    @staticmethod
    def _log_constant(rate: _Number, lower: _Number) -> ArrayLike:
        return _log(rate)

    @staticmethod
    def _draw(key: PRNGKeyArray, size: tuple[int, ...], rate: _Number, lower: _Number) -> _Values:
        return lower + jax.random.exponential(key, size) / rate


@dataclass(frozen=True)
class Gamma(_Family):
    """The gamma distribution with this shape and rate, and so with the mean shape/rate."""

    shape: _Argument
    rate: _Argument
    _positive = ("shape", "rate")

    @staticmethod
    def _log_kernel(value: _Values, shape: _Number, rate: _Number) -> _Values:
        return xlogy(shape - 1, value) - rate * value

    @staticmethod
    def _log_constant(shape: _Number, rate: _Number) -> ArrayLike:
        return shape * _log(rate) - log_gamma(shape)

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
    def _log_kernel(value: _Values, shape: _Number, rate: _Number) -> _Values:
        return xlogy(2 * shape - 1, value) - rate * value**2

    @staticmethod
    def _log_constant(shape: _Number, rate: _Number) -> ArrayLike:
        return math.log(2) + shape * _log(rate) - log_gamma(shape)

    @staticmethod
    def _draw(key: PRNGKeyArray, size: tuple[int, ...], shape: _Number, rate: _Number) -> _Values:
        return jnp.sqrt(jax.random.gamma(key, shape, size) / rate)


def _log(value: _Number) -> _Number:
    return library_of(value).log(value)
