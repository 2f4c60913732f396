"""The windows of a backtest: in each a fit, and forecasts from each day until the next fit."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxsv.inference.chain import Schedule, advance
from jaxsv.inference.prediction import Gap, fill_lags, predict
from jaxsv.likelihood import particle
from jaxsv.likelihood.swarm import swarm_of
from jaxsv.models.base import Data, Model
from jaxsv.models.parameters.space import Params
from jaxsv.models.several.panel import covariance_of
from jaxsv.models.simulation import Simulation
from jaxsv.numerics import resampling
from jaxsv.numerics.pytrees import Numbers, take
from jaxsv.runtime import layout
from jaxsv.runtime.progress import progress_bar
from jaxsv.samplers.base import Sampler

BATCH = 256


class Plan(NamedTuple):
    """What decides a program's shapes."""

    draws: int
    repeats: int  # forecast paths for each draw
    particles: int  # for each draw, between fits
    horizon: int


class Still(NamedTuple):
    """Days ahead on which an asset is not traded."""

    days: Bool[Numbers, "samples horizon p"]
    returns: Float[Numbers, " p"]
    both_traded: Float[Numbers, "p p"]


class Window(NamedTuple):
    key: Numbers  # as plain numbers
    model: Model
    data: Data  # padded at the end with missing days
    last: Int[ArrayLike, ""]
    days: Data  # the window's last day, and those until the next fit
    lags: Float[Numbers, "k lags"]  # for a forecast from each of those days but the last
    gap: Gap | None  # for each of them, any days since those lags
    x: Float[Numbers, "k horizon regressors"]
    still: Still | None


class Outlook(NamedTuple):
    """For each day that is forecast. The first two are NaN where nothing was observed."""

    log_score: Float[Array, " k"]
    uniform: Float[Array, "k *p"]
    covariance: Float[Array, "k horizon p p"]  # the predictive mean, given the states
    returns: Float[Array, "k samples"]  # of the portfolio, over the horizon


def run_windows(
    settings: tuple[Sampler, Plan],
    shared: tuple[Schedule, np.ndarray],
    windows: list[Window],
    room: int,
    progress: bool | None,
) -> list[tuple[Params, Outlook]]:
    """Each window's draws and forecasts. Those of one shape share a program, `room` at a time."""

    def finish(_: int, result: tuple[Params, Outlook]) -> tuple[Params, Outlook]:
        bar.update()
        return jax.device_get(result)

    found, batch = [], min(BATCH, room)
    with progress_bar(len(windows), progress, "fits") as bar:
        for _, alike in itertools.groupby(windows, layout.form_of):
            group = list(alike)
            for first in range(0, len(group), batch):
                found += layout.spread(
                    _run_window, settings, shared, group[first : first + batch], finish
                )
    return found


def _run_window(
    settings: tuple[Sampler, Plan], shared: tuple[Schedule, Numbers], window: Window
) -> tuple[Params, Outlook]:
    (sampler, plan), (schedule, weights), model = settings, shared, window.model
    keys, data = jax.random.split(jax.random.wrap_key_data(jnp.asarray(window.key)), 4), window.data
    state = sampler.init(keys[0], model, data, {})
    stop = schedule.warmup + plan.draws * schedule.thin
    records = advance(
        sampler, keys[1], model, data, state, schedule, 0, stop, (plan.draws, 0), window.last
    )[1]
    draws, states, days = records.draws, records.last_state, window.days

    origins = jnp.broadcast_to(
        states[None, :, None], (1, plan.draws, plan.repeats, *states.shape[1:])
    )
    if len(window.lags) > 1:
        later = _filter_on(keys[2], model, draws, states, take(days, slice(-1)), plan)
        origins = jnp.concatenate([origins, later])

    def forecast(given: tuple) -> Outlook:
        day, origin, today, tomorrow, *rest = given
        own = jax.random.split(jax.random.fold_in(keys[3], day), plan.draws)
        one = jax.vmap(_forecast, (0, None, 0, 0, *[None] * 5))
        log_density, below, covariance, y = one(own, model, draws, origin, today, tomorrow, *rest)
        log_score = jax.nn.logsumexp(log_density) - jnp.log(log_density.size)
        y, covariance = y.reshape(log_density.size, plan.horizon, -1), covariance.mean(0)
        if (still := window.still) is not None:
            y, covariance = jnp.where(still.days, still.returns, y), covariance * still.both_traded
        observed = jnp.where(tomorrow.observed, 1, jnp.nan)
        seen = observed if tomorrow.seen is None else jnp.where(tomorrow.seen, 1, jnp.nan)
        return Outlook(log_score * observed, below.mean(0) * seen, covariance, y.sum(1) @ weights)

    steps = (jnp.arange(len(origins)), origins, take(days, slice(-1)), take(days, slice(1, None)))
    return draws, lax.map(forecast, (*steps, window.lags, window.gap, window.x))


def _forecast(
    key: PRNGKeyArray,
    model: Model,
    params: Params,
    origins: Array,
    today: Data,
    tomorrow: Data,
    lags: Array,
    gap: Gap | None,
    x: Array,
) -> tuple[Array, Array, Array, Array]:
    keys, swarm = jax.random.split(key, len(origins) + 1), swarm_of(model, params)

    def onward(key: PRNGKeyArray, h: Array) -> Simulation:
        known = lags
        if gap is not None:
            known = fill_lags(jax.random.fold_in(key, 9), model, params, h, lags, gap)
        return predict(key, model, params, h, today, known, x)

    paths = jax.vmap(onward)(keys[1:], origins)
    y, h = paths.y, paths.h
    first = jnp.moveaxis(h[:, 0], 0, -1)
    normals = jax.random.normal(keys[0], (swarm.weighing_normals, len(origins)), h.dtype)
    below, log_weights = swarm.cdf(first, tomorrow, normals)
    covariance = jnp.moveaxis(covariance_of(model, params, h).mean(2), -1, 0)
    uniform = jnp.sum(below * resampling.shares(log_weights), axis=-1)
    return swarm.weigh(first, tomorrow, normals)[0], uniform, covariance, y


def _filter_on(
    key: PRNGKeyArray, model: Model, draws: Params, states: Array, days: Data, plan: Plan
) -> Float[Array, "k-1 draws repeats *r"]:
    """Each draw's filtered states after each new day, with the parameters held at that draw.

    A draw's particles start from its own last state and those of other draws.
    """

    def one(index: Array) -> Array:
        params = take(draws, index)
        keys = jax.random.split(jax.random.fold_in(key, index), 3)
        state = particle.start(model, params, days, plan.particles)
        swarm = swarm_of(model, params)
        count = len(state.log_weights)
        h = jnp.moveaxis(
            states[(index + jnp.arange(count) * (plan.draws // count + 1)) % plan.draws], 0, -1
        )
        normals = jax.random.normal(keys[0], (swarm.weighing_normals, count), h.dtype)
        state = state._replace(
            particles=swarm.weigh(h, take(days, 0), normals)[1], steps=state.steps + 1
        )
        found = particle.run_filter(
            keys[1], model, params, take(days, slice(1, None)), state, "bootstrap", True
        )

        def pick(day: Array, h: Array, log_weights: Array) -> Array:
            own = jax.random.fold_in(keys[2], day)
            return jnp.moveaxis(h, -1, 0)[
                jax.random.categorical(own, log_weights, shape=(plan.repeats,))
            ]

        return jax.vmap(pick)(jnp.arange(len(days.y) - 1), found.states, found.log_weights)

    return lax.map(one, jnp.arange(plan.draws)).swapaxes(0, 1)
