"""A quantile of future returns at given parameters, as a pure and differentiable function.

Paths are drawn up to the last day, whose distribution function is then averaged over them. The
quantile's derivative follows from that average's, by the implicit function theorem.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsv.inference.forecasting import portfolio, tails
from jaxsv.likelihood import states
from jaxsv.likelihood.filters.moments import filter_for
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.data import State
from jaxsv.models.parameters.space import Params
from jaxsv.models.simulation import simulate_from, unobserved_day
from jaxsv.numerics.precision import full_precision, is_traced
from jaxsv.numerics.pytrees import Scalar, take
from jaxsv.numerics.sharding import shardable

PATHS = 20_000


@shardable
def predictive_quantile(
    key: PRNGKeyArray,
    model: Model,
    params: Mapping[str, ArrayLike],
    y: Float[ArrayLike, "n *p"],
    probability: Float[ArrayLike, "*levels"],
    *,
    horizon: int = 1,
    weights: Float[ArrayLike, " p"] | None = None,
    x: Float[ArrayLike, "n+horizon k"] | None = None,
    w: Float[ArrayLike, "n+horizon m"] | None = None,
    realized: Float[ArrayLike, " n"] | None = None,
    state: states.Prediction | None = None,
    paths: int = PATHS,
) -> Float[Array, "*levels"]:
    """Compute a quantile of the returns after y, summed over a horizon. It is minus the VaR.

    It works under `jit` and `vmap`, and `grad` gives the value at risk's (VaR's) derivative in the
    parameters, the returns or the weights. It rests on `filter_states`. One day ahead, with a
    scalar state and no random scale, it has no Monte Carlo error.

    Args:
        key: A JAX random key.
        model: A model, such as `jaxsv.SV()`. An observation of your own needs a `cdf`.
        params: A value for each of the model's parameters, by name.
        y: The observations, of shape (n,), or (n, p) for several assets. NaN is missing.
        probability: The chance of a sum below the quantile, such as 0.01; or an array of them.
        horizon: How many days are summed.
        weights: The portfolio's, for several assets. By default they are equal.
        x: Regressors for the mean, with a row for each observation and for each day ahead.
        w: Regressors for the log variance, likewise.
        realized: The realized variances, for `SV(realized=True)`. NaN is missing.
        state: The `.state` of a `filter_states` call, which y continues.
        paths: How many paths to draw. The default leaves an error of about 1% at ten days.

    Returns:
        The quantile, in the units of y and the shape of `probability`. It is NaN if one of the last
        returns is missing and the model has it as a lag.

    Examples:
        >>> def risk(y):
        ...     return -jaxsv.predictive_quantile(key, jaxsv.SV(), params, y, 0.01)
        >>> jax.grad(risk)(jnp.asarray(y)).shape
        (200,)
    """
    horizon, days = arguments.as_count("horizon", horizon, 1), len(np.shape(y)) and np.shape(y)[0]
    if not is_traced(probability) and not np.all(np.abs(np.asarray(probability) - 0.5) < 0.5):
        raise ValueError(f"probability must lie between 0 and 1, as 0.01 does, not {probability}.")
    if any(own is not None and np.shape(own)[:1] != (days + horizon,) for own in (x, w)):
        raise ValueError(f"x and w need {days + horizon} rows: {days} for y, and {horizon} ahead.")
    both = arguments.Covariates(
        *(a if a is None or is_traced(a) else np.asarray(a) for a in (x, w))
    )
    given = take(both, slice(days))._replace(realized=realized)
    start = states.filter_states(model, params, y, **given._asdict(), state=state).state
    model, checked, data = arguments.as_problem(model, params, y, given)
    dtype, shape = data.y.dtype, model.observation_shape
    blank = np.full(horizon, np.nan) if model.has_realized else None
    table = arguments.as_table(
        model, take(both, slice(days, None))._replace(realized=blank), horizon, dtype
    )[1]
    if weights is not None and (not shape or np.shape(weights) != shape):
        raise ValueError("weights must have one number for each of several assets.")
    held = jnp.asarray(np.full(shape, 1 / np.prod(shape)) if weights is None else weights, dtype)
    count = arguments.as_samples("paths", paths, 2, 10 * horizon * (1 + held.size**2))
    return _quantiles(
        key, model, checked, start, table, held, jnp.asarray(probability, dtype), count
    )


@partial(jax.jit, static_argnames="count")
@full_precision
def _quantiles(
    key: PRNGKeyArray,
    model: Model,
    params: Params,
    start: states.Prediction,
    table: Float[Array, "horizon k"],
    held: Float[Array, "*p"],
    chances: Float[Array, "*levels"],
    count: int,
) -> Float[Array, "*levels"]:
    keys, lags = jax.random.split(key, 3), start.recent[::-1]
    method = filter_for(model, params, states.points_of(start.law))
    first, shares = method.draw(keys[0], start.law, count)

    def until_last(key: PRNGKeyArray, h: State) -> tuple[State, Array, Scalar, Scalar]:
        if len(table) == 1:
            return h, lags, jnp.zeros((), h.dtype), jnp.zeros((), h.dtype)
        made, slopes = simulate_from(
            tuple(jax.random.split(key)), model, params, h, lags, table, by_weight=True
        )
        recent = jnp.append(made.y[-2::-1], lags)[: model.lags]
        return made.h[-1], recent, jnp.sum(made.y[:-1] * held), slopes[:-1].sum()

    h, recent, sums, slopes = jax.vmap(until_last)(jax.random.split(keys[1], len(first)), first)
    spots = portfolio.spread_out(keys[2], shares.shape, shares.dtype).spot

    def below(rest: Scalar, h: State, lags: Array, spot: Scalar) -> tuple[Scalar, Scalar]:
        noise, log_weight = portfolio.stratified_scale(model, params, spot)
        law: Any = model.observation(params, h, unobserved_day(model, lags, table[-1], noise))
        if model.observation_shape:
            mean, sd = portfolio.normal_or_point(key, law, held)
            return ndtr((rest - mean) / sd), log_weight
        if not hasattr(law, "cdf"):
            raise TypeError(f"A quantile needs a cdf, which the observation of {model} lacks.")
        return law.cdf(rest).astype(rest.dtype), log_weight

    def cdf(value: Scalar) -> Scalar:
        values, log_weights = jax.vmap(below)(value - sums, h, recent, spots)
        return portfolio.weighted_mean(values, log_weights + slopes, shares)

    def quantile(chance: Scalar) -> Scalar:
        def solve(excess: Any, zero: Scalar) -> Scalar:
            return tails.invert(lambda own: excess(own) + chance, chance, zero, size)

        return lax.custom_root(
            lambda own: cdf(own) - chance, 0 * size, solve, lambda f, v: v / f(jnp.ones_like(v))
        )

    size = lax.stop_gradient(_usual_size(keys[2], model, params, first, shares, lags, table, held))
    return jax.vmap(quantile)(chances.ravel()).reshape(chances.shape)


def _usual_size(
    key: PRNGKeyArray,
    model: Model,
    params: Params,
    first: Float[Array, "count *r"],
    shares: Float[Array, " count"],
    lags: Float[Array, " lags"],
    table: Float[Array, "horizon k"],
    held: Float[Array, "*p"],
) -> Scalar:
    """A scale for the search, from draws of the first day. It is NaN if the filter was lost."""
    noise = portfolio.stratified_scale(model, params, jnp.full((), 0.5, shares.dtype))[0]
    day = unobserved_day(model, lags, table[0], noise)
    draw = jax.vmap(lambda key, h: jnp.sum(held * model.observation(params, h, day).sample(key)))
    return jnp.sqrt(
        len(table) * jnp.sum(shares * draw(jax.random.split(key, len(first)), first) ** 2)
    )
