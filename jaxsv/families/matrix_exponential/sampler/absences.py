"""How the whitening of a panel changes in spells when assets are absent.

The returns then hold less information. And part of ε_t is hidden, so it acts on the states as more
noise. Both are taken at the level of the states, which affects only efficiency.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsv.families.matrix_exponential.dynamics import Dynamics, Returns
from jaxsv.families.matrix_exponential.model import Multivariate
from jaxsv.models import padding
from jaxsv.models.data import Data, State
from jaxsv.models.distributions import only_seen
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.matrices import correlations, dense, stacked
from jaxsv.numerics.symmetric import matmul

Square = Float[Array, "q q"]
ByAsset = Float[Array, "p p"]

# The least share of a complete day's information. With less, the approximation would be far too
# wide on the day before an asset arrives, since each spell is factored without the next.
FLOOR = 0.05


class Absences(NamedTuple):
    spell: Int[Array, " n"]  # of each step
    absent: Bool[Array, "spells p"]
    information: Float[Array, "spells q q"]
    to_shocks: ByAsset  # exp(−H/2)

    def adjusted(self, dynamics: Dynamics, params: Params) -> Dynamics:
        """With a weight for each spell."""
        more = matmul(dynamics.loading, matmul(self._hidden(params)[0], dynamics.loading.T))
        weights = jax.vmap(dense.inverse)(dense.inverse(dynamics.weight) + more)
        return dynamics._replace(weight=weights, spell=self.spell[:-1])

    def expected(self, shocks: Returns, params: Params) -> Returns:
        """The mean of ε_t, from its value with zeros for the absent returns."""
        return shocks - stacked.apply(matmul(*self._hidden(params)), shocks, self.spell)

    def _hidden(self, params: Params) -> tuple[Float[Array, "spells p p"], ByAsset]:
        """The covariance of ε_t given the other returns, and its precision without them."""
        among = correlations.block(params.get("return_corr"), len(self.to_shocks), params["mu"])
        precision = dense.inverse(among)
        return jax.vmap(_spanned, (None, None, 0))(
            self.to_shocks, precision, self.absent
        ), precision


def absences(model: Multivariate, data: Data, level: State, average: Square) -> Absences | None:
    """The information is in proportion to Fisher's, with this average over the days."""
    if data.gaps is None or not (spells := data.gaps.spells):
        return None
    steps, identity = np.arange(len(data.y)), jnp.eye(model.p, dtype=level.dtype)
    spell = np.searchsorted([first for first, _ in spells], steps, "right") - 1
    absent = np.array([np.isin(np.arange(model.p), assets) for _, assets in spells])
    to_shocks, slopes = _inverse_root(model, level), model.sensitivity(level)

    def fisher(absent: Bool[Array, " p"]) -> Square:
        shown = identity - _spanned(to_shocks, identity, absent)
        changes = matmul(shown, matmul(slopes + slopes.mT, shown)).reshape(len(level), -1)
        return matmul(changes, changes.T) / 2

    each = jax.vmap(fisher)(jnp.pad(absent, ((1, 0), (0, 0))))
    each = FLOOR * each[0] + (1 - FLOOR) * each[1:]
    inside = (spell == np.arange(len(spells))[:, None]) & (steps < padding.length_of(data))
    days = jnp.sum(inside, axis=1, dtype=level.dtype)
    mean = jnp.sum(days[:, None, None] * each, axis=0) / days.sum()
    turn = matmul(jnp.linalg.cholesky(average), dense.inverse_root(mean))
    information = matmul(turn, matmul(each, turn.T))
    return Absences(jnp.asarray(spell), jnp.asarray(absent), information, to_shocks)


def _spanned(columns: ByAsset, precision: ByAsset, chosen: Bool[Array, " p"]) -> ByAsset:
    """The covariance of a normal with this precision, within the span of the chosen columns."""
    columns = columns * chosen
    gram = only_seen(matmul(columns.T, matmul(precision, columns)), chosen)
    return matmul(columns, matmul(dense.inverse(gram), columns.T))


def _inverse_root(model: Multivariate, h: State) -> ByAsset:
    """By eigenvalues, which compiles far faster than the model's own way."""
    rows, columns = np.array(model.cells(model.p)).T
    matrix = jnp.zeros((model.p,) * 2, h.dtype).at[rows, columns].set(h).at[columns, rows].set(h)
    values, vectors = jnp.linalg.eigh(matrix)
    return matmul(vectors * jnp.exp(-values / 2), vectors.T)
