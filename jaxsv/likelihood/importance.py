"""A simulated likelihood that is smooth at a fixed key, by importance sampling of whole paths.

The paths come from the Gaussian of `variational`. Nothing is resampled, so the same normals serve
every value of the parameters.

Given the states on every fiftieth day, the stretches between them are independent. So a group of
paths shares those states, and stands for every path that can be pieced together from its members'
stretches. Their mean weight is a product of means, and varies far less than any one weight does.
Groups, and the members of each, come in antithetic pairs (Durbin and Koopman, 1997).
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxsv.likelihood.variational import PathGaussian, closest_gaussian
from jaxsv.models import arguments
from jaxsv.models.abilities.path_density import step_terms
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.models.distributions import LOG_TWO_PI
from jaxsv.models.errors.latent_scales import without_scales
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.batching import map_in_batches
from jaxsv.numerics.matrices import small
from jaxsv.numerics.noise import normals
from jaxsv.numerics.over_time import tridiagonal
from jaxsv.numerics.over_time.tridiagonal import Cholesky, Staggered
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.pytrees import Scalar, following, where_rows
from jaxsv.numerics.sharding import shardable

PATHS = 320
STRETCH = 50
GROUP = 8
MOST_LEAD = 0.4  # times the log of the groups' number


class ImportanceSample(NamedTuple):
    log_likelihood: Scalar
    error: Scalar
    ess: Scalar
    log_weights: Float[Array, " groups"]


@shardable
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
    with the series' length, in the end exponentially. It is NaN once the weights have collapsed.

    Args:
        key: A JAX random key.
        model: A model, such as `jaxsv.SV()`.
        params: A value for each of the model's parameters, by name.
        y: The observations, of shape (n,), or (n, p) for several assets. NaN is missing.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, with a row for each observation.
        realized: The realized variances, for `SV(realized=True)`. NaN is missing.
        particles: How many paths to draw, which is rounded up to a multiple of 16.

    Returns:
        The `log_likelihood`; its Monte Carlo standard `error`; the `log_weights`, one for each
        group of eight paths; and their effective sample size, `ess`. If that is under about 10,
        `error` is too small.

    Examples:
        >>> found = jaxsv.importance_sampling(key, jaxsv.SV(), params, y)
        >>> bool(found.ess > 20)
        True
    """
    given = arguments.Covariates(x, w, realized)
    model, checked, data = arguments.as_problem(model, params, y, given)
    arguments.check_latent(model, "importance sampling")
    arguments.check_likelihood(model, "importance sampling")
    return weigh_paths(key, model, checked, data, arguments.as_count("particles", particles, 1))[1]


@partial(jax.jit, static_argnames="count")
@full_precision
def weigh_paths(
    key: PRNGKeyArray, model: Model, params: Params, data: Data, count: int | None
) -> tuple[Scalar, ImportanceSample]:
    """The estimate however uneven its weights are, and the result for users."""
    model, pairs = without_scales(model), math.ceil((count or PATHS) / (2 * GROUP))
    gaussian, length = closest_gaussian(model, params, data), len(data.y)
    mean, cholesky, shared = gaussian.mean, gaussian.cholesky(), jnp.arange(length) % STRETCH == 0
    bridges = _given_shared(gaussian, shared)

    def by_stretch(terms: Float[Array, "*paths n"]) -> Float[Array, "*paths stretches"]:
        spare = [(0, 0)] * (terms.ndim - 1) + [(0, -length % STRETCH)]
        return jnp.pad(terms, spare).reshape(*terms.shape[:-1], -1, STRETCH).sum(-1)

    @jax.checkpoint
    def weigh_pair(key: PRNGKeyArray) -> Float[Array, " 2"]:
        z = normals(key, (1 + GROUP // 2) * mean.size, mean.dtype).reshape(-1, *mean.shape)
        drawn = where_rows(shared, tridiagonal.solve_upper(cholesky, z[0]), 0 * mean)
        centre = tridiagonal.solve(bridges, _pull_of(gaussian, drawn))
        z = jax.vmap(where_rows, (None, None, 0))(shared, 0 * mean, z[1:])
        gaps = jax.vmap(tridiagonal.solve_upper, (None, 0))(bridges, z)
        squares = by_stretch((z**2).reshape(len(z), length, -1).sum(-1))

        def weigh_group(path: Path) -> Scalar:
            members = path + jnp.concatenate([gaps, -gaps])
            terms = jax.vmap(partial(step_terms, model, params, data))(members)
            logs = by_stretch(terms) + jnp.concatenate([squares, squares]) / 2
            first = model.initial(params).log_prob(path[0])
            return first + jnp.sum(jax.nn.logsumexp(logs, axis=0) - math.log(GROUP))

        both = jax.vmap(weigh_group)(jnp.stack([mean + centre, mean - centre]))
        return both + jnp.sum(tridiagonal.multiply_upper(cholesky, centre) ** 2) / 2

    logs = map_in_batches(weigh_pair, jax.random.split(key, pairs), 20 * GROUP * mean.size)
    logs += mean.size * LOG_TWO_PI / 2 - tridiagonal.log_det(cholesky)
    shares = jax.nn.softmax(logs, axis=None)
    variance = jnp.sum((shares.sum(1) - 1 / pairs) ** 2) * pairs / (pairs - 1 or math.nan)
    value = jax.nn.logsumexp(logs) - math.log(logs.size)
    # The mean's lead over the median is half the logs' variance, and is steadier than `ess`.
    even = lax.stop_gradient(value - jnp.median(logs)) < MOST_LEAD * math.log(max(logs.size, 10))
    sound = value * jnp.where(even, 1, jnp.nan).astype(value.dtype)
    return value, ImportanceSample(sound, jnp.sqrt(variance), 1 / jnp.sum(shares**2), logs.ravel())


def _given_shared(gaussian: PathGaussian, shared: Bool[Array, " n"]) -> Cholesky:
    """The factor of the other states' precision, with the identity on the shared days."""
    _, diagonal, below = gaussian
    apart = shared | jnp.roll(shared, -1)
    return tridiagonal.factor(
        where_rows(shared, jax.vmap(small.identity_like)(diagonal), diagonal),
        where_rows(apart, 0 * below, below),
    )


def _pull_of(gaussian: PathGaussian, drawn: Path) -> Staggered:
    """The right side whose solution is the path's mean deviation, given those that were drawn."""
    own = drawn - jax.vmap(small.dot)(following(drawn), gaussian.below)
    return Staggered(own, -jax.vmap(small.dot)(gaussian.below, drawn), 0 * drawn[0])
