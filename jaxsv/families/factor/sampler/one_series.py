"""One of a factor model's p + k series, given all the others, as a model of its own.

With the factors integrated out, its shock is seen through a normal noise whose variance the others
decide. A factor gets a level too: the log of its loadings' mean square, which are then held at unit
size. The data pin the path about that level, and only the prior pins the level itself.

That is the deep interweaving of Kastner, Frühwirth-Schnatter and Lopes (2017).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsv.families.factor import dynamics
from jaxsv.families.factor.model import FactorSV
from jaxsv.models.base import Model
from jaxsv.models.data import Data, State
from jaxsv.models.distributions import Gaussian, gaussian
from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.space import Parameter, Params
from jaxsv.numerics.batching import either
from jaxsv.numerics.pytrees import Scalar
from jaxsv.priors import Fixed, Prior


class _Density(NamedTuple):
    log_prob: Callable[[Scalar], Scalar]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class OneSeries(Model[Gaussian]):
    """`data.x` is the noise's variance. If the level is fixed at `held`, mu is a dummy."""

    own: dict[str, Parameter]
    held: Scalar | None  # NaN for a series whose level does move

    level = "mu"

    def parameters(self) -> dict[str, Parameter]:
        return self.own

    def level_at(self, params: Params) -> Scalar:
        if self.held is None:
            return params["mu"]
        return jnp.where(jnp.isnan(self.held), params["mu"], self.held)

    def initial(self, params: Params) -> Gaussian:
        own = dynamics.dynamics_of(params, self.level_at(params))
        return gaussian(own.level, jnp.log(own.stationary_variance))

    def observation(self, params: Params, h: State, data: Data) -> Gaussian:
        variance = jnp.exp(h) + data.x
        return Gaussian(jnp.zeros_like(h), jnp.log(variance) / 2, jnp.sqrt(1 / variance))

    def transition(self, params: Params, h: State, data: Data) -> Gaussian:
        own, sd = dynamics.dynamics_of(params, self.level_at(params)), jnp.exp(h / 2)
        if own.rho is None:
            return Gaussian(own.mean(h), jnp.log(own.sigma), 1 / own.sigma)
        mean, variance = own.given(h, data.y, sd, sd**2 + data.x, data.observed)
        return Gaussian(mean, jnp.log(variance) / 2, jnp.sqrt(1 / variance))


def one_series(
    model: FactorSV,
    index: Int[Array, ""],
    loadings_prior: Prior | None,
    directions: Float[Array, "p k"],
    level: Scalar,
) -> OneSeries:
    """`directions` are the loadings at unit size, and `level` is the series' present one."""
    space, is_factor = model.space(), index >= model.p

    def element(name: str) -> Parameter:
        whole = space.parameters[name]
        if name not in space.slices:
            return Parameter(
                whole.support, Fixed(jnp.asarray(space.fixed[name], level.dtype)[index])
            )

        def log_prob(value: Scalar) -> Scalar:
            return (
                space.density(name)
                .log_prob(jnp.full(whole.shape, value))[index]
                .astype(value.dtype)
            )

        return Parameter(whole.support, _Density(log_prob))

    def of_factor(value: Scalar) -> Scalar:
        terms = cast(Prior, loadings_prior).log_prob(directions * jnp.exp(value / 2)) + value / 2
        return jnp.where(model.free, terms, 0)[:, index - model.p].sum().astype(value.dtype)

    def idle(value: Scalar) -> Scalar:
        return -((value - level) ** 2) / 2

    moves = "mu" in space.slices, loadings_prior is not None
    ways = (
        of_factor if moves[1] else idle,
        cast(Prior, element("mu").prior).log_prob if moves[0] else idle,
    )

    def of_level(value: Scalar) -> Scalar:
        return either(is_factor, partial(ways[0], value), partial(ways[1], value))

    own = {"mu": Parameter(Interval(), _Density(of_level))}
    own |= {name: element(name) for name in dynamics.NAMES if name in space.parameters}
    held = jnp.where(jnp.where(is_factor, moves[1], moves[0]), jnp.nan, level)
    return OneSeries(own=own, held=None if all(moves) else held)
