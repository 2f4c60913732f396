"""The univariate stochastic volatility model."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array

from jaxsv.models.base import Data, Model, State
from jaxsv.models.distributions import Gaussian, gaussian
from jaxsv.models.parameters import Parameter, Params
from jaxsv.models.supports import Interval
from jaxsv.numerics.pytrees import select
from jaxsv.priors import HalfNormal, Normal, SignedBeta


@dataclass(frozen=True, kw_only=True, repr=False)
class SV(Model):
    """Stochastic volatility.

        y_t = exp(h_t/2) ε_t      h_{t+1} = μ + φ(h_t − μ) + σ η_t      h_1 ~ N(μ, σ²/(1 − φ²))

    Args:
        leverage: let today's return shock move tomorrow's volatility, corr(ε_t, η_t) = ρ.
        priors: priors by parameter name. The defaults are those of R's stochvol.
    """

    leverage: bool = False

    level = "mu"

    def parameters(self) -> dict[str, Parameter]:
        parameters = {
            "mu": Parameter(Interval(), Normal(0, 100)),
            "phi": Parameter(Interval(-1, 1), SignedBeta(5, 1.5)),
            "sigma": Parameter(Interval(0), HalfNormal(1)),
        }
        if self.leverage:
            parameters["rho"] = Parameter(Interval(-1, 1), SignedBeta(4, 4))
        return parameters

    def initial(self, params: Params) -> Gaussian:
        log_variance = 2 * jnp.log(params["sigma"]) - _log_one_minus_square(params["phi"])
        return gaussian(params["mu"], log_variance)

    def observation(self, params: Params, h: State, data: Data) -> Gaussian:
        return gaussian(jnp.zeros_like(h), h)

    def transition(self, params: Params, h: State, data: Data) -> Gaussian:
        mu, phi, sigma = params["mu"], params["phi"], params["sigma"]
        mean, log_variance = mu + phi * (h - mu), 2 * jnp.log(sigma)
        free = gaussian(mean, log_variance)
        if not self.leverage:
            return free
        rho, shock = params["rho"], self.observation(params, h, data).standardise(data.y)
        tied = gaussian(mean + sigma * rho * shock, log_variance + _log_one_minus_square(rho))
        return select(data.observed, tied, free)

    def guess(self, data: Data) -> dict[str, Array | float]:
        # The mean absolute value, because one wild day would swamp the mean square.
        size = jnp.sum(jnp.abs(data.y)) / jnp.sum(data.observed)
        return {"mu": 2 * jnp.log(1.25 * size), "phi": 0.9, "sigma": 0.3, "rho": 0.0}


def _log_one_minus_square(value: Array) -> Array:
    return jnp.log((1 - value) * (1 + value))
