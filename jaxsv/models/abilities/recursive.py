"""Models with no latent noise: the state is a function of past observations, as in GARCH."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.models.abilities.path_density import observation_log_density
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path, State
from jaxsv.models.distributions import Certain
from jaxsv.models.parameters.space import Params


class Recursive(Model[Certain]):
    """A model whose state is a function of past observations, as in GARCH.

    A subclass writes the methods of a `Model`, but its `initial` and `transition` each return a
    `Certain`. Its likelihood is then exact, and the No-U-Turn sampler (NUTS) fits it.

    Examples:
        >>> from jaxsv.models import Certain, Interval, Parameter, Recursive, gaussian
        >>> class ARCH(Recursive):
        ...     def parameters(self):
        ...         return {"alpha": Parameter(Interval(0, 1), jaxsv.priors.SignedBeta(1, 1))}
        ...     def initial(self, params):
        ...         return Certain(0 * params["alpha"])
        ...     def observation(self, params, h, data):
        ...         return gaussian(0 * h, h)
        ...     def transition(self, params, h, data):
        ...         return Certain(jnp.log1p(params["alpha"] * (data.y**2 - 1)))
        >>> jaxsv.log_likelihood(ARCH(), {"alpha": 0.3}, y).shape
        ()
    """

    has_latent_path = False

    def path(self, params: Params, data: Data) -> Path:
        def advance(h: State, data_t: Data) -> tuple[State, State]:
            return self.transition(params, h, data_t).mean, h

        return jax.lax.scan(advance, self.initial(params).mean, data)[1]

    def log_densities(self, params: Params, data: Data, h: Path) -> Float[Array, " n"]:
        return jax.vmap(partial(observation_log_density, self, params))(h, data)


@jax.jit
def exact_log_likelihood(model: Recursive, params: Params, data: Data) -> Float[Array, ""]:
    return jnp.sum(model.log_densities(params, data, model.path(params, data)))
