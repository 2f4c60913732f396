"""A replication's figures that mean the same under every model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.likelihood.filters.particles import CANDIDATES
from jaxsv.likelihood.particle_step import particle_step_of
from jaxsv.models.abilities.moving_volatility import volatility_on
from jaxsv.models.abilities.realized import without_realized
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Gaps, Path
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.models.simulation import Simulation, simulate_from
from jaxsv.models.transitions import move_of
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.pytrees import take
from jaxsv.runtime.programs import program

RATE = 0.01  # of the breaches


class Hidden(NamedTuple):
    """What a fit is not shown. NaN is unknown."""

    log_variance: Float[Array, "n *p"]
    next_y: Float[Array, "*p"]


def hidden_of(
    key: PRNGKeyArray, model: Model, params: Params, made: Simulation, table: Float[Array, "n k"]
) -> Hidden:
    """The next day has the last day's regressors."""
    data, keys = model.prepare(made.y, table), jax.random.split(key, 3)
    noise = scales_of(model).noise_of(params, take(made.scale, -1))
    day = _alone(take(data, -1))._replace(noise=noise)
    h = move_of(model, params, made.h[-1], day).sample(keys[0])
    onward = simulate_from(
        (keys[1], keys[2]), model, params, h, made.y[::-1][: model.lags].ravel(), table[-1:]
    )
    return Hidden(_log_variances(model, params, made.h, data), onward[0].y[0])


@program(brief=True)
@full_precision
def scores(
    key: PRNGKeyArray,
    model: Model,
    draws: tuple[Params, Array, Float[Array, " draws"]],
    paths: tuple[Params, Array, Float[Array, " paths"]],
    data: Data,
    log_variance: Float[Array, "n *p"],
) -> dict[str, Array]:
    """The data end with the next day. Draws have their last states, and both have their weights."""
    past, last, today = take(data, slice(-1)), _alone(take(data, -2)), _alone(take(data, -1))

    def forecast(key: PRNGKeyArray, params: Params, h: Array) -> tuple[Array, Array, Array]:
        step, keys = particle_step_of(model, params), jax.random.split(key)
        h = step.next_states(keys[0], h[..., None], last, CANDIDATES)
        normals = jax.random.normal(keys[1], (step.weighing_normals, 1), h.dtype)
        below, log_weight = step.cdf(h, today, normals)
        return step.weigh(h, without_realized(today), normals)[0][0], below[..., 0], log_weight[0]

    logs, below, tilts = jax.vmap(forecast)(jax.random.split(key, len(draws[1])), *draws[:2])
    pit = jnp.average(below, 0, draws[2] * jnp.exp(tilts))
    each = jax.vmap(_log_variances, (None, 0, 0, None))(model, *paths[:2], past)
    errors = jnp.average(each, 0, paths[2])[-len(log_variance) :] - log_variance
    return {
        "path_error": jnp.sqrt(jnp.mean(errors**2)),
        "log_score": jnp.where(today.observed, jax.nn.logsumexp(logs, b=draws[2]), jnp.nan),
        "breach": jnp.mean(jnp.where(today.observed & ~jnp.isnan(pit), pit < RATE, jnp.nan)),
    }


def _log_variances(model: Model, params: Params, h: Path, data: Data) -> Float[Array, "n *p"]:
    daily = jax.vmap(lambda own, w: volatility_on(model, params, own[None], w)[0])
    return 2 * jnp.log(daily(h, data.w))


def _alone(day: Data) -> Data:
    return day if day.gaps is None else day._replace(gaps=Gaps(None))
