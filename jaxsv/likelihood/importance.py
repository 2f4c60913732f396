"""A simulated likelihood that is smooth at a fixed key, by importance sampling of whole paths.

The paths come in antithetic pairs (Durbin and Koopman, 1997) from the Gaussian of `variational`.
Nothing is resampled, so the same normals serve every value of the parameters.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsv.likelihood.variational import closest_gaussian
from jaxsv.models import arguments
from jaxsv.models.abilities.path_density import path_log_density
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.distributions import LOG_TWO_PI
from jaxsv.models.errors.latent_scales import without_scales
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.noise import normals
from jaxsv.numerics.over_time import recurrences, tridiagonal
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.pytrees import Scalar

PATHS = 512
PAIRS_AT_ONCE = 8  # on a CPU, where more would leave the cache
MOST_PAIRS_AT_ONCE = 1024


class ImportanceSample(NamedTuple):
    log_likelihood: Scalar
    error: Scalar
    ess: Scalar
    log_weights: Float[Array, " particles"]


def importance_sampling(
    key: PRNGKeyArray,
    model: Model,
    params: Mapping[str, ArrayLike],
    y: Float[ArrayLike, "n *p"],
    *,
    x: Float[ArrayLike, "n k"] | None = None,
    w: Float[ArrayLike, "n m"] | None = None,
    realized: Float[ArrayLike, " n"] | None = None,
    particles: int = PATHS,
) -> ImportanceSample:
    """Estimate the likelihood by importance sampling of the latent path, and judge the weights.

    The estimate is that of `log_likelihood(..., method="importance")`. Its variance grows
    exponentially with the series' length, so look at `ess` before you trust it.

    Args:
        key: A JAX random key.
        model: A model, such as `jaxsv.SV()`.
        params: A value for each of the model's parameters, by name.
        y: The observations, of shape (n,), or (n, p) for several assets. NaN is missing.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, with a row for each observation.
        realized: The realized variances, for `SV(realized=True)`. NaN is missing.
        particles: How many paths to draw. An odd number is rounded up, since they come in pairs.

    Returns:
        The `log_likelihood`; its Monte Carlo standard `error`; the weights' effective sample size,
        `ess`; and each path's `log_weights`. If `ess` is under about 30, the estimate is likely to
        be too low, and `error` too small.

    Examples:
        >>> found = jaxsv.importance_sampling(key, jaxsv.SV(), params, y)
        >>> bool(found.ess > 100)
        True
    """
    given = arguments.Covariates(x, w, realized)
    model, checked, data = arguments.as_problem(model, params, y, given)
    arguments.check_latent(model, "importance sampling")
    arguments.check_likelihood(model, "importance sampling")
    return weigh_paths(key, model, checked, data, arguments.as_count("particles", particles, 1))


@partial(jax.jit, static_argnames="count")
@full_precision
def weigh_paths(
    key: PRNGKeyArray, model: Model, params: Params, data: Data, count: int | None
) -> ImportanceSample:
    model, pairs = without_scales(model), math.ceil((count or PATHS) / 2)
    gaussian = closest_gaussian(model, params, data)
    mean, cholesky = gaussian.mean, gaussian.cholesky()
    rounds = math.ceil(pairs / (MOST_PAIRS_AT_ONCE if recurrences.is_parallel() else PAIRS_AT_ONCE))
    width, density = math.ceil(pairs / rounds), partial(path_log_density, model, params, data)

    def weigh_pair(z: Array) -> Float[Array, " 2"]:
        deviation = tridiagonal.solve_upper(cholesky, z)
        both = jax.vmap(density)(jnp.stack([mean + deviation, mean - deviation]))
        return both + jnp.sum(z**2) / 2

    @jax.checkpoint
    def weigh_batch(key: PRNGKeyArray) -> Float[Array, "width 2"]:
        z = normals(key, width * mean.size, mean.dtype)
        return jax.vmap(weigh_pair)(z.reshape(width, *mean.shape))

    logs = lax.map(weigh_batch, jax.random.split(key, rounds)).reshape(-1, 2)[:pairs]
    logs += mean.size * LOG_TWO_PI / 2 - tridiagonal.log_det(cholesky)
    shares = lax.stop_gradient(jax.nn.softmax(logs, axis=None))
    variance = jnp.sum((shares.sum(1) - 1 / pairs) ** 2) * pairs / (pairs - 1 or math.nan)
    value = jax.nn.logsumexp(logs) - math.log(logs.size)
    return ImportanceSample(value, jnp.sqrt(variance), 1 / jnp.sum(shares**2), logs.ravel())
