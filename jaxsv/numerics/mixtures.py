"""Mixtures of normals that stand in for the logarithm of a squared normal variable.

They are those of Kim, Shephard and Chib (1998) and Omori, Chib, Shephard and Nakajima (2007).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsv.numerics.matrices import small

__all__ = ["NormalMixture", "log_chi_square", "log_noncentral_chi_square"]

# Weight, mean and variance. Seven components: Kim, Shephard and Chib (1998). Ten: Omori, Chib,
# Shephard and Nakajima (2007).
_TABLES = {
    7: [
        (0.04395, 1.50746, 0.16735),
        (0.24566, 0.52478, 0.34023),
        (0.34001, -0.65098, 0.64009),
        (0.25750, -2.35859, 1.26261),
        (0.10556, -5.24321, 2.61369),
        (0.00002, -9.83726, 5.17950),
        (0.00730, -11.40039, 5.79596),
    ],
    10: [
        (0.00609, 1.92677, 0.11265),
        (0.04775, 1.34744, 0.17788),
        (0.13057, 0.73504, 0.26768),
        (0.20674, 0.02266, 0.40611),
        (0.22715, -0.85173, 0.62699),
        (0.18842, -1.97278, 0.98583),
        (0.12047, -3.46788, 1.57469),
        (0.05591, -5.55246, 2.54498),
        (0.01575, -8.68384, 4.16591),
        (0.00115, -14.65000, 7.33342),
    ],
}
_SERIES_TERMS = 3  # more would do harm: the widest component's weight blows up from about the sixth

Values = Float[Array, "*shape"]
Components = Float[np.ndarray, " k"]


class NormalMixture(NamedTuple):
    """A mixture for ξ = log ε².

    Within a component, |ε| = exp(ξ/2) is close to exp(mean/2)(a + b(ξ − mean)), which keeps a model
    with leverage linear.
    """

    log_weights: Float[Array | np.ndarray, " k"]
    means: Components
    variances: Components

    @property
    def a(self) -> Components:
        """Each component's intercept in the linear approximation to |ε|."""
        return math.e ** (self.variances / 8)

    @property
    def b(self) -> Components:
        """Each component's slope in the linear approximation to |ε|."""
        return self.a / 2

    def log_prob(self, value: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
        """Return the mixture's log density at each element of `value`."""
        value = jnp.asarray(value, jnp.result_type(value, float))
        log_weights, means, variances = (jnp.asarray(field, value.dtype) for field in self)
        squares = (value[..., None] - means) ** 2 / variances
        terms = log_weights - 0.5 * (squares + jnp.log(2 * math.pi * variances))
        return jax.nn.logsumexp(terms, axis=-1)


def log_chi_square(components: int = 10) -> NormalMixture:
    """Approximate the distribution of log ε², for a standard normal ε, by a mixture of normals.

    Args:
        components: 7, for the mixture of Kim, Shephard and Chib (1998), or 10, for that of Omori,
            Chib, Shephard and Nakajima (2007).

    Returns:
        A `NormalMixture`.

    Examples:
        >>> jaxsv.numerics.mixtures.log_chi_square(7).means.shape
        (7,)
    """
    if components not in _TABLES:
        raise ValueError(f"There are mixtures of 7 and of 10 components, not of {components!r}.")
    weights, means, variances = np.array(_TABLES[components]).T
    return NormalMixture(np.log(weights), means, variances)


def log_noncentral_chi_square(beta: Float[ArrayLike, ""], components: int = 10) -> NormalMixture:
    """Approximate the distribution of log (β + ε)², after Hiraki, Chib and Omori (2024).

    It keeps three terms of the non-central χ² density's Poisson series, and suits |β| < 1.

    Args:
        beta: The mean β.
        components: 7 or 10 normals for each term.

    Returns:
        A `NormalMixture` of 3 × `components` normals.

    Examples:
        >>> jaxsv.numerics.mixtures.log_noncentral_chi_square(0.3).means.shape
        (30,)
    """
    beta = jnp.asarray(beta, jnp.result_type(beta, float))
    log_weights, means, variances = (np.tile(f, _SERIES_TERMS) for f in log_chi_square(components))
    term = np.repeat(np.arange(_SERIES_TERMS), components)
    # Term j tilts the central density by (β² exp ξ)^j / (2j)!, which shifts each normal.
    tilted = log_weights + term * means + term**2 * variances / 2
    tilted -= np.log([math.factorial(2 * j) for j in term])
    shares = np.bincount(term, np.exp(tilted)).tolist()
    square = beta**2 + jnp.finfo(beta.dtype).tiny
    normaliser = jnp.log(small.total(share * square**j for j, share in enumerate(shares)))
    weights = tilted.astype(beta.dtype) + term.astype(beta.dtype) * jnp.log(square) - normaliser
    return NormalMixture(weights, means + term * variances, variances)


def choose(shares: Float[Array, "k *shape"], uniform: Values) -> Int[Array, "*shape"]:
    """Draw an index with probability proportional to its share, by the inverse distribution."""
    left, index = uniform * small.total(shares), jnp.zeros(uniform.shape, jnp.int32)
    for share in shares[:-1]:
        left -= share
        index += (left >= 0).astype(jnp.int32)
    return index
