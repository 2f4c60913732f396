"""A factor model's covariances, worked out only for the pairs of assets that are asked for."""

from functools import cached_property

import numpy as np
from jaxtyping import Array, Float

from jaxsv.families.factor.model import FactorSV
from jaxsv.models.base import Model
from jaxsv.results.covariances import Covariances, draw_by_draw


class FactorCovariances(Covariances):
    model: FactorSV

    def __getitem__(self, pair: tuple[int, int]) -> Float[np.ndarray, "samples days"]:
        return self.shared(*pair) + (np.exp(self.states[..., pair[0]]) if pair[0] == pair[1] else 0)

    def shared(self, i: int, j: int) -> Float[np.ndarray, "samples days"]:
        """The part of a pair's covariance that comes from the factors."""
        products = self.draws["loadings"][:, i] * self.draws["loadings"][:, j]
        return (self.factor_variances @ products[..., None])[..., 0]

    @cached_property
    def factor_variances(self) -> Float[np.ndarray, "samples days k"]:
        return np.exp(self.states[..., self.model.p :])

    def volatilities(self) -> Float[np.ndarray, "samples days p"]:
        return np.sqrt(self.model.variances(self.draws, self.states))

    def mean(self, days: slice) -> Float[np.ndarray, "days p p"]:
        variances = np.exp(self.states[:, days])
        return np.asarray(self.model.mean_covariance(self.draws["loadings"], variances))

    def of_means(self) -> Float[np.ndarray, "p p"]:
        return (
            np.cov(self.draws["constant"].T, bias=True) if self.model.constant else np.zeros((1, 1))
        )

    def _compute(self, model: Model) -> Array:
        return draw_by_draw(model, self.draws, self.states, None)
