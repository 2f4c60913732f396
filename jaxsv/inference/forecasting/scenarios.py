"""Where a forecast begins if some returns of its first days are given, by importance resampling.

Each posterior draw runs a small particle filter through those days, weighted by the density of the
given returns. A draw keeps a resample of its own, and its share of the forecast is its filter's
likelihood. So the scenario moves the parameters' posterior too, as a new fit would.

Where that leaves too few draws, the sampler runs on with the scenario as more days. Its draws then
have those days' states, and only the scales and the free returns are left to draw.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.inference.forecasting.portfolio import spread_out, stratified_scale
from jaxsv.inference.forecasting.prediction import Origin, first_state
from jaxsv.models.abilities.realized import measured
from jaxsv.models.base import Model
from jaxsv.models.conditioning import Scenario, conditioned
from jaxsv.models.data import Data, State
from jaxsv.models.distributions import Warped, correlated, gaussian, normal_part
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.models.simulation import Simulation, unobserved_day
from jaxsv.models.transitions import move_of
from jaxsv.numerics import resampling
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.pytrees import Scalar, take
from jaxsv.runtime.programs import program

AT_ONCE = 200_000  # values of the proposals' states
NOISE = -8, 24  # the range of a scale's noise that a severe scenario may need


class Starts(NamedTuple):
    """The scenario's last day before its returns are drawn, and any days that led up to it."""

    h: Float[Array, "*draws kept r"]
    lags: Float[Array, "*draws kept lags"] | None
    noise: Float[Array, "*draws kept"] | None
    lead: Simulation | None


def begin(
    key: PRNGKeyArray,
    model: Model,
    params: Params,
    known: State | Starts,
    origin: Origin,
    scenario: Scenario | None,
) -> tuple[tuple[State, Float[Array, " lags"]], Scenario | None, Simulation | None]:
    """One path's state and lags, from a draw's last state or its `Starts`; and what led to them."""
    if scenario is None or not isinstance(known, Starts):
        return first_state(key, model, params, jnp.asarray(known), origin), None, None
    h, lags, noise, lead = take(known, jax.random.randint(key, (), 0, len(known.h)))
    lags = jnp.zeros(0, h.dtype) if lags is None else lags
    return (h, lags), scenario._replace(noise=noise), lead


@program("proposals", "kept", "fitted", brief=True)
@full_precision
def weigh_starts(
    key: PRNGKeyArray,
    model: Model,
    draws: Params,
    states: Array,
    origin: Origin,
    x: Float[Array, "days k"],
    scenario: Scenario,
    proposals: int,
    kept: int,
    fitted: bool,
) -> tuple[Float[Array, " draws"], Starts]:
    """Each draw's log density of the scenario, up to a constant, and its starts.

    The scenario has a leading axis for its days. If the draws were `fitted` to those days, each has
    their states; and otherwise the state before them.
    """

    def of_draw(own: tuple[PRNGKeyArray, Params, State]) -> tuple[Array, Starts]:
        (key, params, known), days = own, len(x)
        keys = jax.random.split(key, (days + 1, proposals + 2))

        def first(key: PRNGKeyArray) -> tuple[State, Array]:
            if fitted:
                return known[0], jnp.asarray(origin.lags)
            return first_state(key, model, params, known, origin)

        def advance(particles: tuple, given: tuple, is_last: bool = False) -> tuple[tuple, tuple]:
            keys, row, today, later = given

            def one(key: PRNGKeyArray, spot: Scalar, h: State, lags: Array) -> tuple:
                noise, log_weight = _scale(model, params, spot, fitted & (today.size > 0))
                day = unobserved_day(model, lags, row, noise)
                if is_last:
                    log_weight += today.log_density(model.observation(params, h, day))
                    return log_weight, (h, lags), noise
                more, day, onward = _whole_day(key, model, params, (h, later), day, today)
                realized = None if day.log_realized is None else jnp.exp(day.log_realized)
                lags = jnp.append(day.y, lags)[: model.lags]
                return log_weight + more, (onward, lags), Simulation(day.y, h, None, realized)

            spots = spread_out(keys[0], (proposals,), x.dtype).spot
            log_weights, particles, drawn = jax.vmap(one)(keys[2:], spots, *particles)
            log_weights, log_total = resampling.normalise(log_weights)
            count = kept if is_last else proposals
            places = (jnp.arange(count) + jax.random.uniform(keys[1], dtype=x.dtype)) / count
            chosen = jnp.searchsorted(
                jnp.cumsum(jnp.exp(log_weights)), places, method="compare_all"
            )
            chosen = jnp.minimum(chosen, proposals - 1)
            return take(particles, chosen), (log_total, chosen, take(drawn, chosen))

        def trace_back(chosen: Array, day: tuple[Array, Simulation]) -> tuple[Array, Simulation]:
            return day[0][chosen], take(day[1], chosen)

        particles, lead, log_totals = jax.vmap(first)(keys[-1, 2:]), None, jnp.zeros(0, x.dtype)
        given = keys[:-1], x, scenario, jnp.roll(known, -1, axis=0) if fitted else None
        if days > 1:
            particles, (log_totals, *past) = lax.scan(advance, particles, take(given, slice(-1)))
        (h, lags), (log_total, chosen, noise) = advance(particles, take(given, -1), True)
        if days > 1:
            lead = lax.scan(trace_back, chosen, tuple(past), reverse=True)[1]
            lead = jax.tree.map(lambda part: part.swapaxes(0, 1), lead)
        return log_total + log_totals.sum(), Starts(h, lags if model.lags else None, noise, lead)

    batch = max(AT_ONCE // (proposals * states[0].size * scenario.values.shape[1]), 1)
    given = jax.random.split(key, len(states)), draws, states
    return lax.map(of_draw, given, batch_size=min(batch, len(states)))


def _scale(model: Model, params: Params, spot: Scalar, is_wide: Array) -> tuple[Any, Scalar]:
    """The noise of a day's λ, and its log weight."""
    noise, log_weight = stratified_scale(model, params, spot)
    if noise is None:
        return noise, log_weight
    wide = NOISE[0] + spot * (NOISE[1] - NOISE[0])
    log_density = scales_of(model).mixing(params).log_prob(wide)
    return jnp.where(is_wide, wide, noise), jnp.where(is_wide, log_density, log_weight)


def _whole_day(
    key: PRNGKeyArray,
    model: Model,
    params: Params,
    states: tuple[State, State | None],
    day: Data,
    today: Scenario,
) -> tuple[Scalar, Data, State]:
    """A log weight, the day with its free returns drawn, and the next state, if it is not known."""
    (h, later), keys = states, jax.random.split(key)
    whole = model.observation(params, h, day)

    def draw(law: Any) -> tuple[Scalar, Array]:
        return today.log_density(law), conditioned(law, today, True).sample(keys[0])

    if later is None or not model.has_latent_path:
        log_weight, y = draw(whole)
    elif (exact := model.observation_given_next(params, h, later, day)) is not None:
        log_weight, y = draw(exact)
    else:
        log_weight, drawn = draw(law := _tilted(model, params, states, day, whole))
        y = today.imposed(_as_returns(whole, drawn))
        log_weight += normal_part(whole).log_prob(drawn) - law.log_prob(drawn)
        log_weight += move_of(model, params, h, day._replace(y=y)).log_prob(later)
    day = measured(keys[1], model, params, h, day._replace(y=y))
    if later is None:
        return log_weight, day, move_of(model, params, h, day).sample(keys[1])
    return jnp.where(today.covered.all(), 0, log_weight), day, later


def _tilted(model: Model, params: Params, states: tuple, day: Data, whole: Any) -> Any:
    """The normal part of a day's law, given the next state too.

    It is exact where that state's mean is linear in the day's shocks, as it is under leverage.
    """
    if not hasattr(normal := normal_part(whole), "along"):
        return whole
    (h, later), shape = states, model.observation_shape

    def move(draw: Array) -> Any:
        return move_of(model, params, h, day._replace(y=_as_returns(whole, draw.reshape(shape))))

    assets = jnp.eye(day.y.size, dtype=h.dtype)
    mean, covariance = jax.vmap(normal.along)(assets.reshape(-1, *shape))
    slopes = jax.jacfwd(lambda draw: move(draw).mean.ravel())(mean)
    pull = slopes.T @ jnp.atleast_2d(move(mean).precision)
    covariance = jnp.linalg.inv(jnp.linalg.inv(covariance.reshape(assets.shape)) + pull @ slopes)
    mean += covariance @ pull @ (later - move(mean).mean).ravel()
    return correlated(mean, covariance) if shape else gaussian(mean[0], jnp.log(covariance[0, 0]))


def _as_returns(law: Any, draw: Array) -> Array:
    return law.warped(draw) if isinstance(law, Warped) else draw
