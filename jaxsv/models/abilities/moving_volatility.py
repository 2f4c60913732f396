"""A volatility that depends on the parameters and on the day's w, besides the state."""

import contextlib
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.models.base import Model, WrappedModel
from jaxsv.models.data import Data, Path
from jaxsv.models.distributions import Gaussian, StudentT, Warped
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.pytrees import Scalar

PILOT = 9  # draws, which give a centre and a width
STEP = 0.125
NODES = np.arange(-8, 8 + STEP / 2, STEP)  # their sinh reaches 1,500 widths to either side
MASS_ERROR = 0.03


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
    return own.error_law.is_skewed and own.has_scales


def volatility_on(
    model: Model, params: Params, h: Float[Array, "N *r"], w: Float[Array, " m"] | None
) -> Float[Array, "N *p"]:
    """Any model's volatility on one day, for many states."""
    if (variances := jax.vmap(partial(model.stated_variances, params))(h)) is not None:
        return jnp.sqrt(variances)
    if needs_law(model):
        blank, x = jnp.zeros((), h.dtype), jnp.zeros(model.design_columns, h.dtype)
        day = Data(blank, jnp.array(True), x, w=w)
        return jnp.sqrt(jax.vmap(lambda own: variance_of(model.observation(params, own, day)))(h))
    if not model.has_moving_volatility:
        return model.volatility(h)
    log_variance = partial(model.log_variance_on, params)
    return jnp.exp(jax.vmap(log_variance, (0, None))(h, w) / 2)


def offsets_of(model: Model, params: Params, data: Data) -> Path | None:
    """`offset_in_states` on every day. Any states that a restated model adds have none."""
    own = model.inner if isinstance(model, WrappedModel) else model
    if not (own.has_moving_volatility or has_error_offset(own)):
        return None
    path = jax.vmap(partial(own.offset_in_states, params), axis_size=len(data.y))(data.w)
    if path is None or model.state_shape == own.state_shape:
        return path
    return jnp.column_stack([path, jnp.zeros(len(path), path.dtype)])


def variance_of(law: Any) -> Scalar:
    """Its own `variance`, or else by quadrature of its density. NaN if that does not add up."""
    if isinstance(law, Gaussian | StudentT | Warped):
        return jnp.exp(2 * (law if isinstance(law, Gaussian) else law.normal).log_sd)
    with contextlib.suppress(AttributeError, NotImplementedError):
        return jnp.asarray(law.variance)
    draws = jax.vmap(law.sample)(jax.random.split(jax.random.key(0), PILOT))
    centre = draws.mean()
    nodes, width = jnp.asarray(NODES, centre.dtype), jnp.abs(draws - centre).mean()
    gaps = width * jnp.sinh(nodes)
    masses = jnp.exp(jax.vmap(law.log_prob)(centre + gaps)) * width * STEP * jnp.cosh(nodes)
    total = jnp.sum(masses := jnp.nan_to_num(masses))
    variance = jnp.sum(masses * gaps**2) / total - (jnp.sum(masses * gaps) / total) ** 2
    return jnp.where(jnp.abs(total - 1) < MASS_ERROR, variance, jnp.nan)
