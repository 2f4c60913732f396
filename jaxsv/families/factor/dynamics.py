"""The state equation of a factor model: an autoregression for each asset and for each factor.

    h_{t+1} = level + φ (h_t − level) + σ η_t        corr(ε_t, η_t) = ρ

The model, its filter and each move of its sampler take it from here.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxsv.models.parameters.space import Params

Each = Float[Array, "*m"]  # for all of the series, or for one

NAMES = ("phi", "sigma", "rho")


class Dynamics(NamedTuple):
    level: Each
    phi: Each
    sigma: Each
    rho: Each | None

    @property
    def stationary_variance(self) -> Each:
        return self.sigma**2 / (1 - self.phi**2)

    def stacked(self) -> "Dynamics":
        """For states with one more axis, of days or of nodes."""
        return jax.tree.map(lambda part: part[..., None], self)

    def mean(self, h: Each) -> Each:
        """The mean of h_{t+1} given h_t alone."""
        return self.level + self._decayed(h)

    def shocks(self, h: Float[Array, "*m n"], time_axis: int = -1) -> Float[Array, "*m n"]:
        """η_t along whole paths, with a placeholder on the last day."""
        own = self.stacked() if time_axis else self
        return (jnp.roll(h - own.level, -1, time_axis) - own._decayed(h)) / own.sigma

    def given(
        self, h: Each, value: Each, sd: ArrayLike, variance: ArrayLike, seen: ArrayLike = True
    ) -> tuple[Each, Each]:
        """The mean and variance of h_{t+1}, given h_t and a value that is sd × ε_t plus noise.

        `variance` is that of the value, and so includes the noise's.
        """
        if self.rho is None:
            return self.mean(h), self.sigma**2
        gain = jnp.where(seen, self.rho * sd / variance, 0)
        mean = self.mean(h) + self.sigma * gain * value
        return mean, self.sigma**2 * (1 - self.rho * sd * gain)

    def _decayed(self, h: Each) -> Each:
        return self.phi * (h - self.level)


def levels_of(params: Params) -> Float[Array, " m"]:
    """μ for the assets, and then zero for the factors."""
    return jnp.pad(params["mu"], (0, params["loadings"].shape[1]))


def dynamics_of(params: Params, level: Each | None = None) -> Dynamics:
    level = levels_of(params) if level is None else level
    return Dynamics(level, params["phi"], params["sigma"], params.get("rho"))
