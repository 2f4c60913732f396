"""An HMC move of the loadings, of ν, and of each asset's level along with its whole path.

Given the factors, the assets' rows would be independent. With the factors integrated out, the k²
ways of adding one column of loadings to another are far looser than that. So the metric has a block
for each row, plus those directions, and its cost is in proportion to the assets.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.families.factor import collapsed
from jaxsv.families.factor.collapsed import Days, Likelihood
from jaxsv.families.factor.model import FactorSV
from jaxsv.families.factor.sampler import shears
from jaxsv.numerics.matrices.sweeps import inverse_root
from jaxsv.numerics.pytrees import Scalar
from jaxsv.numerics.symmetric import matmul
from jaxsv.priors import Prior
from jaxsv.samplers.base import Position
from jaxsv.samplers.moves import hamiltonian

TRAJECTORY_LENGTH = 2.0


class MassMatrix(NamedTuple):
    """The data's information, for factors whose paths average zero. A move adds the prior's."""

    rows: Float[Array, "p k+1 k+1"]  # in an asset's loadings and its level
    columns: Float[Array, "p k"]  # the loadings that the shears add
    shears: Float[Array, "kk kk"]
    tails: Scalar  # in ν's coordinate


def measure(model: FactorSV, days: Days, position: Position) -> MassMatrix:
    """The outer products of the days' scores."""
    loadings, p, k = position["loadings"], model.p, model.factors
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
    by_loading *= (units := shears.units_of(model, days, position))[:, None]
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
) -> tuple[Position, Scalar]:
    """`prior` is the loadings', or None if they are fixed."""
    space, p, k = model.space(), model.p, model.factors
    sites = collapsed.sites_of(position, position["h"].T, days)
    likelihood, free = Likelihood(sites, days, k), model.free & (prior is not None)
    moving = jnp.column_stack([free, jnp.full(p, "mu" in space.slices)])
    units = shears.units_of(model, days, position)
    prior_curvature = shears.prior_curvature_of(model, prior, metric.columns, units)
    row_roots = _row_roots(metric.rows, prior_curvature, moving)
    shear_root = inverse_root(shears.with_prior(metric.shears, metric.columns, prior_curvature))

    def displaced(z: Float[Array, " d"]) -> tuple[Scalar, Position]:
        own = jnp.sum(row_roots * z[1 + k * k :].reshape(p, 1, k + 1), axis=2) * moving
        shear = matmul(shear_root, z[1 : 1 + k * k]).reshape(k, k)
        loadings = position["loadings"] + units * (
            own[:, :k] + free * matmul(metric.columns, shear)
        )
        moved, total = {"loadings": loadings, "mu": position["mu"] + own[:, k]}, 0 * z[0]
        if "nu" in space.slices:
            support = space.parameters["nu"].support
            spot = support.unconstrain(position["nu"]) + z[0] / jnp.sqrt(metric.tails + 1)
            moved["nu"], total = support.constrain(spot)
        for name in sorted({"mu", "nu"} & space.slices.keys()):
            total += space.density(name).log_prob(moved[name]).sum().astype(z.dtype)
        if prior is not None:
            total += jnp.where(free, prior.log_prob(loadings), 0).sum().astype(z.dtype)
        squares = likelihood(collapsed.rows_of(loadings), jnp.pad(own[:, k], (0, k)))
        return total + squares.log_density((position | moved).get("nu")).sum(), moved

    zero = jnp.zeros(1 + k * k + p * (k + 1), units.dtype)
    evaluate = jax.value_and_grad(lambda z: displaced(z)[0])
    z, rate = hamiltonian.move_along(
        key, evaluate, jnp.add, zero, len(zero), step_size, TRAJECTORY_LENGTH
    )
    moved = displaced(z)[1]
    h = position["h"] + jnp.pad(moved["mu"] - position["mu"], (0, k))
    return position | moved | {"h": h}, rate


def _row_roots(rows: Array, prior_curvature: Float[Array, "p k"], moving: Array) -> Array:
    identity = jnp.eye(rows.shape[-1], dtype=rows.dtype)
    added = jnp.pad(prior_curvature, ((0, 0), (0, 1)), constant_values=1)[..., None] * identity
    return inverse_root(jnp.where(moving[:, None] & moving[..., None], rows + added, identity))
