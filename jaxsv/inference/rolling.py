"""The windows of a backtest: in each a fit, and forecasts from each day until the next fit."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsv.inference import starts
from jaxsv.inference.chain import Records, Schedule, advance
from jaxsv.inference.factors import outlooks
from jaxsv.inference.prediction import Gap, fill_lags, predict
from jaxsv.likelihood import particle
from jaxsv.likelihood.swarm import swarm_of
from jaxsv.models.abilities.realized import without_realized
from jaxsv.models.base import Data, Model, beside
from jaxsv.models.parameters.space import Params
from jaxsv.models.several.factor import FactorSV
from jaxsv.models.several.panel import covariance_of
from jaxsv.models.simulation import Simulation
from jaxsv.numerics import resampling
from jaxsv.numerics.pytrees import Numbers, take
from jaxsv.runtime import layout
from jaxsv.runtime.progress import progress_bar
from jaxsv.samplers.base import Carried, KernelState, Sampler

BATCH = 256
FOLLOWING_WARMUP = 50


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
    chain: starts.Chain
    keys: Numbers  # for the filter and the forecasts, as plain numbers
    days: Data  # the window's last day, and those until the next fit
    lags: Float[Numbers, "k lags"]  # for a forecast from each of those days but the last
    gap: Gap | None  # for each of them, any days since those lags
    x: Float[Numbers, "k horizon regressors"]
    still: Still | None


class Leader(NamedTuple):
    """An earlier window, with nearly the same days."""

    spot: int
    dropped: int  # its first days, which the later window lacks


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
    leaders: list[Leader | None],
    room: int,
    progress: bool | None,
    judge: Callable[[Records], float],
) -> list[tuple[float, Outlook]]:
    """Each window's verdict and forecasts. Those with a leader go last, after a short warm-up."""
    sampler, (schedule, weights) = settings[0], shared
    found: dict[int, tuple[float, Outlook]] = {}
    ends: dict[int, Carried] = {}

    def inheritance(spot: int) -> starts.Inheritance | None:
        if (leader := leaders[spot]) is None:
            return None
        known = int(windows[leader.spot].chain.last) + 1
        return starts.inherit(ends[leader.spot], windows[spot].chain, known, leader.dropped)

    def finish(batch: list[int], index: int, result: tuple[Records, Outlook, KernelState]) -> None:
        records, outlook = jax.device_get(result[:2])
        found[spot := batch[index]] = judge(records), outlook
        if leaders[spot] is None:
            ends[spot] = starts.carried_by(sampler, windows[spot].chain, result[2])
        bar.update()

    brief = schedule._replace(warmup=min(schedule.warmup, FOLLOWING_WARMUP))
    with progress_bar(len(windows), progress, "fits") as bar:
        for follows, own, age in ((False, schedule, 0), (True, brief, schedule.warmup)):
            spots = [spot for spot, leader in enumerate(leaders) if bool(leader) == follows]
            for batch in _batches(spots, windows, min(BATCH, room)):
                begun = [(windows[spot].chain, inheritance(spot)) for spot in batch]
                states: list[KernelState] = layout.spread(starts.begin, sampler, (), begun)
                runs = [(windows[spot], state) for spot, state in zip(batch, states, strict=True)]
                given = own, age, weights
                layout.spread(_run_window, settings, given, runs, partial(finish, batch))
    return [found[spot] for spot in range(len(windows))]


def _batches(spots: list[int], windows: list[Window], size: int) -> Iterator[list[int]]:
    """Those of one shape share a program."""
    for _, alike in itertools.groupby(spots, lambda spot: layout.form_of(windows[spot])):
        group = list(alike)
        yield from (group[first : first + size] for first in range(0, len(group), size))


def _run_window(
    settings: tuple[Sampler, Plan],
    shared: tuple[Schedule, int, Numbers],
    run: tuple[Window, KernelState],
) -> tuple[Records, Outlook, KernelState]:
    (sampler, plan), (schedule, age, weights), (window, state) = settings, shared, run
    chain, keys = window.chain, jax.random.wrap_key_data(jnp.asarray(window.keys))
    model, key = chain.model, jax.random.wrap_key_data(chain.run_key)
    span = schedule, 0, schedule.warmup + plan.draws * schedule.thin
    state, records = advance(
        sampler, key, model, chain.data, state, *span, (plan.draws, 0), chain.last, age
    )
    draws, states, days = records.draws, records.last_state, window.days

    def outlook(
        tomorrow: Data, log_score: Array, below: Array, covariance: Array, y: Array
    ) -> Outlook:
        if (still := window.still) is not None:
            y, covariance = jnp.where(still.days, still.returns, y), covariance * still.both_traded
        observed = jnp.where(tomorrow.observed, 1, jnp.nan)
        seen = observed if tomorrow.seen is None else jnp.where(tomorrow.seen, 1, jnp.nan)
        return Outlook(log_score * observed, below * seen, covariance, y.sum(1) @ weights)

    if isinstance(model, FactorSV):
        shape = plan.draws * plan.repeats, plan.horizon
        return (
            records,
            outlooks.forecasts(keys[0], model, draws, states, days, shape, outlook),
            state,
        )

    origins = jnp.broadcast_to(
        states[None, :, None], (1, plan.draws, plan.repeats, *states.shape[1:])
    )
    if len(window.lags) > 1:
        later = _filter_on(keys[0], model, draws, states, take(days, slice(-1)), plan)
        origins = jnp.concatenate([origins, later])

    def forecast(given: tuple) -> Outlook:
        day, origin, today, tomorrow, *rest = given
        own = jax.random.split(jax.random.fold_in(keys[1], day), plan.draws)
        one = jax.vmap(_forecast, (0, None, 0, 0, *[None] * 5))
        log_density, below, covariance, y = one(own, model, draws, origin, today, tomorrow, *rest)
        log_score = jax.nn.logsumexp(log_density) - jnp.log(log_density.size)
        y = y.reshape(log_density.size, plan.horizon, -1)
        return outlook(tomorrow, log_score, below.mean(0), covariance.mean(0), y)

    steps = (jnp.arange(len(origins)), origins, take(days, slice(-1)), take(days, slice(1, None)))
    return records, lax.map(forecast, (*steps, window.lags, window.gap, window.x)), state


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
    covariance = jnp.moveaxis(covariance_of(model, params, h, beside(model, x)[1]).mean(2), -1, 0)
    uniform = jnp.sum(below * resampling.shares(log_weights), axis=-1)
    # The score is the returns' alone, so that any two models can be compared by it.
    return swarm.weigh(first, without_realized(tomorrow), normals)[0], uniform, covariance, y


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

        history = cast(tuple[Array, Array], (found.states, found.log_weights))
        return jax.vmap(pick)(jnp.arange(len(days.y) - 1), *history)

    return lax.map(one, jnp.arange(plan.draws)).swapaxes(0, 1)
