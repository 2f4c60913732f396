"""An HMC move of the loadings, of ν, and of each asset's level along with its whole path.

The factors and λ_t are integrated out. The metric has a block for each asset. If all assets move,
it also has the k² ways of adding one column of loadings to another, which are far looser.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsv.families.factor import collapsed
from jaxsv.families.factor.collapsed import Days, Likelihood, Totals
from jaxsv.families.factor.model import FactorSV
from jaxsv.families.factor.sampler import shears
from jaxsv.models.data import Data
from jaxsv.numerics.matrices.sweeps import inverse_root
from jaxsv.numerics.pytrees import Scalar
from jaxsv.numerics.symmetric import matmul
from jaxsv.priors import Prior
from jaxsv.samplers.base import Position
from jaxsv.samplers.moves import hamiltonian

TRAJECTORY_LENGTH = 2.0
USUAL_STEPS = 6


class MassMatrix(NamedTuple):
    """The data's information, for factors whose paths average zero. A move adds the prior's."""

    rows: Float[Array, "p k+1 k+1"]  # in an asset's loadings and its level
    columns: Float[Array, "p k"]  # the loadings that the shears add
    shears: Float[Array, "kk kk"]
    tails: Scalar  # in ν's coordinate


def measure(model: FactorSV, data: Data, position: Position) -> MassMatrix:
    """The outer products of the days' scores."""
    loadings, p, k = position["loadings"], model.p, model.factors
    days = collapsed.days_of(collapsed.centred(data, position), k)
    rows, y, tails = collapsed.rows_of(loadings), days.y, jnp.zeros((), loadings.dtype)
    sites = collapsed.sites_of(position, position["h"].T, days)
    if model.has_scales:
        nu, squares = position["nu"], Likelihood(sites, days, k)(rows)
        y = y * jnp.sqrt((nu + squares.assets) / (nu - 2 + squares.own))
        tails = jnp.sum(jax.jvp(squares.log_density, (nu,), (nu - 2,))[1] ** 2)
    mean, covariance = collapsed.given_returns(rows, sites, y)
    weight = sites.weight[:p]
    residuals = (y if sites.centre is None else y - sites.centre)[:p] - matmul(loadings, mean)
    reach = jnp.tensordot(loadings, covariance, 1)
    by_loading = weight[:, None] * (residuals[:, None] * mean - reach) * model.free[..., None]
    by_loading *= (units := shears.units_of(model, days.has_next, position))[:, None]
    by_level = (
        weight * (residuals**2 + jnp.sum(reach * loadings[..., None], 1)) - days.seen[:p]
    ) / 2
    scores = jnp.concatenate([by_loading, by_level[:, None]], axis=1)
    columns = loadings / units
    by_shear = jnp.tensordot(columns.T, by_loading, 1).reshape(k * k, -1)
    return MassMatrix(scores @ scores.swapaxes(1, 2), columns, by_shear @ by_shear.T, tails)


def move(
    key: PRNGKeyArray,
    model: FactorSV,
    days: Days,
    position: Position,
    prior: Prior | None,
    metric: MassMatrix,
    step_size: Scalar,
    series: Int[Array, " m"],
    others: Totals | None,
) -> tuple[Position, Scalar]:
    """`prior` is the loadings', or None if they are fixed.

    `series` numbers the rows of `days`: the assets that move, and then the factors. `others` sums
    up the other assets.
    """
    space, k, assets = model.space(), model.factors, series[: -model.factors]
    likelihood = likelihood_of(model, days, position, series)
    free = jnp.asarray(model.free & (prior is not None))[assets]
    moving = jnp.column_stack([free, jnp.full(len(assets), "mu" in space.slices)])
    units = shears.units_of(model, days.has_next, position)
    prior_curvature = shears.prior_curvature_of(model, prior, metric.columns, units)
    row_roots = _row_roots(metric.rows[assets], prior_curvature[assets], moving)
    first = 1 + k * k * (others is None)  # the other assets hold the shears in place
    shear_root = inverse_root(shears.with_prior(metric.shears, metric.columns, prior_curvature))

    def displaced(z: Float[Array, " d"]) -> tuple[Scalar, Position]:
        own = jnp.sum(row_roots * z[first:].reshape(-1, 1, k + 1), axis=2) * moving
        change, rise = own[:, :k], own[:, k]
        if others is None:
            change += free * matmul(metric.columns, matmul(shear_root, z[1:first]).reshape(k, k))
        loadings, total = position["loadings"].at[assets].add(units * change), 0 * z[0]
        moved = {"loadings": loadings, "mu": position["mu"].at[assets].add(rise)}
        if "nu" in space.slices:
            support = space.parameters["nu"].support
            spot = support.unconstrain(position["nu"]) + z[0] / jnp.sqrt(metric.tails + 1)
            moved["nu"], total = support.constrain(spot)
        for name in sorted({"mu", "nu"} & space.slices.keys()):
            total += space.density(name).log_prob(moved[name]).sum().astype(z.dtype)
        if prior is not None:
            total += jnp.where(model.free, prior.log_prob(loadings), 0).sum().astype(z.dtype)
        rows = collapsed.rows_of(loadings[assets])
        squares = likelihood.totals(rows, jnp.pad(rise, (0, k)), others).forms()
        return total + squares.log_density((position | moved).get("nu")).sum(), moved

    zero = jnp.zeros(first + len(assets) * (k + 1), units.dtype)
    evaluate = jax.value_and_grad(lambda z: displaced(z)[0])
    z, rate = hamiltonian.move_along(
        key, evaluate, jnp.add, zero, len(zero), step_size, TRAJECTORY_LENGTH, USUAL_STEPS
    )
    moved = displaced(z)[1]
    h = position["h"] + jnp.pad(moved["mu"] - position["mu"], (0, k))
    return position | moved | {"h": h}, rate


def likelihood_of(
    model: FactorSV, days: Days, position: Position, series: Int[Array, " m"]
) -> Likelihood:
    """That of some assets, followed by the factors."""
    return Likelihood(collapsed.sites_at(position, days, series), days, model.factors)


def _row_roots(rows: Array, prior_curvature: Float[Array, "p k"], moving: Array) -> Array:
    identity = jnp.eye(rows.shape[-1], dtype=rows.dtype)
    added = jnp.pad(prior_curvature, ((0, 0), (0, 1)), constant_values=1)[..., None] * identity
    return inverse_root(jnp.where(moving[:, None] & moving[..., None], rows + added, identity))
