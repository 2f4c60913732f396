"""Models with no latent noise: the state is a function of past observations, as in GARCH."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.models.abilities.path_density import observation_log_density
from jaxsv.models.base import Data, Model, Path, State
from jaxsv.models.parameters.space import Params


class Recursive(Model):
    """A model whose `initial` and `transition` are each a `Certain`, so its likelihood is exact."""

    def path(self, params: Params, data: Data) -> Path:
        def advance(h: State, data_t: Data) -> tuple[State, State]:
            return self.transition(params, h, data_t).mean, h

        return jax.lax.scan(advance, self.initial(params).mean, data)[1]

    def log_densities(self, params: Params, data: Data, h: Path) -> Float[Array, " n"]:
        return jax.vmap(partial(observation_log_density, self, params))(h, data)


@jax.jit
def exact_log_likelihood(model: Recursive, params: Params, data: Data) -> Float[Array, ""]:
    return jnp.sum(model.log_densities(params, data, model.path(params, data)))
