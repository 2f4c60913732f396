"""Users' models whose transitions are not Gaussian, or whose shocks' size depends on the state."""

import jax.numpy as jnp
import numpyro.distributions as dist

import jaxsv
from jaxsv import priors
from jaxsv.models import Interval, Parameter, gaussian
from tests.invariance import PRIORS

JUMP_CHANCE, JUMP_MEAN, JUMP_SD = 0.1, 1.0, 0.5


class Plain(jaxsv.Model):
    level = "mu"

    def parameters(self):
        ranges = {"mu": Interval(), "phi": Interval(-1, 1), "sigma": Interval(0)}
        return {name: Parameter(own, PRIORS[name]) for name, own in ranges.items()}

    def initial(self, params):
        return gaussian(params["mu"], jnp.log(params["sigma"] ** 2 / (1 - params["phi"] ** 2)))

    def observation(self, params, h, data):
        return gaussian(0 * h, h)

    def transition(self, params, h, data):
        return gaussian(self.drift(params, h), 2 * jnp.log(params["sigma"]))

    def drift(self, params, h):
        return params["mu"] + params["phi"] * (h - params["mu"])


class TShocks(Plain):
    def transition(self, params, h, data):
        return dist.StudentT(5.0, self.drift(params, h), params["sigma"])


class Jumps(Plain):
    def transition(self, params, h, data):
        means = self.drift(params, h) + jnp.array([0, JUMP_MEAN])
        parts = dist.Normal(means, jnp.stack([params["sigma"], JUMP_SD]))
        chance = params.get("chance", JUMP_CHANCE)
        return dist.MixtureSameFamily(dist.Categorical(jnp.stack([1 - chance, chance])), parts)


class FreeJumps(Jumps):
    def parameters(self):
        return super().parameters() | {"chance": Parameter(Interval(0, 1), priors.SignedBeta(1, 9))}


class Swelling(Plain):
    """The shock is larger where the state is low, as in Heston's model."""

    def transition(self, params, h, data):
        return gaussian(self.drift(params, h), 2 * jnp.log(params["sigma"]) - jnp.tanh(h))


class Heston(jaxsv.Model):
    """Euler's scheme for the log of the variance."""

    def parameters(self):
        return {
            "theta": Parameter(Interval(0), priors.HalfNormal(1)),
            "kappa": Parameter(Interval(0, 1), priors.SignedBeta(2, 2)),
            "xi": Parameter(Interval(0), priors.HalfNormal(0.3)),
            "rho": Parameter(Interval(-1, 1), priors.SignedBeta(4, 4)),
        }

    def initial(self, params):
        return gaussian(jnp.log(params["theta"]), 0 * params["theta"])

    def observation(self, params, h, data):
        return gaussian(0 * h, h)

    def transition(self, params, h, data):
        variance, xi, rho = jnp.exp(h), params["xi"], jnp.where(data.observed, params["rho"], 0)
        drift = params["kappa"] * (params["theta"] - variance) - xi**2 / 2 + rho * xi * data.y
        return gaussian(h + drift / variance, jnp.log(xi**2 * (1 - rho**2)) - h)
