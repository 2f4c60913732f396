"""Gibbs steps for the factors, the loadings and the means: each is a regression, given the others.

The last two propose from the conditional posterior under a normal approximation to the prior, and
accept by the prior's ratio to that approximation. So a normal prior always accepts. The proposals
are overrelaxed (Adler, 1981), which offsets the drag of conditioning on the factors.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsv.families.factor import collapsed
from jaxsv.families.factor.collapsed import Daily, Days, Information, Sites
from jaxsv.families.factor.model import FactorSV
from jaxsv.families.factor.sampler import ordinary
from jaxsv.families.factor.sampler.shears import Loadings, Paths
from jaxsv.models import padding
from jaxsv.models.data import Data
from jaxsv.numerics.matrices import small, stacked
from jaxsv.numerics.noise import normals
from jaxsv.numerics.over_time.lanes import Rows
from jaxsv.numerics.symmetric import matmul
from jaxsv.priors import Normal, Prior
from jaxsv.priors.shrinkage import ColumnCauchy
from jaxsv.samplers.base import Position
from jaxsv.samplers.moves import metropolis

REFLECTION = -0.5  # a proposal's correlation with the present value


class _ExpandedPrior:
    """A prior for each element alone, as a normal about `centre` and a remainder."""

    def __init__(self, prior: Prior, centre: Array, least_curvature: Array | float) -> None:
        self.prior, self.centre = prior, centre
        score = jax.grad(lambda value: prior.log_prob(value).sum())
        slope, curvature = jax.jvp(score, (centre,), (jnp.ones_like(centre),))
        self.slope, self.curvature = jnp.nan_to_num(slope), jnp.fmax(-curvature, least_curvature)

    def score(self, value: Array) -> Array:
        return self.slope - self.curvature * (value - self.centre)

    def remainder(self, value: Array) -> Array:
        normal = (self.slope + self.score(value)) * (value - self.centre) / 2
        return self.prior.log_prob(value).astype(value.dtype) - normal


def residuals(y: Rows, loadings: Loadings, factors: Paths) -> Rows:
    return y - small.total(f[:, None] * a for a, f in zip(loadings.T, factors, strict=True))


def factor_sites(position: Position, data: Data) -> Sites:
    p, k = position["loadings"].shape
    shape = k, len(data.y)
    days = Days(jnp.zeros(shape, data.y.dtype), jnp.ones(shape, bool), padding.has_next(data))
    return collapsed.sites_at(position, days, slice(p, None))


def draw_factors(
    key: PRNGKeyArray, data: Data, position: Position, sites: Sites, shrink: Daily
) -> Paths:
    """Times `shrink` = 1/√λ. `sites` are the assets'."""
    loadings, own = position["loadings"], factor_sites(position, data)
    identity = jnp.eye(loadings.shape[1], dtype=loadings.dtype)
    pull = stacked.weighted_sums(loadings.T, sites.pull(data.y * shrink[:, None]), 1)
    precision = collapsed.precision_of(loadings, sites.weight, 1) + identity[..., None] * own.weight
    law = Information(precision, pull - own.pull(0 * pull)).moments()
    return law.colour(normals(key, pull.size, pull.dtype).reshape(pull.shape))


def draw_loadings(
    key: PRNGKeyArray,
    model: FactorSV,
    y: Rows,
    sites: Sites,
    factors: Paths,
    loadings: Loadings,
    prior: Prior,
    usual: Loadings,
    moving: Bool[Array, " p"],
) -> Loadings:
    """`y` has any λ_t divided out. The prior is expanded at `usual`, which ignores `loadings`."""
    p, k = loadings.shape
    for_rows, for_scales = jnp.split(
        normals(key, p * (k + 2) + (p + 1) * k, y.dtype), [p * (k + 2)]
    )
    if isinstance(prior, ColumnCauchy):
        prior = Normal(0, prior.draw_sd(for_scales.reshape(p + 1, k), loadings))
    free = model.free & moving[:, None]
    expanded = _ExpandedPrior(prior, usual, 1e-6 / jnp.mean(usual**2, axis=0))
    precision = jnp.moveaxis(collapsed.precision_of(factors.T, sites.weight), -1, 0)
    identity = jnp.eye(k, dtype=y.dtype)
    score = stacked.weighted_sums(factors, sites.pull(residuals(y, loadings, factors))).T
    return (
        loadings
        + _change(
            for_rows.reshape(p, -1),
            jnp.where(
                free[:, None] & free[..., None],
                precision + expanded.curvature[..., None] * identity,
                identity,
            ),
            jnp.where(free, score + expanded.score(loadings), 0),
            lambda change: jnp.where(free, expanded.remainder(loadings + change), 0).sum(1),
        )
        * free
    )


def draw_means(
    key: PRNGKeyArray,
    model: FactorSV,
    data: Data,
    position: Position,
    shocks: Rows,
    factors: Paths,
    shrink: Daily,
) -> tuple[Float[Array, " p"], Rows]:
    """New means, and the assets' new shocks. Those and the factors are times `shrink` = 1/√λ.

    Given the factors, the means cannot move far along the columns of loadings. So a second step
    adds Λc to the means and takes c from the factors, which leaves the shocks as they are.
    """
    p, k, old, loadings = model.p, model.factors, position["constant"], position["loadings"]
    noise, traded = normals(key, 3 * p + k + 2, old.dtype), shrink * data.observed
    prior, tiny = model.space().density("constant"), float(jnp.finfo(old.dtype).tiny)
    expanded = _ExpandedPrior(prior, 0 * old, tiny)
    sites = ordinary.sites_of(position, data)
    change = _change(
        noise[: 3 * p].reshape(p, 3),
        (matmul(traded**2, sites.weight) + expanded.curvature)[:, None, None],
        (matmul(traded, sites.pull(shocks)) + expanded.score(old))[:, None],
        lambda change: expanded.remainder(old + change[:, 0]),
    )[:, 0]
    mean, sites = old + change, factor_sites(position, data)
    precision = jnp.diag(matmul(sites.weight, traded**2))
    shift = _change(
        noise[None, 3 * p :],
        (precision + matmul(loadings.T * expanded.curvature, loadings))[None],
        (matmul(sites.pull(factors), traded) + matmul(loadings.T, expanded.score(mean)))[None],
        lambda shift: expanded.remainder(mean + matmul(loadings, shift[0])).sum()[None],
    )[0]
    return mean + matmul(loadings, shift), shocks - shrink[:, None] * change


def _change(
    noise: Float[Array, "blocks d+2"],
    precision: Float[Array, "blocks d d"],
    score: Float[Array, "blocks d"],
    remainder: Callable[[Float[Array, "blocks d"]], Float[Array, " blocks"]],
) -> Float[Array, "blocks d"]:
    """Each block's move from zero, under the log density score'x − x'precision x/2 + remainder."""
    root = jnp.linalg.cholesky(precision)
    white = (1 - REFLECTION) * solve_triangular(root, score[..., None], lower=True)
    white += (1 - REFLECTION**2) ** 0.5 * noise[:, 2:, None]
    change = solve_triangular(root, white, lower=True, trans=1)[..., 0]
    log_ratio = metropolis.finite_or_impossible(remainder(change)) - remainder(0 * score)
    accepted = metropolis.accept(log_ratio, metropolis.log_uniform_from_normals(noise.T[:2]))[0]
    return jnp.where(accepted[:, None], change, 0)
