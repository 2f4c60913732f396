"""Draws of where the future begins, given draws of the parameters and of the last state."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsv.likelihood.particle_step import particle_step_of
from jaxsv.models.abilities.realized import with_realized
from jaxsv.models.base import Model
from jaxsv.models.contract import split_covariates
from jaxsv.models.data import Data, State
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.models.simulation import unobserved_day
from jaxsv.models.transitions import move_of
from jaxsv.numerics import resampling
from jaxsv.numerics.pytrees import select, take

CANDIDATES = 16  # for the last day's λ
GAP_PARTICLES = 64


class Gap(NamedTuple):
    """The days since the last one whose lags were all known."""

    y: Float[np.ndarray | Array, " g"]  # NaN where it is missing
    x: Float[np.ndarray | Array, "g k"]
    inside: Bool[np.ndarray | Array, " g"]  # False for padding, which comes first


def gap_before(y: np.ndarray, x: np.ndarray, lags: int) -> tuple[Float[np.ndarray, " lags"], Gap]:
    """The last whole set of lags in y, latest first, and the days that follow it."""
    end = len(y)
    while end > lags and np.isnan(y[end - lags : end]).any():
        end -= 1
    return y[:end][::-1][:lags].ravel(), Gap(y[end:], x[end : len(y)], np.ones(len(y) - end, bool))


class Origin(NamedTuple):
    """What a fit knows where its forecasts begin, besides the state."""

    last: Data  # the last day, or the one before a gap
    lags: Float[np.ndarray | Array, " lags"]
    gap: Gap


def first_state(
    key: PRNGKeyArray, model: Model, params: Params, h: State, origin: Origin
) -> tuple[State, Float[Array, " lags"]]:
    """A draw of the first step's state and lags, given the state on the day of `origin.last`."""
    last, lags, gap = origin
    if not len(gap.y):
        return _next_state(key, model, params, h, last), jnp.asarray(lags)
    keys = jax.random.split(key, GAP_PARTICLES + 1)
    states = jax.vmap(lambda key: _next_state(key, model, params, h, last))(keys[1:])
    return _filter_gap(keys[0], model, params, states, jnp.asarray(lags), gap, moving=True)


def fill_lags(
    key: PRNGKeyArray, model: Model, params: Params, h: State, lags: Array, gap: Gap
) -> Float[Array, " lags"]:
    """The lags at the end of a gap, where only its last state is known and so stands for all."""
    states = jnp.broadcast_to(h, (GAP_PARTICLES, *h.shape))
    return _filter_gap(key, model, params, states, lags, gap, moving=False)[1]


def _filter_gap(
    key: PRNGKeyArray,
    model: Model,
    params: Params,
    states: Array,
    lags: Array,
    gap: Gap,
    moving: bool,
) -> tuple[State, Float[Array, " lags"]]:
    """A bootstrap filter across the gap. It imputes missing values and weighs by the rest."""

    def one(key: PRNGKeyArray, h: State, lags: Array, y: Array, x: Array) -> tuple[tuple, Array]:
        keys = jax.random.split(key, 3)
        noise = scales.draw(keys[0], params, ()) if (scales := scales_of(model)).needed else None
        data = unobserved_day(model, lags, x, noise)
        law = model.observation(params, h, data)
        data = data._replace(y=jnp.where(jnp.isnan(y), law.sample(keys[1]), y))
        log_weight = jnp.where(jnp.isnan(y), 0, law.log_prob(data.y))
        if (realized := split_covariates(model, x)[2]) is not None:
            known = (realized > 0) & ~(jnp.isnan(y) & model.measures_range)
            day = data._replace(log_realized=jnp.log(realized), measured=known)
            log_weight = with_realized(log_weight, model, params, h, day)
        h = move_of(model, params, h, data).sample(keys[2]) if moving else h
        return (h, jnp.append(data.y, lags[:-1])), log_weight

    def step(particles: tuple, given: tuple[Array, Gap]) -> tuple[tuple, None]:
        days_left, day = given
        keys = jax.random.split(jax.random.fold_in(key, days_left), GAP_PARTICLES + 1)
        moved, log_weights = jax.vmap(one, (0, 0, 0, None, None))(
            keys[1:], particles[0], particles[1], jnp.asarray(day.y), jnp.asarray(day.x)
        )
        uniform, log_weights = 1 - jax.random.uniform(keys[0]), resampling.normalise(log_weights)[0]
        survivors = resampling.resample(uniform, moved, log_weights, axis=0)[0]
        return select(day.inside, survivors, particles), None

    particles = states, jnp.broadcast_to(lags, (GAP_PARTICLES, len(lags)))
    particles = jax.lax.scan(step, particles, (jnp.arange(len(gap.y), 0, -1), gap))[0]
    return take(particles, jax.random.randint(jax.random.fold_in(key, 0), (), 0, GAP_PARTICLES))


def _next_state(key: PRNGKeyArray, model: Model, params: Params, h: State, last: Data) -> State:
    """A draw of h_{n+1}. The last observation moves it, through leverage."""
    return particle_step_of(model, params).next_states(key, h[..., None], last, CANDIDATES)[..., 0]
