"""A realized variance as a second measurement, after Takahashi, Omori and Watanabe (2009)."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.models.base import Model, WrappedModel
from jaxsv.models.data import Data, State
from jaxsv.models.distributions import Gaussian
from jaxsv.models.parameters.space import Params


def realized_law(model: Model, params: Params, h: State, w: Array | None) -> Gaussian:
    if isinstance(model, WrappedModel):
        return realized_law(model.inner, params, model.inner_state(h), w)
    return model.realized_law(params, h, w)


def with_realized(
    log_density: Float[Array, ""], model: Model, params: Params, h: State, data: Data
) -> Float[Array, ""]:
    """A day's log density, plus that of any log r_t."""
    if data.log_realized is None or data.measured is None:
        return log_density
    own = realized_law(model, params, h, data.w).log_prob(data.log_realized)
    return log_density + jnp.where(data.measured, own, 0)


def without_realized(data: Data) -> Data:
    return data._replace(log_realized=None, measured=None)
