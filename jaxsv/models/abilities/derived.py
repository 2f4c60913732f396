"""The quantities that a model derives from its state, at many draws."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.models.base import Model
from jaxsv.models.handling import without_priors
from jaxsv.models.parameters.space import Params
from jaxsv.runtime.devices import float64
from jaxsv.runtime.programs import program


def has_derived(model: Model) -> bool:
    return type(model).derived_quantities is not Model.derived_quantities


def derived_at(
    model: Model, draws: Mapping[str, np.ndarray], states: Float[np.ndarray, "samples days *r"]
) -> dict[str, Float[np.ndarray, "samples days"]]:
    """`draws` has the parameters behind each row of `states`. The names keep the model's order."""
    with float64():
        found = _derive(without_priors(model), dict(draws), states)
    return {name: np.asarray(values) for part in found for name, values in part.items()}


@program()
def _derive(model: Model, draws: Params, states: Array) -> list[dict[str, Array]]:
    def one(params: Params, h: Array) -> list[dict[str, Array]]:
        found = model.derived_quantities(params, h)
        if arrays := [name for name, value in found.items() if jnp.ndim(value)]:
            raise ValueError(
                f"A derived quantity is one number a step, but {arrays[0]!r} of {model} has shape "
                f"{jnp.shape(found[arrays[0]])}. Give each element a name of its own."
            )
        return [{name: jnp.asarray(value, h.dtype)} for name, value in found.items()]

    return jax.vmap(jax.vmap(one, (None, 0)))(draws, states)
