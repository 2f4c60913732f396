"""The whitened sampler for a scalar state, with many chains as the lanes of one array.

Every lane makes the same number of moves, and that number is fixed in advance. So no lane waits for
another, and an accelerator never waits for the host in a step. The lanes share one
posterior, key and tuning, or else each of those has a last axis with one for each lane.
"""

from functools import partial
from typing import Any, NamedTuple, Protocol, cast

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.errors import latent_scales
from jaxsv.numerics.noise import normals
from jaxsv.numerics.over_time import lanes
from jaxsv.numerics.over_time.lanes import Row, Rows
from jaxsv.numerics.pytrees import Tree, take
from jaxsv.samplers.base import Position
from jaxsv.samplers.lockstep.variables import LaneWhitening, OneLane
from jaxsv.samplers.moves import hamiltonian, metropolis, student_proposal
from jaxsv.samplers.whitening import series_kernel
from jaxsv.samplers.whitening.sampler import Whitened
from jaxsv.samplers.whitening.series_kernel import TRAJECTORY_LENGTH, Proposal, Tuning, WhitenedInfo
from jaxsv.samplers.whitening.series_start import MAX_SPREAD
from jaxsv.samplers.whitening.series_variables import at_level, whitened_level

WIDTH = 64  # shorter rows vectorise badly, and longer ones leave the cache
PILOTS = 32
WARMUP = 60
DISPERSION = 1.5  # of the pilots' starts, in standard deviations of the Laplace approximation
LEAPFROG_STEPS = 2
FEW_PARAMETERS = 5  # these get three moves an iteration, and every two more get another


class Point(NamedTuple):
    coordinates: Float[Array, "d lanes"]
    frame: Any
    log_density: Row


class Variables(Protocol):
    """What the moves need of a change of variables, such as `LaneWhitening`."""

    axis: int | None  # of the lanes in the proposal's arrays, or None if they share one
    inside: Rows  # zero on padding, and else one

    def frame(self, coordinates: Float[Array, "d lanes"]) -> Any: ...

    def log_density(self, frame: Any, z: Rows) -> Row: ...

    def gradient(self, frame: Any, z: Rows) -> Rows: ...


class LanesState(NamedTuple):
    position: Position  # the lanes are the parameters' first axis, and the path's second
    point: Point
    z: Rows
    tuning: Tuning


def serves(model: Model) -> bool:
    """Whether the state is a scalar, with no regression in the log variance."""
    return not (latent_scales.without_scales(model).state_shape or model.has_moving_volatility)


def init(sampler: Whitened, key: PRNGKeyArray, model: Model, data: Data) -> LanesState:
    """The pilots, spread about the start that one chain would have."""
    keys, dtype = jax.random.split(key, 3), data.y.dtype
    tuning = series_kernel.init(keys[0], model, data, {}).tuning
    centre, scale, _, root = tuning.proposal.as_one()[:4]
    offsets = DISPERSION * root @ jax.random.normal(keys[1], (len(centre), PILOTS), dtype)
    z = jax.random.normal(keys[2], (len(data.y), PILOTS), dtype)
    return located(model, data, tuning, centre[:, None] + scale[:, None] * offsets, z)


def located(
    model: Model, data: Data, tuning: Tuning, coordinates: Float[Array, "d lanes"], z: Rows
) -> LanesState:
    whitening = LaneWhitening(model, data, tuning.reference)
    z = z * whitening.inside
    return _state(whitening, _locate(whitening, coordinates, z), z, tuning)


def step(
    sampler: Whitened, key: PRNGKeyArray, model: Model, data: Data, state: LanesState
) -> tuple[LanesState, WhitenedInfo]:
    _, point, z, tuning = state
    whitening, size = LaneWhitening(model, data, tuning.reference), len(point.coordinates)
    moves = size and (sampler.parameter_moves or 3 + max(size - FEW_PARAMETERS + 1, 0) // 2)
    point, z, info = move(key, whitening, tuning.proposal, tuning.step_size, point, z, moves)
    return _state(whitening, point, z, tuning), info


def move(
    key: PRNGKeyArray,
    whitening: Variables,
    proposal: Proposal,
    step_size: Array,
    point: Point,
    z: Rows,
    moves: int,
) -> tuple[Point, Rows, WhitenedInfo]:
    """One move of the paths, and then so many of the parameters."""
    count = point.coordinates.shape[1]
    for_path, for_move = len(z) + 3, proposal.noise_size + 2
    noise = _normal_rows(key, for_path + moves * for_move, count, z.dtype)
    z, log_density, path_rate = _move_path(whitening, step_size, point, z, noise[:for_path])

    def move_parameters(point: Point, noise: Float[Array, "k lanes"]) -> tuple[Point, Row]:
        propose = jax.vmap(lambda own, *given: own.propose(*given), (whitening.axis, -1, -1), -1)
        coordinates, correction = propose(proposal, point.coordinates, noise[2:])
        moved = _locate(whitening, coordinates, z)
        return _decide(moved.log_density - point.log_density + correction, noise, moved, point)

    point, rates = point._replace(log_density=log_density), jnp.ones_like(path_rate)[None]
    if moves:
        point, rates = lax.scan(move_parameters, point, noise[for_path:].reshape(moves, -1, count))
    return point, z, WhitenedInfo(path_rate, rates.mean(0))


def adapt(
    sampler: Whitened,
    model: Model,
    data: Data,
    state: LanesState,
    info: WhitenedInfo,
    iteration: Int[Array, " *lanes"],
    warmup: Int[Array, ""] | int,
) -> LanesState:
    """Tune by the draws of the lanes that share a posterior, and move its reference to their mean.

    Each lane keeps its whitened coordinates, and so moves a little with the reference.
    """
    position, point, z, tuning = state
    reference, params = tuning.reference, point.frame.params
    whitening, usable = LaneWhitening(model, data, reference), sound(state)
    own, sharing = whitening.axis is not None, 1 if whitening.axis else len(usable)
    count = usable.astype(z.dtype) if own else usable.sum(dtype=z.dtype)
    gain = student_proposal.gain_at(iteration.astype(z.dtype), sharing) * (count > 0)

    def mean(values: Array) -> Array:
        return values if own else jnp.where(usable, values, 0).sum(-1) / jnp.maximum(count, 1)

    base = whitening.by_lane(reference.path) + whitening.each(OneLane.slide)(params)
    gaps = (position["h"] - base) * whitening.inside
    variance = (1 - gain) * cast(Array, reference.offsets)[0] ** 2 + gain * mean(gaps**2)
    spread = jnp.minimum(jnp.sqrt(variance), MAX_SPREAD)
    # The level's posterior may have no mean, so far draws count as near ones.
    rise = mean(jnp.clip(whitening.each(OneLane.level_gap)(params), -1, 1))
    reference = reference._replace(
        path=reference.path + gain * mean(gaps),
        offsets=jnp.stack([spread, -spread]),
        level=reference.level + gain * rise,
    )
    coordinates = jnp.where(usable, point.coordinates, whitening.by_lane(tuning.proposal.centre))
    retune = jax.vmap(_retuned, -1, -1) if own else _retuned
    rates = WhitenedInfo(*map(mean, info))
    tuning = retune(model, tuning._replace(reference=reference), coordinates, rates, iteration)
    return located(model, data, tuning, coordinates, z)


def _retuned(
    model: Model,
    tuning: Tuning,
    coordinates: Float[Array, "d *lanes"],
    rates: WhitenedInfo,
    iteration: Int[Array, ""],
) -> Tuning:
    """One posterior's proposal and step size, and its prior's expansion at the new level."""
    reference, proposal, step_size = tuning
    if whitened_level(model):
        usual = model.space().constrain(proposal.centre)[0]
        reference = at_level(model, usual, reference, reference.level)
    tuned = series_kernel.tuned(proposal, step_size, coordinates.T, rates, iteration)
    return Tuning(reference, *tuned)


def sound(state: LanesState) -> Bool[Array, " lanes"]:
    return jnp.isfinite(state.point.log_density)


def copies(state: LanesState, lanes: Int[Array, " lanes"]) -> LanesState:
    point, z, h = jax.tree.map(
        lambda rows: rows[..., lanes], (state.point, state.z, state.position["h"])
    )
    params = take({name: state.position[name] for name in point.frame.params}, lanes)
    return LanesState(params | {"h": h}, point, z, state.tuning)


def _state(whitening: LaneWhitening, point: Point, z: Rows, tuning: Tuning) -> LanesState:
    params = {name: jnp.moveaxis(value, -1, 0) for name, value in point.frame.params.items()}
    return LanesState(params | {"h": whitening.path(point.frame, z)}, point, z, tuning)


def _normal_rows(key: PRNGKeyArray, rows: int, count: int, dtype: DTypeLike) -> Rows:
    """With a key for each lane, a lane's draws do not depend on the others, or on its place."""
    if key.ndim:
        return jax.vmap(lambda own: normals(own, rows, dtype), 0, -1)(key)
    return normals(key, rows * count, dtype).reshape(rows, count)


def _move_path(
    whitening: Variables, step_size: Array, point: Point, z: Rows, noise: Rows
) -> tuple[Rows, Row, Row]:
    """Split Hamiltonian Monte Carlo. Returns z, its log density, and the rate of acceptance."""
    size = hamiltonian.jittered(
        jnp.minimum(step_size, TRAJECTORY_LENGTH / LEAPFROG_STEPS), noise[2]
    )
    fresh, gradient = noise[3:] * whitening.inside, partial(whitening.gradient, point.frame)
    moved, momentum = hamiltonian.split_trajectory(gradient, (z, fresh), size, LEAPFROG_STEPS)
    log_density = whitening.log_density(point.frame, moved)
    kinetic = (lanes.sum_of_squares(fresh) - lanes.sum_of_squares(momentum)) / 2
    log_ratio = log_density - point.log_density + kinetic
    (z, log_density), rate = _decide(log_ratio, noise, (moved, log_density), (z, point.log_density))
    return z, log_density, rate


def _decide(log_ratio: Row, noise: Array, new: Tree, old: Tree) -> tuple[Tree, Row]:
    accepted, rate = metropolis.accept(log_ratio, metropolis.log_uniform_from_normals(noise[:2]))
    return lanes.blend(accepted, new, old), rate


def _locate(whitening: Variables, coordinates: Float[Array, "d lanes"], z: Rows) -> Point:
    frame = whitening.frame(coordinates)
    return Point(coordinates, frame, whitening.log_density(frame, z))
