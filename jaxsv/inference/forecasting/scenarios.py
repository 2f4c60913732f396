"""Where a forecast begins if some of its first returns are given, by importance resampling.

Each posterior draw proposes many values of the first day's state and scale, which are weighted by
the density of the given returns. A draw keeps a resample of its own, and its share of the forecast
is their mean weight. So the scenario moves the parameters' posterior too, as a new fit would.
Where that leaves too few draws, the sampler runs on with the scenario as one more day. Its draws
then have that day's state, and only the scale is left to draw.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.inference.forecasting.portfolio import spread_out, stratified_scale
from jaxsv.inference.forecasting.prediction import Origin, first_state
from jaxsv.models.base import Model
from jaxsv.models.conditioning import Scenario
from jaxsv.models.data import State
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.models.simulation import unobserved_day
from jaxsv.numerics import resampling
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.pytrees import take
from jaxsv.runtime.programs import program

AT_ONCE = 200_000  # values of the proposals' states
NOISE = -8, 24  # the range of a scale's noise that a severe scenario may need


class Starts(NamedTuple):
    h: Float[Array, "*draws kept r"]
    lags: Float[Array, "*draws kept lags"] | None
    noise: Float[Array, "*draws kept"] | None


def begin(
    key: PRNGKeyArray,
    model: Model,
    params: Params,
    known: State | Starts,
    origin: Origin,
    scenario: Scenario | None,
) -> tuple[tuple[State, Float[Array, " lags"]], Scenario | None]:
    """One path's first state and lags: from a draw's last state, or from its `Starts`."""
    if scenario is None or not isinstance(known, Starts):
        return first_state(key, model, params, jnp.asarray(known), origin), None
    h, lags, noise = take(known, jax.random.randint(key, (), 0, len(known.h)))
    return (h, jnp.zeros(0, h.dtype) if lags is None else lags), scenario._replace(noise=noise)


@program("proposals", "kept", "fitted", brief=True)
@full_precision
def weigh_starts(
    key: PRNGKeyArray,
    model: Model,
    draws: Params,
    states: Float[Array, "draws *r"],
    origin: Origin,
    x: Float[Array, " k"],
    scenario: Scenario,
    proposals: int,
    kept: int,
    fitted: bool,
) -> tuple[Float[Array, " draws"], Starts]:
    """Each draw's log density of the scenario, up to a constant, and its starts.

    If the draws were `fitted` to the scenario's day, the states are that day's own.
    """

    def propose(params: Params, h: State, key: PRNGKeyArray, spot: Array) -> tuple[Array, Starts]:
        noise, log_weight = stratified_scale(model, params, spot)
        if not fitted:
            h, lags = first_state(key, model, params, h, origin)
        else:
            lags = jnp.asarray(origin.lags)
            if noise is not None:
                noise = NOISE[0] + spot * (NOISE[1] - NOISE[0])
                log_weight = scales_of(model).mixing(params).log_prob(noise)
        law = model.observation(params, h, unobserved_day(model, lags, x, noise))
        log_weight += scenario.log_density(law)
        return log_weight, Starts(h, lags if model.lags else None, noise)

    def of_draw(own: tuple[PRNGKeyArray, Params, State]) -> tuple[Array, Starts]:
        keys = jax.random.split(own[0], proposals + 2)
        spots = spread_out(keys[0], (proposals,), x.dtype).spot
        log_weights, starts = jax.vmap(propose, (None, None, 0, 0))(*own[1:], keys[2:], spots)
        log_weights, log_total = resampling.normalise(log_weights)
        places = (jnp.arange(kept) + jax.random.uniform(keys[1], dtype=x.dtype)) / kept
        chosen = jnp.searchsorted(jnp.cumsum(jnp.exp(log_weights)), places, method="compare_all")
        return log_total, take(starts, jnp.minimum(chosen, proposals - 1))

    batch = max(AT_ONCE // (proposals * states[0].size * len(scenario.values)), 1)
    given = jax.random.split(key, len(states)), draws, states
    return lax.map(of_draw, given, batch_size=min(batch, len(states)))
