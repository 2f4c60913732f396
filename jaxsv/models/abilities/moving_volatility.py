"""A volatility that depends on the parameters and on the day's w, besides the state."""

from functools import partial
from typing import Protocol, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.models.base import Model, WrappedModel
from jaxsv.models.data import Data, Path, State
from jaxsv.models.errors.spread import variance_of
from jaxsv.models.parameters.space import Params


class MovingVolatility(Protocol):
    """A model that has `log_variance_on`, unless it denies `has_moving_volatility`."""

    def log_variance_on(
        self, params: Params, h: State, w: Float[Array, " m"] | None
    ) -> Float[Array, ""]: ...

    def offset_in_states(self, params: Params, w: Float[Array, " m"] | None) -> State:
        """The change in the state that would move the log variance as much as the offset does."""


def is_moving(model: Model) -> bool:
    return getattr(model, "has_moving_volatility", hasattr(model, "log_variance_on"))


def needs_law(model: Model) -> bool:
    """Whether a user has written the observation's law, and has not said what its variance is."""

    def is_users(name: str) -> bool:
        owner = next((kind for kind in type(model).__mro__ if name in vars(kind)), Model)
        return not owner.__module__.startswith("jaxsv.")

    stated = is_users("volatility") or is_users("log_variance_on")
    return is_users("observation") and not (stated or model.is_multivariate)


def has_error_offset(model: Model) -> bool:
    """Whether the errors' shape moves their scale, so that it too counts in `offset_in_states`."""
    own = model.inner if isinstance(model, WrappedModel) else model
    return getattr(own, "has_error_offset", False)


def volatility_on(
    model: Model, params: Params, h: Float[Array, "N *r"], w: Float[Array, " m"] | None
) -> Float[Array, "N *p"]:
    """Any model's volatility on one day, for many states."""
    if covariance := getattr(model, "observation_covariance", None):  # of a `VectorModel`
        return jnp.sqrt(jax.vmap(lambda own: jnp.diag(covariance(params, own)))(h))
    if needs_law(model):
        blank, x = jnp.zeros((), h.dtype), jnp.zeros(model.design_columns, h.dtype)
        day = Data(blank, jnp.array(True), x, w=w)
        return jnp.sqrt(jax.vmap(lambda own: variance_of(model.observation(params, own, day)))(h))
    if not is_moving(model):
        return model.volatility(h)
    log_variance = partial(cast(MovingVolatility, model).log_variance_on, params)
    return jnp.exp(jax.vmap(log_variance, (0, None))(h, w) / 2)


def offsets_of(model: Model, params: Params, data: Data) -> Path | None:
    """`offset_in_states` on every day. Any states that a restated model adds have none."""
    own = model.inner if isinstance(model, WrappedModel) else model
    if not (is_moving(own) or has_error_offset(own)) or not hasattr(own, "offset_in_states"):
        return None
    offset = partial(cast(MovingVolatility, own).offset_in_states, params)
    path = jax.vmap(offset, axis_size=len(data.y))(data.w)
    if model.state_shape == own.state_shape:
        return path
    return jnp.column_stack([path, jnp.zeros(len(path), path.dtype)])
