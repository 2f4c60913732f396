"""A multivariate model's density over a whole path, with time as the last axis.

Each step is taken as p(η_t) p(y_t | η_t), as in Ishihara, Omori and Asai (2014, equation 9), where
ε_t given η_t is N(m_t, S). In that order a missing asset costs one more product, and only on the
days that have one.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsv.families.matrix_exponential.dynamics import Returns, States, state_shocks
from jaxsv.families.matrix_exponential.log_covariance import LogCovariance
from jaxsv.models import padding
from jaxsv.models.data import Data, Gaps, Path, State
from jaxsv.models.distributions import LOG_TWO_PI, correlated, only_seen
from jaxsv.models.errors.mixing import Mixing
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.batching import largest_in_batch
from jaxsv.numerics.matrices import correlations, dense, stacked, wishart
from jaxsv.numerics.pytrees import Tree, in_dtype, preceding
from jaxsv.numerics.symmetric import matmul

Series = Float[Array, " n"]


class QuadraticForms(NamedTuple):
    """Products of y_t and its mean at λ_t = 1, under the inverse of its covariance there."""

    squares: Series
    cross: Series
    mean_squares: Series
    log_sd: Series


class PathStatistics(NamedTuple):
    """All that the density needs of a path, whatever the scales are."""

    moves: Series  # log p(η_t)
    returned: QuadraticForms
    seen: Series  # how many assets
    mixing: Mixing | None

    def given(self, log_scale: Series | float) -> Series:
        """log p(y_t, h_{t+1} | h_t, λ_t)."""
        squares, cross, mean_squares, log_sd = self.returned
        shrink = jnp.exp(-log_scale / 2)
        distance = (squares * shrink - 2 * cross) * shrink + mean_squares
        return self.moves - log_sd - (distance + self.seen * (log_scale + LOG_TWO_PI)) / 2

    def terms(self, noise: Series | None) -> Series:
        if noise is None or self.mixing is None:
            return self.given(0.0)
        return self.given(self.mixing.log_scale(noise)) + self.mixing.log_prob(noise)


class ShockConditional(NamedTuple):
    """ε_t given η_t. The last day has no η_t."""

    mean: Returns
    covariance: Float[Array, "p p"]
    last_covariance: Float[Array, "p p"]
    has_next: Bool[Array, " n"]


def summarise(model: LogCovariance, params: Params, data: Data, h: States) -> PathStatistics:
    """In the dtype of `h` and the data, which may be narrower than the parameters'."""
    p, (q, _), has_next = model.p, h.shape, padding.has_next(data)
    shocks = correlations.assemble(params)
    # With η_t first, the factor's last rows give ε_t less its mean, standardised.
    both, alone = dense.inverse_root(_states_first(shocks, p)), dense.inverse_root(shocks[:p, :p])
    blocks = (both[:q, :q], both[q:, q:], alone)
    (move, usual, last), log_sds, on_eta, params = in_dtype(
        (blocks, list(map(dense.log_sd, blocks)), both[q:, :q], params), h.dtype
    )
    eta, end = jnp.where(has_next, state_shocks(params, h), 0), padding.length_of(data) - 1
    white = stacked.apply(move, eta)
    moves = jnp.where(has_next, -log_sds[0] - (stacked.inner(white, white) + q * LOG_TWO_PI) / 2, 0)

    epsilon = model.scaled(h, data.y.T, -0.5)
    a = stacked.apply(usual, epsilon).at[:, end].set(matmul(last, epsilon[:, end]))
    b = stacked.apply(-on_eta, eta)
    log_sd = sum(h[k] for k in model.diagonal) / 2 + jnp.where(has_next, log_sds[1], log_sds[2])
    complete = QuadraticForms(stacked.inner(a, a), stacked.inner(a, b), stacked.inner(b, b), log_sd)

    def with_gaps(rows: Int[Array, " k"], seen: Bool[Array, "p k"]) -> QuadraticForms:
        """To integrate an asset out is to project out the direction in which it would move `a`."""
        slots = jnp.arange(1, max(1, min(p - 1, cast(Gaps, data.gaps).widest or p)) + 1)[:, None]
        absent = ~seen[:, None] & (jnp.cumsum(~seen, axis=0)[:, None] == slots)
        shocks = model.scaled(h[:, None, rows], absent.astype(h.dtype), -0.5)
        ways, at_end = (stacked.apply(root, shocks) for root in (usual, last))
        ways = jnp.where(has_next[rows], ways, at_end)
        gram = only_seen(stacked.multiply(ways.swapaxes(0, 1)[:, :, None], ways), absent.any(0))
        sides = jnp.stack([stacked.inner(ways, side[:, None, rows]) for side in (a, b)], axis=1)
        taken, log_det = stacked.border(gram, sides)
        parts = taken[0, 0], taken[0, 1], taken[1, 1], -log_det / 2
        return QuadraticForms(
            *(whole[rows] - part for whole, part in zip(complete, parts, strict=True))
        )

    count = jnp.full_like(moves, p) if data.seen is None else data.seen.sum(1, dtype=h.dtype)
    mixing = model.mixing(params) if model.has_scales else None
    returned = (jnp.where(data.observed, part, 0) for part in _on_gaps(data, with_gaps, complete))
    return PathStatistics(moves, QuadraticForms(*returned), count, mixing)


def impute(key: PRNGKeyArray, model: LogCovariance, params: Params, data: Data, h: Path) -> Data:
    """The data with each missing value drawn from its distribution given all the rest."""

    def with_gaps(rows: Int[Array, " k"], seen: Bool[Array, "p k"]) -> Returns:
        mean, covariance = _moments(model, _given(model, params, data, h.T), h.T, rows)
        size = jnp.exp(model.log_scale(params, data.noise) / 2 + jnp.zeros_like(h[:, 0]))[rows]

        def fill(key: PRNGKeyArray, y: Array, seen: Array, mean: Array, spread: Array) -> Array:
            draw = correlated(mean, spread).sample(key)
            pull = jnp.linalg.solve(only_seen(spread, seen), jnp.where(seen, y - draw, 0))
            return draw + matmul(spread, pull)

        keys, y = jax.random.split(key, len(rows)), data.y[rows].T
        filled = jax.vmap(fill, (0, -1, -1, -1, -1), -1)(keys, y / size, seen, mean, covariance)
        return jnp.where(seen, y, filled * size)

    y = _on_gaps(data, with_gaps, data.y.T).T
    return data._replace(y=y, observed=jnp.ones_like(data.observed), seen=None, gaps=Gaps(0))


def information(model: LogCovariance, params: Params, data: Data, h: Path) -> tuple[Array, Array]:
    """The expected information about the path in Σ log p(y_t | h), given h: A_t and B_{t+1}.

    On a day with gaps it is the complete day's, times the share of the assets that were seen.
    """
    given = _given(model, params, data, h.T)
    phi = params["phi"]
    shocks = correlations.assemble(params)
    slope = _on_states(shocks, model.p).slope

    def one(h_t: State, mean: Array, has_next: Array) -> tuple[Array, Array, Array]:
        covariance, c = jnp.where(has_next, *given[1:3]), model.sensitivity(h_t)
        precision, ahead = jnp.linalg.inv(covariance), jnp.where(has_next, -slope, 0)
        own = matmul(c, mean).T - ahead * phi  # the mean of ∂(ε_t − m_t)/∂h_t
        # The exponential's second derivative, P_t, enters as tr(C_k C_l).
        spread = matmul(matmul(precision, c), covariance) + c.mT
        curvature = matmul(c.reshape(len(c), -1), spread.reshape(len(c), -1).T)
        pairs = ((own, own), (ahead, own), (ahead, ahead))
        products = [matmul(left.T, matmul(precision, right)) for left, right in pairs]
        return curvature + products[0], products[1], products[2]

    share = 1 if data.seen is None else data.seen.mean(1, dtype=h.dtype)[:, None, None]
    own, below, ahead = (share * part for part in jax.vmap(one)(h, given.mean.T, given.has_next))
    return own + preceding(ahead, jnp.zeros_like(ahead[0])), below


def return_shocks(model: LogCovariance, params: Params, data: Data, h: States) -> Returns:
    """ε_t, where no asset is missing."""
    return model.scaled(h, data.y.T, -0.5) * jnp.exp(-model.log_scale(params, data.noise) / 2)


def _given(model: LogCovariance, params: Params, data: Data, h: States) -> ShockConditional:
    shocks = correlations.assemble(params)
    slope, covariance = _on_states(shocks, model.p)
    has_next = padding.has_next(data)
    mean = stacked.apply(slope, jnp.where(has_next, state_shocks(params, h), 0))
    return ShockConditional(mean, covariance, shocks[: model.p, : model.p], has_next)


def _on_states(shocks: Float[Array, "m m"], p: int) -> wishart.Regression:
    return wishart.regress(_states_first(shocks, p), len(shocks) - p)


def _states_first(shocks: Float[Array, "m m"], p: int) -> Float[Array, "m m"]:
    return jnp.roll(shocks, (-p, -p), (0, 1))


def _moments(
    model: LogCovariance, given: ShockConditional, h: States, rows: Int[Array, " k"]
) -> tuple[Float[Array, "p k"], Float[Array, "p p k"]]:
    """The mean and covariance of y_t given η_t and λ_t = 1, on these days."""
    root, has_next = model.root(h[:, rows]), given.has_next[rows]
    spread = jnp.where(has_next, given.covariance[..., None], given.last_covariance[..., None])
    covariance = stacked.multiply(root[:, :, None], stacked.multiply(spread[:, :, None], root))
    return stacked.multiply(root, given.mean[:, rows]), covariance


def _on_gaps(data: Data, compute: Callable[[Array, Array], Tree], complete: Tree) -> Tree:
    """`complete`, but with `compute(rows, seen)` on the days that lack an asset."""
    if data.seen is None or data.gaps is None or data.gaps.most == 0:
        return complete
    seen, most = jnp.asarray(data.seen), data.gaps.most
    lacking = padding.only_inside(data, ~seen.all(axis=1))

    def mend(size: int) -> Tree:
        rows = jnp.nonzero(lacking, size=size, fill_value=len(seen))[0]
        valid = jnp.minimum(rows, len(seen) - 1)
        mended = compute(valid, seen[valid].T)
        return jax.tree.map(lambda a, b: a.at[..., rows].set(b, mode="drop"), complete, mended)

    if most is not None:
        return mend(most)
    any_gap = largest_in_batch(lacking.any().astype(int)) > 0
    return lax.cond(any_gap, jax.checkpoint(lambda: mend(len(seen))), lambda: complete)
