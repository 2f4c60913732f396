"""The assets that are not pivotal: what they say of the factors, and their moves given the factors.

Arrays here have time as their first axis, as the data and the position do, so that no large one is
transposed. They have a column for every asset, and a mask leaves out the pivotal ones.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsv.families.factor import collapsed, dynamics
from jaxsv.families.factor.collapsed import Days, QuadraticForms, Sites, Totals
from jaxsv.families.factor.model import FactorSV
from jaxsv.families.factor.sampler.asset_lanes import AssetWhitening, Reference
from jaxsv.families.factor.sampler.pivotal import SeriesTuning
from jaxsv.models import padding
from jaxsv.models.abilities.panel import seen_in
from jaxsv.models.data import Data
from jaxsv.numerics.matrices import stacked
from jaxsv.numerics.over_time import lanes
from jaxsv.numerics.over_time.lanes import Rows
from jaxsv.numerics.pytrees import take
from jaxsv.numerics.symmetric import matmul
from jaxsv.samplers.base import Position
from jaxsv.samplers.lockstep import scalar_kernel
from jaxsv.samplers.whitening.series_kernel import WhitenedInfo

MOVES = 3  # of the parameters, for each move of the paths


def sites_of(position: Position, data: Data) -> Sites:
    """Every asset's, without the factors'."""
    p = data.y.shape[1]
    days = Days(data.y, seen_in(data), padding.has_next(data)[:, None])
    params = {name: position[name][:p] for name in dynamics.NAMES if name in position}
    return collapsed.sites_of(params, position["h"][:, :p], days, position["mu"], time_axis=0)


def totals(
    sites: Sites, data: Data, loadings: Float[Array, "p k"], counted: Bool[Array, " p"]
) -> Totals:
    ones, y = counted.astype(loadings.dtype), data.y
    rows, weight, centre = loadings * ones[:, None], sites.weight, sites.centre
    sides = [y] if centre is None else [y, centre]
    pulls = jnp.stack([stacked.weighted_sums(rows.T, weight * side, 1) for side in sides], 1)
    own, log_det, count = (
        matmul(values, ones)
        for values in (weight * y**2, sites.log_variance, seen_in(data).astype(y.dtype))
    )
    forms = QuadraticForms(own, None, 0.0, log_det, count)
    if centre is not None:
        cross, centres = (matmul(weight * centre * side, ones) for side in sides)
        forms = forms._replace(cross=cross, centres=centres)
    return Totals(collapsed.precision_of(rows, weight, 1), pulls, forms)


def move_volatilities(
    key: PRNGKeyArray,
    model: FactorSV,
    data: Data,
    shocks: Rows,
    position: Position,
    tuning: SeriesTuning,
    moving: Bool[Array, " p"],
) -> tuple[Position, tuple[Float[Array, "p d"], WhitenedInfo]]:
    """The paths and their dynamics, given each asset's shocks with any λ_t divided out."""
    p, keys, own = model.p, jax.random.split(key), take(tuning, slice(model.p))
    reference = Reference(own.path.T, own.variance.T, own.level)
    whitening = AssetWhitening(model, shocks, seen_in(data), padding.has_next(data), reference)
    old = {name: position[name][:p] for name in ("mu", *dynamics.NAMES) if name in position}
    idle, h = jnp.zeros_like(own.level), position["h"][:, :p]
    if "mu" in model.space().fixed:
        idle = jax.random.normal(keys[0], (p,), shocks.dtype)
    proposal = jax.tree.map(lambda part: jnp.moveaxis(part, 0, -1), own.proposal)
    point, z, info = scalar_kernel.move(
        keys[1], whitening, proposal, own.step_size, *whitening.whiten(old, h, idle), MOVES
    )
    path = padding.only_inside(data, whitening.path(point.frame, z), whitening.days.h)
    new = {name: point.frame.params[name] for name in old} | {"h": path}
    new = lanes.blend(moving & jnp.isfinite(point.log_density), new, old | {"h": h})
    moved = {name: position[name].at[..., :p].set(values) for name, values in new.items()}
    return position | moved, (point.coordinates.T, info)
