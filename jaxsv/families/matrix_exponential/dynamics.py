"""The state equation of `MESV` and `MSV`, which is linear and Gaussian once ε_t is known.

    h_{t+1} = μ + φ ⊙ (h_t − μ) + η_t

The model, its whole-path density, its particles and its samplers all take it from here.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsv.models.parameters.space import Params
from jaxsv.numerics.matrices import correlations, dense, stacked, wishart
from jaxsv.numerics.symmetric import matmul

Vector = Float[Array, " q"]
Square = Float[Array, "q q"]
States = Float[Array, "q n"]
Returns = Float[Array, "p n"]


def expected_state(params: Params, h: Float[Array, "q *stack"]) -> Float[Array, "q *stack"]:
    """The mean of h_{t+1} given h_t alone."""
    mu, phi = (params[name].reshape(-1, *[1] * (h.ndim - 1)) for name in ("mu", "phi"))
    return mu + phi * (h - mu)


def state_shocks(params: Params, h: States) -> States:
    """η_t, with zero for the last day."""
    deviation = h - params["mu"][:, None]
    eta = deviation[:, 1:] - params["phi"][:, None] * deviation[:, :-1]
    return jnp.pad(eta, ((0, 0), (0, 1)))


def shock_covariance(params: Params) -> Square:
    """The covariance of η_t."""
    p = len(params["rho"])
    return correlations.assemble(params)[p:, p:]


def stationary_covariance(phi: Vector, shocks: Square) -> Square:
    """The covariance of h_1, given that of η_t."""
    return shocks / (1 - jnp.outer(phi, phi))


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


def dynamics_of(params: Params) -> Dynamics:
    shocks, phi, p = correlations.assemble(params), params["phi"], len(params["rho"])
    loading, covariance = wishart.regress(shocks, p)
    stationary = stationary_covariance(phi, shocks[p:, p:])
    return Dynamics(phi, loading, dense.inverse(covariance), dense.inverse(stationary))
