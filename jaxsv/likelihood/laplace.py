"""Laplace's approximation to the likelihood, differentiated implicitly through the path's mode.

That is the method of Skaug and Fournier (2006).
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.likelihood.mode import find_mode, following_mode, negative_hessian
from jaxsv.models.abilities.path_density import path_log_density
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.distributions import LOG_TWO_PI
from jaxsv.models.errors.latent_scales import without_scales
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.over_time import tridiagonal


@jax.jit
def laplace_log_likelihood(model: Model, params: Params, data: Data) -> Float[Array, ""]:
    """NaN if the search finds no mode."""
    target = without_scales(model)
    best = find_mode(*jax.lax.stop_gradient((target, params, data)), "newton")
    h = following_mode(target, params, data, jnp.where(best.converged, best.position, jnp.nan))
    log_det = tridiagonal.log_det(tridiagonal.factor(*negative_hessian(target, params, data, h)))
    return path_log_density(target, params, data, h) + h.size / 2 * LOG_TWO_PI - log_det
