"""A Wishart prior's law for the correlations and σ, with μ given a prior of its own."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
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
        mu, centre = value[:p], self.level.mean
        # The ratio of the joint to μ's conditional is the same at any μ.
        centred = value.at[:p].set(centre)
        precision = jnp.diag(jnp.linalg.inv(correlations.assemble(self.wishart._parts(value))))[:p]
        scale = np.diag(self.wishart.scale)[:p].astype(value.dtype)
        rate = precision / (2 * scale) * math.exp(-centre)  # exp(centre − μ) is gamma
        conditional = shape * jnp.log(rate) - rate - math.lgamma(shape)
        return self.wishart.log_prob(centred) + jnp.sum(self.level.log_prob(mu) - conditional)
