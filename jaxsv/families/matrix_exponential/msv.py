"""The constant-correlation model with cross leverage, of Ishihara and Omori (2012)."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.families.matrix_exponential.model import PAPER_ASSETS, Multivariate
from jaxsv.models.data import State
from jaxsv.models.parameters.correlation_supports import Correlations
from jaxsv.models.parameters.space import Parameter, Params
from jaxsv.numerics import symmetric
from jaxsv.numerics.precision import library_of
from jaxsv.priors import SignedBeta, Wishart
from jaxsv.priors.shocks import FreeLevels


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MSV(Multivariate):
    """Multivariate stochastic volatility with cross leverage, and constant return correlations.

        y_it = exp(h_it/2) √λ_t ε_it        h_{t+1} = μ + φ ⊙ (h_t − μ) + η_t

    With p assets, `mu`, `phi` and `sigma` have shape (p,), and `rho[i, k]` is corr(ε_it, η_kt).
    `corr` and `return_corr` are the lower triangles of the correlation matrices of η_t and of ε_t.
    It is the model of Ishihara and Omori (2012), whose σ_εε is exp(μ/2), and whose α_t is h_t − μ.

    Args:
        errors: "t" for λ_t ~ IG(ν/2, (ν − 2)/2), shared by the assets. Adds `nu`.
        assets: p, at most 30. It is read from the data if not given.
        unit: One percent, in the units of y, to which the default priors are scaled. By default
            `fit` puts each asset's own size in its place, and the pure functions take 1.
        priors: Priors by parameter name.

    Examples:
        >>> model = jaxsv.MSV(assets=2)
        >>> list(model.parameters())
        ['mu', 'phi', 'sigma', 'rho', 'corr', 'return_corr']
    """

    max_assets = 30

    def cells(self, assets: int) -> list[tuple[int, int]]:
        return [(asset, asset) for asset in range(assets)]

    def scaled(
        self, h: Float[Array, "q *stack"], vectors: Float[Array, "p *stack"], power: float
    ) -> Float[Array, "p *stack"]:
        return jnp.exp(power * h) * vectors

    def sensitivity(self, h: State) -> Float[Array, "q p p"]:
        identity = jnp.eye(self.p, dtype=h.dtype)
        return -identity[:, None] * identity[..., None] / 2

    def paper_prior(self) -> Wishart:
        """Build the prior for Σ of Ishihara, Omori and Asai (2014), in the assets' units.

        It is centred on each asset's squared size, where theirs has 1.5², 0.5 and 0.5.

        Returns:
            A `Wishart`, with as many degrees of freedom as its matrix has rows.
        """
        sizes, df, identity = self.asset_sizes, 2 * self.p, np.eye(self.p)
        xp, states = library_of(sizes), np.linalg.inv(0.2**2 * (0.3 * identity + 0.7))
        states = np.pad(states, (self.p, 0)).astype(sizes.dtype)
        return Wishart(df, (xp.diag(xp.pad(sizes**-2, (0, self.p))) + states) / df)

    def shock_prior(self) -> Wishart | FreeLevels:
        if self.p <= PAPER_ASSETS:
            return self.paper_prior()
        return FreeLevels(self.paper_prior(), self._level_prior())

    def matching(self, covariance: Float[Array, "p p"]) -> Params:
        sd = jnp.sqrt(jnp.diag(covariance))
        among = symmetric.vech(covariance / jnp.outer(sd, sd), False)
        return {"mu": 2 * jnp.log(sd), "return_corr": among}

    def _more_parameters(self) -> dict[str, Parameter]:
        return {"return_corr": Parameter(Correlations(), SignedBeta(1, 1), (math.comb(self.p, 2),))}
