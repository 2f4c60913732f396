"""The joint density, as users call it."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxsv.models import arguments
from jaxsv.models.abilities.path_density import path_log_density
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.models.errors import latent_scales
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.sharding import shardable


@shardable
def log_joint(
    model: Model,
    params: Mapping[str, ArrayLike],
    h: Float[ArrayLike, "n *r"],
    y: Float[ArrayLike, " n"],
    *,
    x: Float[ArrayLike, "n k"] | None = None,
    w: Float[ArrayLike, "n m"] | None = None,
    realized: Float[ArrayLike, " n"] | None = None,
    scale: Float[ArrayLike, " n"] | None = None,
) -> Float[Array, ""]:
    """Compute log p(y, h | params), with every constant and without the prior.

    With `realized=`, y stands for the returns and the logs of the realized variances together.

    Args:
        model: A model, such as `jaxsv.SV()`.
        params: A value for each of the model's parameters, by name.
        h: The latent path, of shape (n,), or (n, r) for a vector state.
        y: The observations, of shape (n,), or (n, p) for several assets. NaN is missing.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, with a row for each observation.
        realized: The realized variances, for `SV(realized=True)`. NaN is missing.
        scale: Heavy tails' scales λ_t, which by default are integrated out. If they are given, the
            density is log p(y, h, λ | params), and is cheaper.

    Returns:
        The log density, as a scalar array.

    Examples:
        >>> jax.grad(jaxsv.log_joint, 2)(jaxsv.SV(), params, np.zeros(200), y).shape
        (200,)
    """
    h = jnp.asarray(h)
    model, checked, data = arguments.as_problem(
        model, params, y, arguments.Covariates(x, w, realized), h
    )
    arguments.check_latent(model, "log_joint")
    arguments.check_path(model, data, h)
    if scale is not None:
        scale = arguments.as_scale(model, data, scale)
    return _log_joint(model, checked, data, h.astype(data.y.dtype), scale)


@jax.jit
def _log_joint(
    model: Model, params: Params, data: Data, h: Path, scale: Float[Array, " n"] | None
) -> Float[Array, ""]:
    if scale is None:
        return latent_scales.integrated_log_density(model, params, data, h)
    noise = (mixing := scales_of(model).mixing(params)).noise(jnp.log(scale))
    log_jacobian = jnp.sum(mixing.log_slope(noise) + jnp.log(scale))
    return path_log_density(model, params, data._replace(noise=noise), h) - log_jacobian
