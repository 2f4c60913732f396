"""Step 2 of Omori, Chib, Shephard and Nakajima (2007, section 2.3), for any linear state.

Given the indicators, the parameters move by the Kalman filter's likelihood, and the path is drawn
by the simulation smoother.
"""

from typing import cast

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.likelihood.linear_system import Errors, linear_system
from jaxsv.models.abilities.linear_form import linear_form_of
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.models.parameters.space import Coordinates, Params
from jaxsv.numerics import kalman
from jaxsv.numerics.pytrees import Scalar
from jaxsv.samplers.mixtures.indicators import LinearData
from jaxsv.samplers.moves import tailored


def log_likelihood(model: Model, params: Params, given: LinearData) -> Scalar:
    return kalman.kalman_filter(*_problem(model, params, given)).log_likelihood


def draw_path(key: PRNGKeyArray, model: Model, params: Params, given: LinearData) -> Path:
    states = kalman.sample_disturbances(key, *_problem(model, params, given)).states
    return states.reshape(len(states), *model.state_shape)


def move_parameters(
    key: PRNGKeyArray,
    model: Model,
    params: Params,
    given: LinearData,
    spacing: Coordinates,
    anchor: Coordinates,
) -> tuple[Params, Scalar | None]:
    """All of them, with the path integrated out."""
    space = model.space()
    if not space.size:
        return params, None

    def marginal(coordinates: Coordinates) -> Scalar:
        moved, log_jacobian = space.constrain(coordinates)
        return log_likelihood(model, moved, given) + space.log_prior(moved) + log_jacobian

    start, indices = space.unconstrain(params, anchor.dtype), space.indices(params)
    coordinates, rate = tailored.move_from_anchor(key, marginal, start, indices, spacing, anchor)
    return space.constrain(coordinates)[0], rate


def _problem(
    model: Model, params: Params, given: LinearData
) -> tuple[kalman.LinearGaussian, Float[Array, "n 1"]]:
    sd = 1 / given.inverse_sd
    errors = Errors(sd, given.shock, given.slope * sd, jnp.zeros_like(sd))
    system = linear_system(linear_form_of(model), params, cast(Data, given), errors)
    return system, jnp.where(given.observed, given.y, jnp.nan)[:, None]
