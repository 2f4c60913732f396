"""A realized variance as a second measurement, after Takahashi, Omori and Watanabe (2009)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.models.base import Model, WrappedModel
from jaxsv.models.data import Data, State
from jaxsv.models.distributions import Gaussian
from jaxsv.models.parameters.space import Params


def realized_law(model: Model, params: Params, h: State, data: Data) -> Gaussian:
    if isinstance(model, WrappedModel):
        return realized_law(model.inner, params, model.inner_state(h), data)
    return model.realized_law(params, h, data)


def with_realized(
    log_density: Float[Array, ""], model: Model, params: Params, h: State, data: Data
) -> Float[Array, ""]:
    """A day's log density, plus that of any log r_t."""
    if data.log_realized is None or data.measured is None:
        return log_density
    own = realized_law(model, params, h, data).log_prob(data.log_realized)
    return log_density + jnp.where(data.measured, own, 0)


def without_realized(data: Data) -> Data:
    return data._replace(log_realized=None, measured=None)


def measured(key: PRNGKeyArray, model: Model, params: Params, h: State, day: Data) -> Data:
    """A simulated day, with a draw of any realized variance."""
    if not model.has_realized:
        return day
    drawn = realized_law(model, params, h, day).sample(jax.random.fold_in(key, 1))
    return day._replace(log_realized=drawn, measured=jnp.array(True))
