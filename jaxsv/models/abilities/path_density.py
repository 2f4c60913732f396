"""The joint density of the observations and the latent path, step by step or for a whole path."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsv.models import padding
from jaxsv.models.abilities.realized import with_realized
from jaxsv.models.base import Model
from jaxsv.models.contract import PathTerms
from jaxsv.models.data import Data, Path, State
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.models.transitions import move_of
from jaxsv.numerics.over_time.tridiagonal import Staggered
from jaxsv.numerics.pytrees import Scalar, following


def observation_log_density(
    model: Model, params: Params, h: State, data: Data, rough: bool = False
) -> Scalar:
    """log p(y_t | h_t), or zero if y_t is missing; times the density of any noise and log r_t.

    `rough` takes a law's `rough_log_prob` if it has one, whose derivatives are cheaper.
    """
    value = _log_prob(model.observation(params, h, data), data.y, rough)
    value = jnp.where(data.observed, value, 0)
    if data.noise is not None:
        value += scales_of(model).mixing(params).log_prob(data.noise)
    return with_realized(value, model, params, h, data)


def step_log_density(
    model: Model,
    params: Params,
    h: State,
    h_next: State,
    data: Data,
    has_next: Bool[Array, ""],
    rough: bool = False,
) -> Scalar:
    """log p(y_t, h_{t+1} | h_t). The last step has no transition."""
    moved = _log_prob(move_of(model, params, h, data), h_next, rough)
    return observation_log_density(model, params, h, data) + jnp.where(has_next, moved, 0)


def step_terms(model: Model, params: Params, data: Data, h: Path) -> Float[Array, " n"]:
    """`step_log_density` at every step."""
    return terms_by_noise(model, params, data, h)(data.noise)


def terms_by_noise(model: Model, params: Params, data: Data, h: Path) -> PathTerms:
    """`step_terms` as a function of the scales' noise, which may be far cheaper to call again."""
    if model.has_path_forms:
        return model.path_terms(params, data, h)
    step = jax.vmap(partial(step_log_density, model, params))
    return lambda noise: step(*steps_of(h, data._replace(noise=noise)))


def steps_of(h: Path, data: Data) -> tuple[Path, Path, Data, Bool[Array, " n"]]:
    """The arguments of `step_log_density` that vary over time."""
    return h, following(h), data, padding.has_next(data)


def path_log_density(model: Model, params: Params, data: Data, h: Path) -> Scalar:
    """log p(y, h | params)."""
    return model.initial(params).log_prob(h[0]) + jnp.sum(step_terms(model, params, data, h))


def path_gradient(
    model: Model, params: Params, data: Data, h: Path, rough: bool = False
) -> Staggered:
    """The derivative of `path_log_density` by h. A `rough` one is cheaper, and will do to steer."""
    if model.has_path_forms:
        total = jax.grad(partial(path_log_density, model, params, data))(h)
        return Staggered(total, jnp.zeros_like(h), jnp.zeros_like(h[0]))
    step = jax.vmap(jax.grad(partial(step_log_density, model, params, rough=rough), (0, 1)))
    by_own, by_next = step(*steps_of(h, data))
    return Staggered(by_own, by_next, jax.grad(model.initial(params).log_prob)(h[0]))


def _log_prob(law: Any, value: Array, rough: bool) -> Scalar:
    return (getattr(law, "rough_log_prob", law.log_prob) if rough else law.log_prob)(value)
