"""The joint density of the observations and the latent path."""

from collections.abc import Mapping
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxsv.models import arguments
from jaxsv.models.base import Data, Model, Path, State
from jaxsv.models.parameters import Params
from jaxsv.numerics.pytrees import following, take
from jaxsv.numerics.tridiagonal import Staggered

Scalar = Float[Array, ""]


def log_joint(
    model: Model,
    params: Mapping[str, ArrayLike],
    h: Float[ArrayLike, "n *r"],
    y: Float[ArrayLike, " n"],
) -> Scalar:
    """log p(y, h | params), with every constant and without the prior. NaN in y is missing."""
    y, h = arguments.as_series(y), jnp.asarray(h)
    dtype = arguments.common_dtype(params, h, y)
    checked, data = arguments.as_params(model, params, dtype), arguments.as_data(model, y, dtype)
    arguments.check_path(model, data, h)
    return path_log_density(model, checked, data, h.astype(dtype))


def observation_log_density(model: Model, params: Params, h: State, data: Data) -> Scalar:
    """log p(y_t | h_t), or zero if y_t is missing."""
    return jnp.where(data.observed, model.observation(params, h, data).log_prob(data.y), 0)


def step_log_density(
    model: Model, params: Params, h: State, h_next: State, data: Data, has_next: Bool[Array, ""]
) -> Scalar:
    """log p(y_t, h_{t+1} | h_t). The last step has no transition."""
    moved = model.transition(params, h, data).log_prob(h_next)
    return observation_log_density(model, params, h, data) + jnp.where(has_next, moved, 0)


def path_log_density(model: Model, params: Params, data: Data, h: Path) -> Scalar:
    """log p(y, h | params), for checked arguments."""
    step = jax.vmap(partial(step_log_density, model, params))
    # Slices vectorise where a shifted copy would not, so the last step is taken apart.
    steps = step(h[:-1], h[1:], take(data, slice(-1)), jnp.ones(len(h) - 1, bool))
    last = observation_log_density(model, params, h[-1], take(data, -1))
    return model.initial(params).log_prob(h[0]) + jnp.sum(steps) + last


def path_gradient(model: Model, params: Params, data: Data, h: Path) -> Staggered:
    """The derivative of `path_log_density` by h."""
    step = jax.vmap(jax.grad(partial(step_log_density, model, params), (0, 1)))
    by_own, by_next = step(h, following(h), data, jnp.arange(len(h)) < len(h) - 1)
    return Staggered(by_own, by_next, jax.grad(model.initial(params).log_prob)(h[0]))
