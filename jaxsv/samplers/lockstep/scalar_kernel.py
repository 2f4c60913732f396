"""The whitened sampler for a scalar state, with many chains as the lanes of one array.

Every lane makes the same number of moves, and that number is fixed in advance. So no lane waits for
another, and an accelerator never waits for the host.
"""

from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsv.models import padding
from jaxsv.models.abilities.moving_volatility import is_moving
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.errors import latent_scales
from jaxsv.numerics.noise import normals
from jaxsv.numerics.over_time import lanes
from jaxsv.numerics.over_time.lanes import Row, Rows
from jaxsv.numerics.pytrees import Scalar, Tree, take
from jaxsv.samplers.base import Position
from jaxsv.samplers.lockstep.variables import Frame, LaneWhitening
from jaxsv.samplers.moves import hamiltonian, metropolis, student_proposal
from jaxsv.samplers.whitening import series_kernel
from jaxsv.samplers.whitening.sampler import Whitened
from jaxsv.samplers.whitening.series_kernel import TRAJECTORY_LENGTH, Tuning, WhitenedInfo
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
    frame: Frame
    log_density: Row


class LanesState(NamedTuple):
    position: Position  # the lanes are the parameters' first axis, and the path's second
    point: Point
    z: Rows
    tuning: Tuning


def serves(model: Model) -> bool:
    """Whether the state is a scalar about a reference path that the parameters do not move."""
    return not (latent_scales.without_scales(model).state_shape or is_moving(model))


def init(sampler: Whitened, key: PRNGKeyArray, model: Model, data: Data) -> LanesState:
    """The pilots, spread about the start that one chain would have."""
    keys, dtype = jax.random.split(key, 3), data.y.dtype
    tuning = series_kernel.init(keys[0], model, data, {}).tuning
    centre, scale, _, root = tuning.proposal[:4]
    offsets = DISPERSION * root @ jax.random.normal(keys[1], (len(centre), PILOTS), dtype)
    z = jax.random.normal(keys[2], (len(data.y), PILOTS), dtype)
    return located(model, data, tuning, centre[:, None] + scale[:, None] * offsets, z)


def located(
    model: Model, data: Data, tuning: Tuning, coordinates: Float[Array, "d lanes"], z: Rows
) -> LanesState:
    whitening = _whitening(model, data, tuning)
    z = z * whitening.inside
    return _state(whitening, _locate(whitening, coordinates, z), z, tuning)


def step(
    sampler: Whitened, key: PRNGKeyArray, model: Model, data: Data, state: LanesState
) -> tuple[LanesState, WhitenedInfo]:
    _, point, z, tuning = state
    whitening, (size, count) = _whitening(model, data, tuning), point.coordinates.shape
    moves = size and (sampler.parameter_moves or 3 + max(size - FEW_PARAMETERS + 1, 0) // 2)
    for_path, for_move = len(z) + 3, student_proposal.noise_size(size) + 2
    noise = normals(key, (for_path + moves * for_move) * count, z.dtype).reshape(-1, count)
    z, log_density, path_rate = _move_path(whitening, tuning.step_size, point, z, noise[:for_path])

    def move_parameters(point: Point, noise: Float[Array, "k lanes"]) -> tuple[Point, Row]:
        propose = jax.vmap(partial(student_proposal.propose, tuning.proposal), -1, -1)
        coordinates, correction = propose(point.coordinates, noise[2:])
        moved = _locate(whitening, coordinates, z)
        return _decide(moved.log_density - point.log_density + correction, noise, moved, point)

    point, rates = point._replace(log_density=log_density), jnp.ones_like(path_rate)[None]
    if moves:
        point, rates = lax.scan(move_parameters, point, noise[for_path:].reshape(moves, -1, count))
    return _state(whitening, point, z, tuning), WhitenedInfo(path_rate, rates.mean(0))


def adapt(
    sampler: Whitened,
    model: Model,
    data: Data,
    state: LanesState,
    info: WhitenedInfo,
    iteration: Int[Array, ""],
    warmup: Int[Array, ""] | int,
) -> LanesState:
    """Tune by all of the lanes' draws, and move the reference to the posterior's mean and spread.

    Each lane keeps its whitened coordinates, and so moves a little with the reference.
    """
    position, point, z, (reference, proposal, step_size) = state
    usable, target = sound(state), latent_scales.without_scales(model)
    gain = student_proposal.gain_at(iteration.astype(z.dtype), len(usable)) * usable.any()

    def mean(values: Array) -> Array:
        return jnp.sum(jnp.where(usable, values, 0), axis=-1) / jnp.maximum(
            usable.sum(dtype=z.dtype), 1
        )

    gaps = padding.only_inside(data, position["h"] - reference.path[:, None])
    variance = (1 - gain) * cast(Array, reference.offsets)[0] ** 2 + gain * mean(gaps**2)
    spread = jnp.minimum(jnp.sqrt(variance), MAX_SPREAD)
    reference = reference._replace(
        path=reference.path + gain * mean(gaps), offsets=jnp.stack([spread, -spread])
    )
    if level := whitened_level(target):
        # The level's posterior may have no mean, so far draws count as near ones.
        rise = mean(jnp.clip(position[level] - reference.level, -1, 1))
        usual = target.space().constrain(proposal.centre)[0]
        reference = at_level(target, usual, reference, reference.level + gain * rise)
    coordinates = jnp.where(usable, point.coordinates, proposal.centre[:, None])
    rates = WhitenedInfo(*map(mean, info))
    tuned = series_kernel.tuned(proposal, step_size, coordinates.T, rates, iteration)
    return located(model, data, Tuning(reference, *tuned), coordinates, z)


def sound(state: LanesState) -> Bool[Array, " lanes"]:
    return jnp.isfinite(state.point.log_density)


def copies(state: LanesState, lanes: Int[Array, " lanes"]) -> LanesState:
    point, z, h = jax.tree.map(
        lambda rows: rows[..., lanes], (state.point, state.z, state.position["h"])
    )
    params = take({name: state.position[name] for name in point.frame.params}, lanes)
    return LanesState(params | {"h": h}, point, z, state.tuning)


def _move_path(
    whitening: LaneWhitening,
    step_size: Scalar,
    point: Point,
    z: Rows,
    noise: Float[Array, "k lanes"],
) -> tuple[Rows, Row, Row]:
    """Split Hamiltonian Monte Carlo. Returns z, its log density, and the rate of acceptance."""
    size = hamiltonian.jittered(
        jnp.minimum(step_size, TRAJECTORY_LENGTH / LEAPFROG_STEPS), noise[2]
    )
    fresh, gradient = noise[3:] * whitening.inside, partial(whitening.gradient, point.frame)
    moved, momentum = hamiltonian.split_trajectory(gradient, (z, fresh), size, LEAPFROG_STEPS)
    log_density = whitening.log_density(point.frame, moved)
    log_ratio = (
        log_density
        - point.log_density
        + (lanes.sum_of_squares(fresh) - lanes.sum_of_squares(momentum)) / 2
    )
    (z, log_density), rate = _decide(log_ratio, noise, (moved, log_density), (z, point.log_density))
    return z, log_density, rate


def _decide(log_ratio: Row, noise: Array, new: Tree, old: Tree) -> tuple[Tree, Row]:
    accepted, rate = metropolis.accept(log_ratio, metropolis.log_uniform_from_normals(noise[:2]))
    return lanes.blend(accepted, new, old), rate


def _whitening(model: Model, data: Data, tuning: Tuning) -> LaneWhitening:
    return LaneWhitening(latent_scales.without_scales(model), data, tuning.reference)


def _locate(whitening: LaneWhitening, coordinates: Float[Array, "d lanes"], z: Rows) -> Point:
    frame = whitening.frame(coordinates)
    return Point(coordinates, frame, whitening.log_density(frame, z))


def _state(whitening: LaneWhitening, point: Point, z: Rows, tuning: Tuning) -> LanesState:
    params = {name: jnp.moveaxis(value, -1, 0) for name, value in point.frame.params.items()}
    return LanesState(params | {"h": whitening.path(point.frame, z)}, point, z, tuning)
