"""What Laplace's method leaves of an integral, as a polynomial in two variables on (−1, 1)."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

Coefficients = Float[np.ndarray, "daily shared"]


def interpolate(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray], terms: tuple[int, int]
) -> Coefficients:
    """Through Chebyshev's points. `function` gives the table for two vectors of them."""
    daily, shared = map(chebyshev.chebpts1, terms)
    first, second = (np.vander(points, increasing=True) for points in (daily, shared))
    return np.linalg.solve(second, np.linalg.solve(first, function(daily, shared)).T).T


def evaluate(table: Coefficients, daily: Array, shared: Array) -> Array:
    """The second variable is the same on every day, so its part is computed once."""
    powers = jnp.stack([shared**power for power in range(table.shape[1])])
    coefficients = jnp.sum(jnp.asarray(table, shared.dtype) * powers, axis=1)
    rest = jnp.zeros_like(daily)
    for index in range(len(table) - 1, 0, -1):
        rest = (rest + coefficients[index]) * daily
    return rest + coefficients[0]
