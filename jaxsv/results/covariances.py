"""Covariance matrices from draws of a multivariate model's states."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.runtime.devices import float64

Covariances = Float[np.ndarray, "p p samples m"]


def covariances_of(
    model: Any,
    states: Float[np.ndarray, "samples m q"],
    return_corr: Float[np.ndarray, "samples k"] | None,
) -> Covariances:
    with float64():
        return np.asarray(_covariances(model.with_sizes(None), states, return_corr))


@jax.jit
def _covariances(model: Any, states: Array, among: Array | None) -> Array:
    params = {} if among is None else {"return_corr": among.T[..., None]}
    return model.covariance(params, jnp.moveaxis(states, -1, 0))
