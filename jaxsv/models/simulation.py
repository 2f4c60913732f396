"""Drawing series from a model."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsv.models import arguments
from jaxsv.models.base import Data, Model, Path, State
from jaxsv.models.parameters import Params


class Simulation(NamedTuple):
    y: Float[Array, " n"]
    h: Path


def simulate(
    key: PRNGKeyArray, model: Model, params: Mapping[str, ArrayLike], n: int
) -> Simulation:
    """Draw `n` observations `y` and their latent path `h`."""
    checked = arguments.as_params(model, params, arguments.common_dtype(params))
    return _simulate(key, model, checked, arguments.as_count("n", n, 1))


@partial(jax.jit, static_argnames="n")
def _simulate(key: PRNGKeyArray, model: Model, params: Params, n: int) -> Simulation:
    def step(h: State, keys: PRNGKeyArray) -> tuple[State, Simulation]:
        data = Data(jnp.zeros((), h.dtype), jnp.array(True))
        y = model.observation(params, h, data).sample(keys[0])
        return model.transition(params, h, data._replace(y=y)).sample(keys[1]), Simulation(y, h)

    first_key, key = jax.random.split(key)
    first = model.initial(params).sample(first_key)
    return jax.lax.scan(step, first, jax.random.split(key, (n, 2)))[1]
