"""The assets that are not pivotal: what they say of the factors, and their moves given the factors.

Arrays here have time as their first axis, as the data and the position do, so that no large one is
transposed. They have a column for every asset, of which `is_ordinary` marks those that count.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsv.families.factor import collapsed, dynamics
from jaxsv.families.factor.collapsed import Days, QuadraticForms, Sites, Totals
from jaxsv.families.factor.model import FactorSV
from jaxsv.families.factor.sampler.asset_lanes import AssetWhitening, Reference
from jaxsv.families.factor.sampler.pivotal import SPARE, Latest, SeriesTuning
from jaxsv.models import padding
from jaxsv.models.abilities.panel import seen_in
from jaxsv.models.data import Data
from jaxsv.numerics.matrices import stacked
from jaxsv.numerics.over_time import lanes
from jaxsv.numerics.over_time.lanes import Rows
from jaxsv.numerics.over_time.recurrences import is_parallel
from jaxsv.numerics.pytrees import put, take
from jaxsv.numerics.symmetric import matmul
from jaxsv.samplers.base import Position
from jaxsv.samplers.lockstep import scalar_kernel

MOVES = 3  # of the parameters, for each move of the paths
WIDTH = 64  # lanes at most, on a CPU
REPEATED = 0.2  # the share of the assets that move twice


def sites_of(position: Position, data: Data) -> Sites:
    """Every asset's, without the factors'."""
    p = data.y.shape[1]
    days = Days(data.y, seen_in(data), padding.has_next(data)[:, None])
    params = {name: position[name][:p] for name in dynamics.NAMES if name in position}
    return collapsed.sites_of(params, position["h"][:, :p], days, position["mu"], time_axis=0)


def totals(
    sites: Sites, data: Data, loadings: Float[Array, "p k"], is_ordinary: Bool[Array, " p"]
) -> Totals:
    ones, y = is_ordinary.astype(loadings.dtype), data.y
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


def tiles_of(
    model: FactorSV, is_ordinary: Bool[Array, " p"], acceptance: Float[Array, " p"]
) -> Int[Array, "tiles lanes"]:
    """The assets that move together. Those whose moves are accepted least often move twice."""
    count = model.p - model.factors - SPARE
    order = jnp.argsort(jnp.where(is_ordinary, jnp.nan_to_num(acceptance), jnp.inf))[:count]
    places = math.ceil((1 + REPEATED) * count)
    tiles = 2 if is_parallel() else max(math.ceil(places / WIDTH), 2)
    width = 8 * math.ceil(places / tiles / 8)  # whole vector registers
    return order[None] if width >= count else jnp.resize(order, (tiles, width))


def move_volatilities(
    key: PRNGKeyArray,
    model: FactorSV,
    data: Data,
    shocks: Rows,
    chain: tuple[Position, Latest],
    tuning: SeriesTuning,
    is_ordinary: Bool[Array, " p"],
) -> tuple[Position, Latest]:
    """The paths and their dynamics, given each asset's shocks with any λ_t divided out."""
    names = [name for name in ("mu", *dynamics.NAMES, "h") if name in chain[0]]

    def move_tile(chain: tuple[Position, Latest], given: tuple[Array, Array]) -> tuple[tuple, None]:
        (position, latest), (keys, assets), own = chain, given, take(tuning, given[1])
        reference = Reference(own.path.T, own.variance.T, own.level)
        days = shocks[:, assets], seen_in(data)[:, assets], padding.has_next(data)
        whitening = AssetWhitening(model, assets, *days, reference)
        old, idle = {name: position[name][..., assets] for name in names}, 0 * own.level
        if "mu" in model.space().fixed:
            idle = jax.random.normal(keys[0], idle.shape, idle.dtype)
        proposal = jax.tree.map(lambda part: jnp.moveaxis(part, 0, -1), own.proposal)
        point, z, info = scalar_kernel.move(
            keys[1], whitening, proposal, own.step_size, *whitening.whiten(old, idle), MOVES
        )
        path = padding.only_inside(data, whitening.path(point.frame, z), whitening.days.h)
        new = {name: (point.frame.params | {"h": path})[name] for name in names}
        new = lanes.blend(jnp.isfinite(point.log_density), new, old)
        moved = {
            name: position[name].at[..., assets].set(new[name], unique_indices=True)
            for name in names
        }
        return (position | moved, put(latest, assets, (point.coordinates.T, info))), None

    tiles = tiles_of(model, is_ordinary, tuning.proposal.acceptance[: model.p])
    return lax.scan(move_tile, chain, (jax.random.split(key, (len(tiles), 2)), tiles))[0]
