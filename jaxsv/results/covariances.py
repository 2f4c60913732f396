"""The returns' covariance matrices at draws of a model's states."""

import math
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.inference.run import Draws
from jaxsv.models.abilities.moving_volatility import needs_law
from jaxsv.models.abilities.panel import covariance_of
from jaxsv.models.base import Model
from jaxsv.models.family import family_of
from jaxsv.models.handling import without_priors
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.pytrees import Numbers
from jaxsv.runtime.devices import float64
from jaxsv.runtime.memory import check_memory
from jaxsv.runtime.programs import program

States = Float[np.ndarray, "samples days *r"]

AT_ONCE = 20_000  # states, each of which may take a quadrature


class Covariances:
    """`draws` has the parameters behind each row of `states`. Index it by a pair of assets."""

    def __init__(
        self, model: Model, states: States, draws: Draws, w: Float[Numbers, "days k"] | None
    ) -> None:
        self.model, self.states, self.draws, self.w = model, states, draws, w

    @cached_property
    def matrices(self) -> Float[np.ndarray, "p p samples days"]:
        size = math.prod((*self.states.shape[:2], *self.model.observation_shape * 2))
        check_memory(
            2 * size, "Every draw's covariance", "samples or steps, or for mean_covariance()"
        )
        with float64():
            return np.asarray(self._compute(without_priors(self.model)))

    def __getitem__(self, pair: tuple[int, int]) -> Float[np.ndarray, "samples days"]:
        return self.matrices[pair]

    def volatilities(self) -> Float[np.ndarray, "samples days p"]:
        return np.sqrt(np.diagonal(self.matrices))

    def mean(self, days: slice) -> Float[np.ndarray, "days p p"]:
        """Over the draws."""
        return np.moveaxis(self.matrices[..., days].mean(2), -1, 0)

    def of_means(self) -> Float[np.ndarray, "p p"] | None:
        """The covariance over the draws of a mean that is constant; or None if it may move."""
        return None if self.model.has_mean else np.zeros((1, 1))

    def _compute(self, model: Model) -> Array:
        if model.is_multivariate:
            return _stacked(model, self.draws, self.states)
        if model.has_moving_volatility or needs_law(model):
            return draw_by_draw(model, self.draws, self.states, self.w)
        # This needs no program, and a user's `volatility` may be written for NumPy.
        return covariance_of(model, {}, self.states)


def covariances_of(
    model: Model, states: States, draws: Draws, w: Float[Numbers, "days k"] | None = None
) -> Covariances:
    return (family_of(model).covariances or Covariances)(model, states, draws, w)


@program()
def draw_by_draw(model: Model, draws: Params, states: Array, w: Array | None) -> Array:
    def one(params: Params, path: Array) -> Array:
        return covariance_of(model, params, path[None], w)[:, :, 0]

    each = jax.lax.map(
        lambda own: one(*own), (draws, states), batch_size=max(AT_ONCE // states.shape[1], 1)
    )
    return jnp.moveaxis(each, 0, 2)


@program()
def _stacked(model: Model, draws: Params, states: Array) -> Array:
    params = {name: jnp.moveaxis(values, 0, -1)[..., None] for name, values in draws.items()}
    return covariance_of(model, params, states)
