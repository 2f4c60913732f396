"""Each day's law of y given a sampler's position, for the other steps of a user's Gibbs sampler."""

from collections.abc import Mapping
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsv.models import arguments
from jaxsv.models.abilities.path_density import step_terms
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.models.errors.latent_scales import Series, draw_noise
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.derivatives import without_derivative
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.sharding import shardable


@shardable
def conditional_moments(
    key: PRNGKeyArray,
    model: Model,
    position: Mapping[str, ArrayLike],
    y: Float[ArrayLike, " n"],
    *,
    x: Float[ArrayLike, "n k"] | None = None,
    w: Float[ArrayLike, "n m"] | None = None,
    realized: Float[ArrayLike, " n"] | None = None,
) -> tuple[Series, Series]:
    """Compute each day's normal law of y, given the parameters, the whole path and the scales.

    In a Gibbs sampler whose residuals are y, these are the offsets and the variances of the
    regression step. They allow for the model's own mean, for skewed and heavy tails, and for what
    tomorrow's volatility says of today's return under leverage. Scales λ_t that the position lacks
    are drawn from their conditional distribution, so call it anew in every sweep.

    Args:
        key: A JAX random key, for the scales.
        model: A model of one series with a latent path, such as `jaxsv.SV(errors="t")`.
        position: A kernel's `state.position`: each parameter, the path "h" and any "scale".
        y: The observations, of shape (n,). NaN is missing.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, with a row for each observation.
        realized: The realized variances, for `SV(realized=True)`. NaN is missing.

    Returns:
        The mean and the variance, each of shape (n,). Both are NaN on a missing day, and wherever
        a model of your own makes that law anything but normal.

    Raises:
        ValueError: If the model has several series, or no latent path.

    Examples:
        >>> position = jaxsv.samplers.whitened(jaxsv.SV(), y).init().position
        >>> mean, variance = jaxsv.conditional_moments(key, jaxsv.SV(), position, y)
        >>> bool(jnp.allclose(variance, jnp.exp(position["h"])))
        True
    """
    arguments.check_model(model)
    arguments.check_latent(model, "normal law of a day given the later ones")
    if model.is_multivariate:
        raise ValueError(f"conditional_moments is for one series, and {model} has several.")
    if "h" not in position:
        raise ValueError('position needs the path "h", as a kernel\'s state.position has it.')
    given = {name: value for name, value in position.items() if name not in ("h", "scale")}
    model, params, data = arguments.as_problem(
        model, given, y, arguments.Covariates(x, w, realized)
    )
    arguments.check_path(model, data, h := jnp.asarray(position["h"], data.y.dtype))
    if (scale := position.get("scale")) is not None:
        scale = arguments.as_scale(model, data, scale)
    return _moments(key, model, params, data, h, scale)


@jax.jit
@full_precision
def _moments(
    key: PRNGKeyArray, model: Model, params: Params, data: Data, h: Path, scale: Array | None
) -> tuple[Series, Series]:
    """The log density of a day and the next state is a quadratic in that day's y."""
    noise = scales_of(model).noise_of(params, scale)
    if scales_of(model) and noise is None:
        drawing = without_derivative((model, params, data, h), "The draw of the scales")
        noise = draw_noise(key, *drawing)

    def total(y: Series) -> Array:
        return jnp.sum(step_terms(model, params, data._replace(y=y, noise=noise), h))

    derivatives = partial(jax.jvp, jax.grad(total), tangents=(jnp.ones_like(data.y),))
    slope, curvature = derivatives((data.y,))
    variance = jnp.where(data.observed, -1 / curvature, jnp.nan)
    mean, sd = data.y + variance * slope, jnp.sqrt(variance)
    # A step in y, such as a threshold, shows in the values and not in the derivatives.
    at = jax.vmap(lambda y: step_terms(model, params, data._replace(y=y, noise=noise), h))
    low, middle, high = at(jnp.nan_to_num(mean + sd * jnp.array([[-3], [0], [3]], sd.dtype)))
    room = jnp.finfo(sd.dtype).eps ** 0.3 * (1 + jnp.abs(middle))
    normal = (jnp.abs(middle - low - 4.5) < room) & (jnp.abs(middle - high - 4.5) < room)
    return jnp.where(normal, mean, jnp.nan), jnp.where(normal, variance, jnp.nan)
