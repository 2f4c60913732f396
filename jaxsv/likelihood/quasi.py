"""The Kalman quasi-likelihood of log y², after Harvey, Ruiz and Shephard (1994).

With leverage it conditions on the returns' signs, as in Harvey and Shephard (1996).
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.likelihood.linear_system import Errors, linear_system
from jaxsv.models.abilities.linear_form import ConditionallyLinear, linear_obstacle
from jaxsv.models.abilities.realized import realized_law
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.numerics import kalman
from jaxsv.numerics.pytrees import Scalar

LOG_SQUARE_MEAN = -0.5772156649015329 - math.log(2)
LOG_SQUARE_VARIANCE = math.pi**2 / 2
SIZE_MEAN = math.sqrt(2 / math.pi)  # E|ε|
SIZE_COVARIANCE = 2 * math.log(2) * SIZE_MEAN  # of |ε| and log ε²


def obstacle(model: Model) -> str | None:
    return linear_obstacle(model) or ("a model with a mean" if model.has_mean else None)


@jax.jit
def quasi_log_likelihood(model: ConditionallyLinear, params: Params, data: Data) -> Scalar:
    """An exact zero has no logarithm, and counts as missing."""
    seen, sign = data.observed & (data.y != 0), jnp.sign(data.y)
    mean, variance = _log_scale_moments(model, params, data.y.dtype)
    sd = jnp.full_like(sign, jnp.sqrt(variance + LOG_SQUARE_VARIANCE))
    # ε is sign × |ε|, or is unknown if the sign is zero.
    along = SIZE_COVARIANCE / sd * sign
    errors = Errors(sd, SIZE_MEAN * sign, along, jnp.sqrt(1 - along**2 - (SIZE_MEAN * sign) ** 2))
    system = linear_system(model, params, data, errors)
    residual = jax.vmap(partial(model.residual, params))(data)[0]
    logs = 2 * jnp.log(jnp.abs(jnp.where(seen, residual, 1))) - mean - LOG_SQUARE_MEAN
    y = jnp.where(seen, logs, jnp.nan)[:, None]
    if data.log_realized is not None and data.measured is not None:
        system, known = _with_realized(model, params, data, system)
        y = jnp.column_stack([y, jnp.where(data.measured, data.log_realized - known, jnp.nan)])
    return kalman.kalman_filter(system, y).log_likelihood


def _with_realized(
    model: Model, params: Params, data: Data, system: kalman.LinearGaussian
) -> tuple[kalman.LinearGaussian, Float[Array, " n"]]:
    """The system with log r_t as a second observation, and the part of it that has no state."""
    origins = jnp.zeros((len(data.y), *model.state_shape), data.y.dtype)
    laws = jax.vmap(partial(realized_law, model, params))(origins, data)
    loading = jnp.pad(system.observation_loading, ((0, 0), (0, 1), (0, 1)))
    return system._replace(
        design=jnp.repeat(system.design, 2, axis=1),
        observation_loading=loading.at[:, 1, -1].set(1 / laws.inverse_sd),
        state_loading=jnp.pad(system.state_loading, ((0, 0), (0, 0), (0, 1))),
        observation_offset=0.0,
    ), laws.mean


def _log_scale_moments(model: Model, params: Params, dtype: jnp.dtype) -> tuple[Scalar, Scalar]:
    if not (scales := scales_of(model)):
        return jnp.zeros((), dtype), jnp.zeros((), dtype)
    mixing, noise = scales.mixing(params), jnp.linspace(-16, 16, 161, dtype=dtype)
    weights, logs = jax.nn.softmax(mixing.log_prob(noise)), mixing.log_scale(noise)
    mean = jnp.sum(weights * logs)
    return mean, jnp.sum(weights * (logs - mean) ** 2)
