"""A multivariate model's state equation, which is linear and Gaussian once ε_t is known."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsv.models.parameters.space import Params
from jaxsv.models.several.multivariate import Multivariate
from jaxsv.models.several.whole_path import Returns, States
from jaxsv.numerics.matrices import correlations, dense, stacked, wishart
from jaxsv.numerics.symmetric import matmul

Vector = Float[Array, " q"]
Square = Float[Array, "q q"]


class Dynamics(NamedTuple):
    """h_{t+1} − μ = φ ⊙ (h_t − μ) + loading ε_t + N(0, weight⁻¹)."""

    phi: Vector
    loading: Float[Array, "q p"]
    weight: Float[Array, "*spells q q"]
    first_weight: Square
    has_next: Bool[Array, " n-1"] | bool = True  # False from the last day before any padding
    spell: Int[Array, " n-1"] | None = None  # which weight each step has, if there are several

    def residuals(self, mu: Vector, h: States, shocks: Returns) -> Float[Array, "q n-1"]:
        drift = self.phi[:, None] * h[:, :-1] + ((1 - self.phi) * mu)[:, None]
        whole = h[:, 1:] - drift - stacked.apply(self.loading, shocks[:, :-1])
        return jnp.where(self.has_next, whole, 0)

    def gradient(self, mu: Vector, h: States, shocks: Returns) -> States:
        """The derivative of the path's log density, with ε_t held fixed."""
        pull = stacked.apply(self.weight, self.residuals(mu, h, shocks), self.spell)
        first = matmul(self.first_weight, h[:, 0] - mu)
        behind = jnp.concatenate([first[:, None], pull], axis=1)
        return self.phi[:, None] * jnp.pad(pull, ((0, 0), (0, 1))) - behind

    def level_terms(self, mu: Vector, h: States, shocks: Returns) -> tuple[Square, Vector]:
        """The information about μ in the path, and the score at `mu`, for a single weight."""

        def total(values: Array) -> Array:
            return jnp.sum(jnp.where(self.has_next, values, 0), axis=-1)

        steps, rest = total(jnp.ones_like(h[0, 1:])), 1 - self.phi
        before = total(h[:, :-1]) - steps * mu
        residual = total(jnp.diff(h)) + rest * before - matmul(self.loading, total(shocks[:, :-1]))
        score = matmul(self.first_weight, h[:, 0] - mu) + rest * matmul(self.weight, residual)
        return self.first_weight + steps * rest[:, None] * self.weight * rest, score


def dynamics_of(model: Multivariate, params: Params) -> Dynamics:
    shocks, phi, p = correlations.assemble(params), params["phi"], model.p
    loading, covariance = wishart.regress(shocks, p)
    stationary = shocks[p:, p:] / (1 - jnp.outer(phi, phi))
    return Dynamics(phi, loading, dense.inverse(covariance), dense.inverse(stationary))
