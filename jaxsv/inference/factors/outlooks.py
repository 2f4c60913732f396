"""A backtest's forecasts from one fit of a factor model, until the next fit."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.likelihood import factor_filter
from jaxsv.models.base import Data
from jaxsv.models.parameters.space import Params
from jaxsv.models.several.factor import FactorSV
from jaxsv.models.several.factor_laws import Independent
from jaxsv.models.simulation import run_on
from jaxsv.numerics.pytrees import Tree, take

FILTERS = 200  # the draws that get one


def forecasts(
    key: PRNGKeyArray,
    model: FactorSV,
    draws: Params,
    states: Float[Array, "draws m"],
    days: Data,
    shape: tuple[int, int],
    report: Callable[[Data, Array, Array, Array, Array], Tree],
) -> Tree:
    """Each later day's `report` of it, its log score, `below`, covariances and paths of returns.

    `states` are the first day's, and `shape` has the number of paths and their steps.
    """
    (samples, horizon), count = shape, min(FILTERS, len(states))
    keys, chosen = jax.random.split(key), jnp.arange(count) * len(states) // count
    repeats, x = math.ceil(samples / count), jnp.zeros((horizon, 0), states.dtype)

    def onward(key: PRNGKeyArray, params: Params, h: Array) -> Array:
        return model.transition(params, h, take(days, 0)).sample(key)

    def one(key: PRNGKeyArray, params: Params, predicted: Independent, day: Data) -> tuple:
        own = jax.random.split(key, (repeats + 1, 2))
        noise = jax.random.normal(own[0, 0], (repeats, len(predicted.mean)), x.dtype)
        h = predicted.mean + predicted.sd * noise
        today, tomorrow = factor_filter.update(model, params, predicted, day)
        scores = factor_filter.log_scores(model, params, predicted, today, day, noise.T)
        paths = jax.vmap(lambda pair, h: run_on(tuple(pair), model, params, h, x[0], x))(own[1:], h)
        uniform = factor_filter.below(own[0, 1], model, params, h, day)
        return tomorrow, scores, uniform, jnp.exp(paths.h).mean(0), paths.y

    def step(predicted: Independent, given: tuple[Array, Data]) -> tuple[Independent, Tree]:
        own = jax.random.split(given[0], count)
        found = jax.vmap(one, (0, 0, 0, None))(own, params, predicted, given[1])
        tomorrow, scores, uniform, variances, y = found
        log_score = jax.nn.logsumexp(scores) - math.log(scores.size)
        covariance = model.mean_covariance(params["loadings"], variances)
        return tomorrow, report(
            given[1], log_score, uniform.mean(0), covariance, y.reshape(-1, *y.shape[2:])[:samples]
        )

    # The draws share their spread of states, once each factor's is free of its loadings' size.
    sizes = jnp.sum(draws["loadings"] ** 2 * jnp.exp(-draws["mu"].mean(0))[:, None], axis=1)
    rise = jnp.pad(jnp.log(sizes + jnp.finfo(x.dtype).tiny), ((0, 0), (model.p, 0)))
    pooled = jax.vmap(onward)(jax.random.split(keys[0], len(states)), draws, states) + rise
    mean, params = pooled.mean(0) - rise[chosen], take(draws, chosen)
    first, later = Independent(mean, pooled.std(0) + 0 * mean), take(days, slice(1, None))
    return lax.scan(step, first, (jax.random.split(keys[1], len(later.y)), later))[1]
