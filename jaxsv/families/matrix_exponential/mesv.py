"""The matrix exponential model of Ishihara, Omori and Asai (2014)."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.families.matrix_exponential.model import PAPER_ASSETS, Multivariate
from jaxsv.models.data import State
from jaxsv.models.parameters.space import Params
from jaxsv.numerics import symmetric
from jaxsv.numerics.matrices import stacked
from jaxsv.priors import NormalWishart

PROVEN_ASSETS = 5  # the most for which a default fit is known to converge


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MESV(Multivariate):
    """Matrix exponential stochastic volatility: variances and correlations both move.

        y_t = exp(H_t/2) √λ_t ε_t      h_t = vech(H_t)      ε_t ~ N(0, I)
        h_{t+1} = μ + φ ⊙ (h_t − μ) + η_t                    h_1 is stationary

    With p assets there are q = p(p + 1)/2 states. `mu`, `phi` and `sigma`, the standard deviations
    of η_t, have shape (q,). `rho[i, k]` is corr(ε_it, η_kt). `corr` is the lower triangle of the
    correlation matrix of η_t, column by column and without its diagonal. It is the model of
    Ishihara, Omori and Asai (2014).

    Args:
        errors: "t" for λ_t ~ IG(ν/2, (ν − 2)/2), shared by the assets. Adds `nu`.
        assets: p, at most 10; `fit` warns above 5. It is read from the data if not given.
        unit: One percent, in the units of y, for the published priors. By default `fit` puts
            each asset's own size in its place, and the pure functions take 1.
        priors: Priors by parameter name.

    Examples:
        >>> model = jaxsv.MESV(assets=2)
        >>> list(model.parameters())
        ['mu', 'phi', 'sigma', 'rho', 'corr']
    """

    max_assets = 10

    def cells(self, assets: int) -> list[tuple[int, int]]:
        return [(row, column) for column in range(assets) for row in range(column, assets)]

    def scaled(
        self, h: Float[Array, "q *stack"], vectors: Float[Array, "p *stack"], power: float
    ) -> Float[Array, "p *stack"]:
        return stacked.exp_multiply(power * h, vectors)

    def sensitivity(self, h: State) -> Float[Array, "q p p"]:
        """Their equation (37), ∂ε/∂h' = −½ (ε' ⊗ I) Q D."""
        slopes = symmetric.first_derivative(-symmetric.unvech(h) / 2)
        slopes = symmetric.matmul(slopes, symmetric.duplication(self.p).astype(h.dtype))
        return -slopes.reshape(self.p, self.p, -1).T / 2

    def paper_prior(self) -> NormalWishart:
        own = np.array([row == column for row, column in self.cells(self.p)], float)
        correlation = 0.2 + 0.4 * np.outer(own, own) + np.diag(0.8 - 0.4 * own)
        # With more than three assets, a row of H keeps the variance that it has with three.
        sd = 0.2 * np.where(own, 1, (2 / (max(self.p, PAPER_ASSETS) - 1)) ** 0.5)
        precision = np.linalg.inv(correlation * np.outer(sd, sd))
        return NormalWishart(len(own), precision / len(own), 5 * np.eye(self.p))

    def shock_prior(self) -> NormalWishart:
        paper, (q,) = self.paper_prior(), self.state_shape
        if self.p <= PAPER_ASSETS:
            return paper
        # The published prior would inflate each variance q times, and let η_t all but decide ε_t.
        scale = np.array(paper.scale) * q / (q / 2 + 1)
        return NormalWishart(1.5 * q, scale, 3 / q * np.eye(self.p))

    def matching(self, covariance: Float[Array, "p p"]) -> Params:
        return {"mu": jnp.asarray(symmetric.vech(symmetric.logm(covariance)))}

    def convergence_warning(self) -> str | None:
        if self.p <= PROVEN_ASSETS:
            return None
        return (
            f"{type(self).__name__} is known to converge with up to {PROVEN_ASSETS} assets. "
            f"With {self.p} it may run for an hour and fall short. Try MSV or FactorSV."
        )
