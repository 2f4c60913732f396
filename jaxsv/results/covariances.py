"""Covariance matrices from draws of a model's states."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.inference.run import Draws
from jaxsv.models.abilities.moving_volatility import is_moving
from jaxsv.models.base import Model
from jaxsv.models.handling import without_priors
from jaxsv.models.parameters.space import Params
from jaxsv.models.several.factor import FactorSV
from jaxsv.models.several.panel import covariance_of
from jaxsv.numerics.pytrees import Numbers
from jaxsv.runtime.devices import float64
from jaxsv.runtime.programs import program

Covariances = Float[np.ndarray, "p p samples m"]


class FactorCovariances:
    """It is indexed like `Covariances`, and works out only the pairs that are asked for."""

    def __init__(self, states: Float[np.ndarray, "samples m q"], loadings: np.ndarray) -> None:
        self.states, self.loadings = states, loadings
        self.common = np.exp(states[..., loadings.shape[1] :])

    def __getitem__(self, pair: tuple[int, int]) -> Float[np.ndarray, "samples m"]:
        return self.shared(*pair) + (np.exp(self.states[..., pair[0]]) if pair[0] == pair[1] else 0)

    def shared(self, i: int, j: int) -> Float[np.ndarray, "samples m"]:
        return (self.common @ (self.loadings[:, i] * self.loadings[:, j])[..., None])[..., 0]


def covariances_of(
    model: Model,
    states: Float[np.ndarray, "samples m q"],
    draws: Draws,
    w: Float[Numbers, "m k"] | None = None,
) -> Covariances:
    """`draws` has the parameters behind each row of states."""
    with float64():
        if is_moving(model) or isinstance(model, FactorSV):
            return np.asarray(_moving(without_priors(model), draws, states, w))
        # One series needs no program, and a user's `volatility` may be written for NumPy.
        compute = _compiled if model.observation_shape else _covariances
        return np.asarray(compute(without_priors(model), states, draws.get("return_corr")))


def volatilities_of(
    model: Model,
    states: Float[np.ndarray, "samples m q"],
    draws: Draws,
    w: Float[Numbers, "m k"] | None,
) -> Float[np.ndarray, "samples m p"]:
    if isinstance(model, FactorSV):
        return np.sqrt(model.variances(draws, states))
    return np.sqrt(np.diagonal(covariances_of(model, states, draws if is_moving(model) else {}, w)))


def _covariances(model: Model, states: Numbers, among: Numbers | None) -> Array:
    params = {} if among is None else {"return_corr": jnp.asarray(among).T[..., None]}
    return covariance_of(model, params, states)


_compiled = program()(_covariances)


@program()
def _moving(model: Model, draws: Params, states: Array, w: Array | None) -> Array:
    def one(params: Params, path: Array) -> Array:
        return covariance_of(model, params, path[None], w)[:, :, 0]

    return jax.vmap(one, out_axes=2)(draws, states)
