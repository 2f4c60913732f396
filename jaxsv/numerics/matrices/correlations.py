"""The covariance of return and volatility shocks, to and from standard deviations and correlations.

The p returns come first, with unit variances. `sigma` holds the q other standard deviations, `rho`
is the p×q block of correlations, and `corr` and `return_corr` are the two diagonal blocks' lower
triangles. A block with no elements to hold, or an identity matrix, may be absent.
"""

from collections.abc import Mapping

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.numerics.symmetric import unvech, vech


def block(triangle: Array | None, size: int, like: Array) -> Float[Array, "size size"]:
    return jnp.eye(size, dtype=like.dtype) if triangle is None else unvech(triangle, False)


def assemble(parts: Mapping[str, Array]) -> Float[Array, "m m"]:
    sigma = jnp.atleast_1d(parts["sigma"])
    cross = parts["rho"].reshape(-1, len(sigma)) * sigma
    returns = block(parts.get("return_corr"), len(cross), sigma)
    states = block(parts.get("corr"), len(sigma), sigma) * jnp.outer(sigma, sigma)
    return jnp.block([[returns, cross], [cross.T, states]])


def take_apart(covariance: Float[Array, "m m"], returns: int) -> dict[str, Array]:
    """The inverse of `assemble`, whatever the returns' variances are."""
    sd = jnp.sqrt(jnp.diag(covariance))
    correlation = covariance / jnp.outer(sd, sd)
    return {
        "sigma": sd[returns:],
        "rho": correlation[:returns, returns:],
        "corr": vech(correlation[returns:, returns:], False),
        "return_corr": vech(correlation[:returns, :returns], False),
    }
