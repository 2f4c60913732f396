"""Draws of the future, given draws of the parameters and of the last state."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.likelihood.swarm import swarm_of
from jaxsv.models.base import Data, Model, State
from jaxsv.models.parameters import Params
from jaxsv.models.simulation import Simulation, run_on

CANDIDATES = 64  # for the last day's λ, from a proposal that is all but its posterior


def predict(
    key: PRNGKeyArray,
    model: Model,
    params: Params,
    h: State,
    last: Data,
    lags: Float[Array, " lags"],
    x: Float[Array, "steps k"],
) -> Simulation:
    """One path onward from h_n. The last observation moves the first step, through leverage."""
    swarm, keys = swarm_of(model, params), jax.random.split(key, 4)
    count = CANDIDATES if model.needs_scales else 1
    normals = jax.random.normal(keys[0], (swarm.weighing_normals + h.size, count), h.dtype)
    log_weights, particles = swarm.weigh(
        jnp.repeat(h[..., None], count, -1), last, normals[h.size :]
    )
    onward = swarm.move(particles, last, normals[: h.size])
    first = onward[..., jax.random.categorical(keys[1], log_weights) if count > 1 else 0]
    return run_on((keys[2], keys[3]), model, params, first, lags, x)
