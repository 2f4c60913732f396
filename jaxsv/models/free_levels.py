"""A Wishart prior's law for the correlations and σ, with μ given a prior of its own."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.numerics import correlations
from jaxsv.priors import Normal, Wishart


@dataclass(frozen=True)
class FreeLevels:
    """Given the correlations, a Wishart holds each μ to within √(2/df), which for many assets
    overrules the data. In its scale, the rows of the returns must be zero off the diagonal.
    """

    wishart: Wishart
    level: Normal

    @property
    def names(self) -> tuple[str, ...]:
        return self.wishart.names

    def log_prob(self, value: Float[Array, " m"]) -> Float[Array, ""]:
        p, shape = len(self.wishart.scale) // 2, self.wishart.df / 2
        mu, centre = value[:p], jnp.asarray(self.level.mean, value.dtype)
        # The ratio of the joint to μ's conditional is the same at any μ.
        centred = value.at[:p].set(centre)
        precision = jnp.diag(jnp.linalg.inv(correlations.assemble(self.wishart._parts(value))))[:p]
        scale = jnp.diag(jnp.asarray(self.wishart.scale, value.dtype))[:p]
        rate = precision / (2 * scale) * jnp.exp(-centre)  # exp(centre − μ) is gamma
        conditional = shape * jnp.log(rate) - rate - math.lgamma(shape)
        return self.wishart.log_prob(centred) + jnp.sum(self.level.log_prob(mu) - conditional)
