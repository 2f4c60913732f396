"""Each observation's log-likelihood, for leave-one-out comparisons."""

from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.models.abilities.path_density import steps_of
from jaxsv.models.abilities.recursive import Recursive
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.models.errors import latent_scales
from jaxsv.models.parameters.space import Params
from jaxsv.runtime.programs import program

QUADRATURE = latent_scales.Quadrature(nodes=37, half_width=9, steps=8)  # to about 1e-4


@program()
def over_draws(
    model: Model, draws: Params, data: Data, paths: Float[Array, "samples n *r"]
) -> Float[Array, "samples n"]:
    return jax.lax.map(lambda draw: _given_path(model, draw[0], data, draw[1]), (draws, paths))


def _given_path(model: Model, params: Params, data: Data, h: Path) -> Float[Array, " n"]:
    """log p(y_t | h_t, h_{t+1}): what the joint density gains by seeing y_t."""
    if not model.has_latent_path:
        return cast(Recursive, model).log_densities(params, data, h)
    joint = latent_scales.integrated_terms(model, params, data, h, QUADRATURE)

    def unseen(h: Array, h_next: Array, day: Data, has_next: Array) -> Array:
        return jnp.where(
            has_next, model.marginal_transition(params, h, day).log_prob(h_next).sum(), 0
        )

    return joint - jax.vmap(unseen)(*steps_of(h, data))
