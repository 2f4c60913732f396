"""Covariance matrices from draws of a model's states."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.models.base import Model
from jaxsv.models.handling import without_priors
from jaxsv.models.several.panel import covariance_of
from jaxsv.numerics.pytrees import Numbers
from jaxsv.runtime.devices import float64
from jaxsv.runtime.programs import program

Covariances = Float[np.ndarray, "p p samples m"]


def covariances_of(
    model: Model,
    states: Float[np.ndarray, "samples m q"],
    return_corr: Float[np.ndarray, "samples k"] | None,
) -> Covariances:
    with float64():
        # One series needs no program, and a user's `volatility` may be written for NumPy.
        compute = _compiled if model.observation_shape else _covariances
        return np.asarray(compute(without_priors(model), states, return_corr))


def volatilities_of(
    model: Model, states: Float[np.ndarray, "samples m q"]
) -> Float[np.ndarray, "samples m p"]:
    return np.sqrt(np.diagonal(covariances_of(model, states, None)))


def _covariances(model: Model, states: Numbers, among: Numbers | None) -> Array:
    params = {} if among is None else {"return_corr": jnp.asarray(among).T[..., None]}
    return covariance_of(model, params, states)


_compiled = program()(_covariances)
