"""The states' filtered and smoothed moments, as pure and differentiable functions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxsv.likelihood.filters.moments import Moments, OnGrid, filter_for
from jaxsv.likelihood.variational import closest_gaussian
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.errors.latent_scales import without_scales
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.over_time import tridiagonal
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.sharding import shardable


class Prediction(NamedTuple):
    """All that a filter needs to take more observations."""

    law: Any  # of the next day's state
    recent: Float[Array, " lags"]  # the last observations, oldest first


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class States:
    """The moments of each day's state."""

    mean: Float[Array, "n *r"]
    variance: Float[Array, "n *r"]
    covariance: Float[Array, "n *rr"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FilteredStates(States):
    log_predictive: Float[Array, " n"]
    state: Prediction

    @property
    def log_likelihood(self) -> Float[Array, ""]:
        return jnp.sum(self.log_predictive, axis=-1)


@shardable
def filter_states(
    model: Model,
    params: Mapping[str, ArrayLike],
    y: Float[ArrayLike, "n *p"],
    *,
    x: Float[ArrayLike, "n k"] | None = None,
    w: Float[ArrayLike, "n m"] | None = None,
    realized: Float[ArrayLike, " n"] | None = None,
    state: Prediction | None = None,
    points: int | None = None,
) -> FilteredStates:
    """Compute the mean and the variance of each state h_t, given the observations up to day t.

    It draws nothing, and works under `jit`, `vmap` and `grad`. For a scalar state it is exact, by
    quadrature. For a vector state, each day's posterior is replaced by the Gaussian with its
    moments. From a day whose state lies beyond the grid's reach, every result is NaN.

    Args:
        model: A model, such as `jaxsv.SV()`.
        params: A value for each of the model's parameters, by name.
        y: The observations, of shape (n,), or (n, p) for several assets. NaN is missing.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, with a row for each observation.
        realized: The realized variances, for `SV(realized=True)`. NaN is missing.
        state: The `.state` of an earlier call, which y continues.
        points: The nodes for each day. A scalar state has 160, or 320 in a model of your own,
            and a vector has up to 1,024.

    Returns:
        `mean` and `variance`, of shape (n,), or (n, r) for a vector state, whose `covariance` has
        the shape (n, r, r); `log_predictive`, each day's log density given the earlier days, and
        their sum `log_likelihood`; and the `state` to go on from.

    Examples:
        >>> past = jaxsv.filter_states(jaxsv.SV(), params, y[:-1])
        >>> jaxsv.filter_states(jaxsv.SV(), params, y[-1:], state=past.state).mean.shape
        (1,)
    """
    given = arguments.Covariates(x, w, realized)
    own, checked, data = arguments.as_problem(model, params, y, given)
    points = check_points(own, "filter_states", points)
    data, recent = arguments.continued(own, data, y, given, state and state.recent)
    law, (mean, covariance, log_predictive) = run(own, checked, data, state and state.law, points)
    variance = _diagonals(covariance)
    return FilteredStates(mean, variance, covariance, log_predictive, Prediction(law, recent))


@shardable
def smooth_states(
    model: Model,
    params: Mapping[str, ArrayLike],
    y: Float[ArrayLike, "n *p"],
    *,
    x: Float[ArrayLike, "n k"] | None = None,
    w: Float[ArrayLike, "n m"] | None = None,
    realized: Float[ArrayLike, " n"] | None = None,
    points: int | None = None,
) -> States:
    """Compute the mean and the variance of each state h_t, given all of the observations.

    It draws nothing, and works under `jit`, `vmap` and `grad`. For a scalar state it is exact, by
    quadrature, or NaN if the path leaves the grid's reach. For a vector state, the moments are
    those of the Gaussian that is closest to the whole path's posterior.

    Args:
        model: A model, such as `jaxsv.SV()`.
        params: A value for each of the model's parameters, by name.
        y: The observations, of shape (n,), or (n, p) for several assets. NaN is missing.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, with a row for each observation.
        realized: The realized variances, for `SV(realized=True)`. NaN is missing.
        points: The nodes for each day of a scalar state, as in `filter_states`.

    Returns:
        `mean` and `variance`, of shape (n,), or (n, r) for a vector state, whose `covariance` has
        the shape (n, r, r).

    Examples:
        >>> jaxsv.smooth_states(jaxsv.SV(), params, y).variance.shape
        (200,)
    """
    problem = arguments.as_problem(model, params, y, arguments.Covariates(x, w, realized))
    mean, covariance = _smooth(*problem, check_points(model, "smooth_states", points))
    return States(mean, _diagonals(covariance), covariance)


def check_points(model: Model, function: str, points: int | None) -> int | None:
    arguments.check_likelihood(model, function)
    return None if points is None else arguments.as_samples("points", points, 16, 20 * points)


@partial(jax.jit, static_argnames="points")
@full_precision
def run(
    model: Model, params: Params, data: Data, law: Any, points: int | None
) -> tuple[Any, Moments]:
    """The prediction for the day after the last, and each day's moments."""
    method = filter_for(model, params, points or points_of(law))
    return lax.scan(jax.checkpoint(method.step), method.first() if law is None else law, data)


@partial(jax.jit, static_argnames="points")
@full_precision
def _smooth(model: Model, params: Params, data: Data, points: int | None) -> tuple[Array, Array]:
    if not model.has_latent_path:
        return run(model, params, data, None, None)[1][:2]
    if model.state_shape:
        gaussian, own = (
            closest_gaussian(without_scales(model), params, data),
            slice(*model.state_shape),
        )
        covariances = tridiagonal.marginal_covariances(gaussian.cholesky())
        return gaussian.mean[:, own], covariances[:, own, own]
    method = OnGrid(model, params, points)

    def tilted(tilts: Float[Array, "n 2"]) -> Array:
        step = jax.checkpoint(lambda grid, given: method.step(grid, *given))
        return lax.scan(step, method.first(), (data, tilts))[1].log_predictive.sum()

    # A filter's reverse derivative is the backward pass (Eisner, 2016).
    mean, square = jax.grad(tilted)(jnp.zeros((len(data.y), 2), data.y.dtype)).T
    return mean, square - mean**2


def points_of(law: Any) -> int | None:
    return len(law.nodes) if hasattr(law, "nodes") else None


def _diagonals(covariance: Float[Array, "n *rr"]) -> Float[Array, "n *r"]:
    return covariance if covariance.ndim == 1 else jnp.diagonal(covariance, axis1=1, axis2=2)
