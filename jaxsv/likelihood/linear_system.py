"""A conditionally linear model's matrices, in the form that the Kalman filter takes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.models.abilities.linear_form import ConditionallyLinear
from jaxsv.models.data import Data
from jaxsv.models.distributions import Gaussian
from jaxsv.models.parameters.space import Params
from jaxsv.numerics import kalman
from jaxsv.numerics.matrices import small

Series = Float[Array, " n"]


class Errors(NamedTuple):
    """With independent standard u and v: y = H + `sd` u, and ε = `mean` + `along` u + `apart` v."""

    sd: Series
    mean: Series
    along: Series
    apart: Series


def linear_system(
    model: ConditionallyLinear, params: Params, data: Data, errors: Errors
) -> kalman.LinearGaussian:
    first = model.initial(params)
    origin, size = jnp.zeros_like(first.mean), first.mean.size
    zero = jnp.zeros((), origin.dtype)

    def day(data: Data, errors: Errors) -> tuple[Array, ...]:
        def drift(h: Array, shock: Array) -> Array:
            return model.shocked(params, h, shock, data).mean.reshape(size)

        offset, design = jax.value_and_grad(model.state_log_variance, 1)(params, origin, data.w)
        slope, push = jax.jacfwd(drift, (0, 1))(origin, zero)
        rest = _root(model.shocked(params, origin, zero, data))
        return (
            design.reshape(1, size),
            jnp.pad(errors.sd.reshape(1, 1), ((0, 0), (0, size + 1))),
            slope.reshape(size, size),
            jnp.column_stack([errors.along * push, errors.apart * push, rest]),
            offset[None],
            drift(origin, errors.mean),
        )

    covariance = small.dot(_root(first), _root(first).T)
    return kalman.LinearGaussian(first.mean.reshape(size), covariance, *jax.vmap(day)(data, errors))


def _root(normal: Gaussian) -> Float[Array, "r r"]:
    return jnp.atleast_2d(small.invert_lower(normal.inverse_sd))
