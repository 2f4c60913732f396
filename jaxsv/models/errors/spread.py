"""The variance of a user's distribution of one observation."""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsv.models.distributions import Gaussian, StudentT
from jaxsv.numerics.pytrees import Scalar

PILOT = 9  # draws, which give a centre and a width
STEP = 0.125
NODES = np.arange(-8, 8 + STEP / 2, STEP)  # their sinh reaches 1,500 widths to either side
MASS_ERROR = 0.03


def variance_of(law: Any) -> Scalar:
    """Its own `variance`, or else by quadrature of its density. NaN if that does not add up."""
    if isinstance(law, Gaussian | StudentT):
        return jnp.exp(2 * (law.normal if isinstance(law, StudentT) else law).log_sd)
    with contextlib.suppress(AttributeError, NotImplementedError):
        return jnp.asarray(law.variance)
    draws = jax.vmap(law.sample)(jax.random.split(jax.random.key(0), PILOT))
    centre = draws.mean()
    nodes, width = jnp.asarray(NODES, centre.dtype), jnp.abs(draws - centre).mean()
    gaps = width * jnp.sinh(nodes)
    masses = jnp.exp(jax.vmap(law.log_prob)(centre + gaps)) * width * STEP * jnp.cosh(nodes)
    total = jnp.sum(masses := jnp.nan_to_num(masses))
    variance = jnp.sum(masses * gaps**2) / total - (jnp.sum(masses * gaps) / total) ** 2
    return jnp.where(jnp.abs(total - 1) < MASS_ERROR, variance, jnp.nan)
