"""A float64 logarithm that a CPU vectorises, which XLA's own is only from JAX 0.12 on."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsv.numerics.over_time.recurrences import is_parallel
from jaxsv.numerics.precision import is_traced

ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))
TERMS = 11  # of the series, which leave less than a rounding error


def log(values: Any) -> Any:
    """In the library of the values."""
    if not is_traced(values):
        return np.log(values)
    if jax.__version_info__ >= (0, 12) or values.dtype != np.float64 or is_parallel():
        return jnp.log(values)
    return by_series(values)


def log_one_plus(values: jax.Array) -> jax.Array:
    """Float64 has digits to spare for a small value, and its `log1p` is slow."""
    return log(1 + values) if values.dtype == np.float64 else jnp.log1p(values)


@jax.custom_jvp
def by_series(values: jax.Array) -> jax.Array:
    """A power of two, and 2 artanh((m − 1)/(m + 1)) for the m between √½ and √2 that it leaves."""
    bits = values.view(jnp.int64)
    power = (bits - ROOT_HALF) >> 52
    mantissa = (bits - (power << 52)).view(values.dtype)
    ratio, series = (mantissa - 1) / (mantissa + 1), jnp.zeros_like(values)
    for term in reversed(range(TERMS)):
        series = series * ratio**2 + 2 / (2 * term + 1)
    usual = math.log(2) * power.astype(jnp.int32).astype(values.dtype) + ratio * series
    edge = jnp.where(values == 0, -jnp.inf, jnp.where(values > 0, values, jnp.nan))
    return jnp.where((values > 0) & (values < jnp.inf), usual, edge)


by_series.defjvps(lambda tangent, _, values: tangent / values)
