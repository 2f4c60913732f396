"""A model whose state is the logarithm of a covariance: all that its whole-path density needs."""

import abc
from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsv.models.abilities.panel import Panel
from jaxsv.models.data import State
from jaxsv.models.distributions import Gaussian
from jaxsv.models.errors.law import ErrorLaw
from jaxsv.models.errors.laws import LAWS
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.matrices import correlations, stacked


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LogCovariance(Panel[Gaussian]):
    """y_t = exp(H_t/2) √λ_t ε_t. A subclass says how the state makes the symmetric matrix H_t."""

    errors: Literal["normal", "t"] = "normal"

    @abc.abstractmethod
    def cells(self, assets: int) -> list[tuple[int, int]]:
        """The row and column of H that each element of the state holds."""

    @abc.abstractmethod
    def scaled(
        self, h: Float[Array, "q *stack"], vectors: Float[Array, "p *stack"], power: float
    ) -> Float[Array, "p *stack"]:
        """exp(power × H) times the vectors."""

    @abc.abstractmethod
    def sensitivity(self, h: State) -> Float[Array, "q p p"]:
        """The matrices C_k for which ∂ε/∂h_k = C_k ε, at a fixed y."""

    def log_scale(self, params: Params, noise: Array | None) -> Array | float:
        return 0.0 if noise is None else self.mixing(params).log_scale(noise)

    def root(self, h: Float[Array, "q *stack"]) -> Float[Array, "p p *stack"]:
        """exp(H/2)."""
        identity = stacked.trailing(jnp.eye(self.p, dtype=h.dtype), h)
        return self.scaled(h[:, None], identity * jnp.ones_like(h[0]), 0.5)

    def covariance(self, params: Params, h: Float[Array, "q *stack"]) -> Float[Array, "p p *stack"]:
        """The covariance of y_t. Any `return_corr` may be stacked like the states."""
        root, triangle = self.root(h), params.get("return_corr")
        if triangle is None:
            return stacked.multiply(root[:, :, None], root)
        among = correlations.block(jnp.moveaxis(triangle, 0, -1), self.p, h)
        among = stacked.trailing(jnp.moveaxis(among, (-2, -1), (0, 1)), root, among.ndim)
        return stacked.multiply(root[:, :, None], stacked.multiply(among[:, :, None], root))

    @property
    def diagonal(self) -> Int[np.ndarray, " p"]:
        """The elements of the state that lie on the diagonal of H."""
        return np.flatnonzero([row == column for row, column in self.cells(self.p)])

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (len(self.cells(self.p)),)

    @property
    def error_law(self) -> ErrorLaw:
        return LAWS[self.errors]
