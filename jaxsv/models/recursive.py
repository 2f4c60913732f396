"""Models with no latent noise: the state is a function of past observations, as in GARCH."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.models.base import Data, Model, Path, State
from jaxsv.models.density import observation_log_density
from jaxsv.models.parameters import Params
from jaxsv.models.supports import Interval, Values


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


@dataclass(frozen=True)
class Remainder(Interval):
    """Positive values, below a bound that other parameters set so as to keep a model stationary."""

    lower: float = 0
    upper: float = 1
    ties = True

    def room(self, *guides: Any) -> Values:
        raise NotImplementedError

    def constrain(self, free: Values, *guides: Any) -> tuple[Values, Float[Array, ""]]:
        share, log_jacobian = Interval(0, 1).constrain(free)
        width = self._width(*guides)
        return self.lower + width * share, log_jacobian + jnp.sum(jnp.log(width))

    def unconstrain(self, value: Values, *guides: Any) -> Values:
        return Interval(0, 1).unconstrain((value - self.lower) / self._width(*guides))

    def _width(self, *guides: Any) -> Values:
        return jnp.minimum(self.upper, self.room(*guides)) - self.lower
