"""The Kalman quasi-likelihood of log y², after Harvey, Ruiz and Shephard (1994).

With leverage it conditions on the returns' signs, as in Harvey and Shephard (1996).
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.models.abilities.linear_form import ConditionallyLinear, linear_obstacle
from jaxsv.models.abilities.scales import scales_of
from jaxsv.models.base import Data, Model
from jaxsv.models.distributions import Gaussian
from jaxsv.models.parameters.space import Params
from jaxsv.numerics import kalman
from jaxsv.numerics.matrices import small

Scalar = Float[Array, ""]

LOG_SQUARE_MEAN = -0.5772156649015329 - math.log(2)
LOG_SQUARE_VARIANCE = math.pi**2 / 2
SIZE_MEAN = math.sqrt(2 / math.pi)  # E|ε|
SIZE_COVARIANCE = 2 * math.log(2) * SIZE_MEAN  # of |ε| and log ε²


def obstacle(model: Model) -> str | None:
    return linear_obstacle(model) or ("a model with a mean" if model.has_mean else None)


@jax.jit
def quasi_log_likelihood(model: ConditionallyLinear, params: Params, data: Data) -> Scalar:
    """An exact zero has no logarithm, and counts as missing."""
    first, seen = model.initial(params), data.observed & (data.y != 0)
    mean, variance = _log_scale_moments(model, params, data.y.dtype)
    sd, origin = jnp.sqrt(variance + LOG_SQUARE_VARIANCE), jnp.zeros_like(first.mean)
    size, zero = origin.size, jnp.zeros_like(sd)

    def drift(h: Array, shock: Scalar) -> Array:
        return model.shocked(params, h, shock, jnp.array(True)).mean

    slope, loading = jax.jacfwd(drift, (0, 1))(origin, zero)
    loading = loading.reshape(size, 1)
    rest = _root(model.shocked(params, origin, zero, jnp.array(True)))

    def step(sign: Scalar) -> tuple[Array, Array]:
        """The offset and loading, when ε is sign × |ε|, or is unknown if the sign is zero."""
        known = SIZE_COVARIANCE / sd * sign
        unknown = jnp.sqrt(1 - known**2 - (SIZE_MEAN * sign) ** 2)
        return drift(origin, SIZE_MEAN * sign).reshape(size), jnp.hstack(
            [known * loading, unknown * loading, rest]
        )

    offsets, loadings = jax.vmap(step)(jnp.sign(data.y))
    system = kalman.LinearGaussian(
        initial_mean=first.mean.reshape(size),
        initial_covariance=small.dot(_root(first), _root(first).T),
        design=jnp.ones((1, size), sd.dtype),
        observation_loading=jnp.pad(sd.reshape(1, 1), ((0, 0), (0, size + 1))),
        transition=slope.reshape(size, size),
        state_loading=loadings,
        observation_offset=(mean + LOG_SQUARE_MEAN)[None],
        state_offset=offsets,
    )
    logs = jnp.where(seen, 2 * jnp.log(jnp.abs(jnp.where(seen, data.y, 1))), jnp.nan)
    return kalman.kalman_filter(system, logs[:, None]).log_likelihood


def _root(normal: Gaussian) -> Float[Array, "r r"]:
    return jnp.atleast_2d(small.invert_lower(normal.inverse_sd))


def _log_scale_moments(model: Model, params: Params, dtype: jnp.dtype) -> tuple[Scalar, Scalar]:
    if not (scales := scales_of(model)):
        return jnp.zeros((), dtype), jnp.zeros((), dtype)
    mixing, noise = scales.mixing(params), jnp.linspace(-16, 16, 161, dtype=dtype)
    weights, logs = jax.nn.softmax(mixing.log_prob(noise)), mixing.log_scale(noise)
    mean = jnp.sum(weights * logs)
    return mean, jnp.sum(weights * (logs - mean) ** 2)
