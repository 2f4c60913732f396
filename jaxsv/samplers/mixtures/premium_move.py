"""Hiraki, Chib and Omori's step for β, which given the path is a regression's coefficient."""

import jax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv import priors
from jaxsv.models.abilities.linear_form import linear_form_of
from jaxsv.models.abilities.path_density import path_log_density
from jaxsv.models.base import Model
from jaxsv.samplers.sweeps.gibbs import Sweep


def is_conjugate(model: Model) -> bool:
    return linear_form_of(model).has_linear_premium and isinstance(
        model.space().parameters["beta"].prior, priors.Normal
    )


def draw(key: PRNGKeyArray, model: Model, sweep: Sweep) -> Sweep:
    """The log density is a quadratic in β, so one Newton step gives its mean and precision."""
    params, data, h = sweep

    def log_density(beta: Float[Array, ""]) -> Float[Array, ""]:
        moved = params | {"beta": beta}
        return path_log_density(model, moved, data, h) + model.space().log_prior(moved)

    slope, curvature = jax.value_and_grad(jax.grad(log_density))(params["beta"])
    noise = jax.random.normal(key, (), h.dtype) * jax.lax.rsqrt(-curvature)
    return sweep._replace(params=params | {"beta": params["beta"] - slope / curvature + noise})
