"""Chains of different posteriors as the lanes of one array: series, windows or replications.

Each lane has its own key, data, priors and tuning, so its draws do not depend on the others. Code
is still written for one chain, and under `vmap` the chains with a `LaneState` become lanes.
"""

from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array

from jaxsv.inference.chain import Records, Span, keep_draws
from jaxsv.inference.starts import Chain
from jaxsv.models.base import Model
from jaxsv.models.data import Path
from jaxsv.models.parameters.space import Coordinates, Params
from jaxsv.numerics.over_time.recurrences import is_parallel
from jaxsv.numerics.pytrees import take
from jaxsv.samplers.base import Sampler
from jaxsv.samplers.lockstep import scalar_kernel
from jaxsv.samplers.lockstep.sampler import runs_in_lanes
from jaxsv.samplers.lockstep.scalar_kernel import LanesState
from jaxsv.samplers.whitening.sampler import Whitened
from jaxsv.samplers.whitening.series_kernel import Tuning, WhitenedState


class LaneState(NamedTuple):
    """One chain, between two stretches as a lane."""

    position: Params  # without the path
    coordinates: Coordinates
    z: Path
    tuning: Tuning


def are_faster(sampler: Sampler, model: Model) -> bool:
    """Not on a CPU, where the lanes' arrays overflow the cache and one chain's do not."""
    return is_parallel() and runs_in_lanes(sampler, model)


def proceed(
    sampler: Sampler, capacity: tuple[int, int], span: Span, chain: Chain, state: LaneState
) -> tuple[Any, Records]:
    """`advance`, for a lane."""
    run_tile = partial(_run_tile, cast(Whitened, sampler), capacity)

    @custom_vmap
    def one_lane(span: Span, run: tuple[Chain, LaneState]) -> tuple:
        return take(run_tile(span, take(run, None)), 0)

    @one_lane.def_vmap
    def _(size: int, batched: list, span: Span, run: tuple[Chain, LaneState]) -> tuple:
        def stacked(is_batched: bool, values: Array) -> Array:
            return values if is_batched else jnp.broadcast_to(values, (size, *values.shape))

        found = run_tile(span, jax.tree.map(stacked, batched[1], run))
        return found, jax.tree.map(lambda _: True, found)

    return one_lane(span, (chain, state))


def _run_tile(
    sampler: Whitened, capacity: tuple[int, int], span: Span, runs: tuple[Chain, LaneState]
) -> tuple[LaneState, Records]:
    """The arguments and the results have the lanes as their first axis."""
    keys, warmup = jax.random.wrap_key_data(runs[0].run_key), span[0].warmup
    chain, state = jax.tree.map(lambda values: jnp.moveaxis(values, 0, -1), runs)
    model, data = chain.model, chain.data

    @jax.jit  # traced once, though it is also asked for its shapes
    def iterate(iteration: Array, tile: LanesState) -> tuple[LanesState, Records]:
        own, warming = jax.vmap(jax.random.fold_in, (0, None))(keys, iteration), iteration < warmup
        tile, info = scalar_kernel.step(sampler, own, model, data, tile)
        path = tile.position["h"]
        last = jnp.take_along_axis(path, chain.last[None], 0)[0]
        record = Records(tile.point.frame.params, last, info, None, path)

        age = iteration.astype(chain.age.dtype) + chain.age
        adapt = partial(scalar_kernel.adapt, sampler, model, data, tile, info, age, warmup)
        return lax.cond(warming, adapt, lambda: tile), record

    tile = scalar_kernel.located(model, data, state.tuning, state.coordinates, state.z)
    shapes = jax.eval_shape(iterate, span[1], tile)[1]
    (_, point, z, tuning), records = keep_draws(iterate, tile, shapes, span, capacity)
    found = LaneState(point.frame.params, point.coordinates, z, tuning), records
    return jax.tree.map(lambda values: jnp.moveaxis(values, -1, 0), found)


def as_lane(state: WhitenedState) -> LaneState:
    return LaneState(state.point.frame.params, state.point.coordinates, state.point.z, state.tuning)
