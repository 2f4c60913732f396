"""Draws of the future, given draws of the parameters and of the last state."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.likelihood.swarm import swarm_of
from jaxsv.models.base import Data, Model, State
from jaxsv.models.parameters import Params
from jaxsv.models.simulation import Simulation, run_on

CANDIDATES = 16  # for the last day's λ, from a proposal that is all but its posterior


def predict(
    key: PRNGKeyArray,
    model: Model,
    params: Params,
    h: State,
    last: Data,
    lags: Float[Array, " lags"],
    x: Float[Array, "steps k"],
) -> Simulation:
    """One path onward from h_n."""
    keys = jax.random.split(key, 3)
    return run_on(
        (keys[1], keys[2]), model, params, _next_state(keys[0], model, params, h, last), lags, x
    )


def _next_state(key: PRNGKeyArray, model: Model, params: Params, h: State, last: Data) -> State:
    """A draw of h_{n+1}. The last observation moves it, through leverage."""
    swarm, keys = swarm_of(model, params), jax.random.split(key)
    count = CANDIDATES if model.needs_scales else 1
    normals = jax.random.normal(keys[0], (h.size + swarm.weighing_normals, count), h.dtype)
    log_weights, particles = swarm.weigh(
        jnp.repeat(h[..., None], count, -1), last, normals[h.size :]
    )
    onward = swarm.move(particles, last, normals[: h.size])
    return onward[..., jax.random.categorical(keys[1], log_weights) if count > 1 else 0]
