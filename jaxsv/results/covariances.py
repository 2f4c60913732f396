"""Covariance matrices from draws of a model's states."""

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxsv.models.base import Model
from jaxsv.models.several.panel import covariance_of
from jaxsv.runtime.devices import float64

Covariances = Float[np.ndarray, "p p samples m"]


def covariances_of(
    model: Model,
    states: Float[np.ndarray, "samples m q"],
    return_corr: Float[np.ndarray, "samples k"] | None,
) -> Covariances:
    with float64():
        return np.asarray(_covariances(model.with_sizes(None), states, return_corr))


@jax.jit
def _covariances(model: Model, states: Array, among: Array | None) -> Array:
    params = {} if among is None else {"return_corr": among.T[..., None]}
    return covariance_of(model, params, states)
