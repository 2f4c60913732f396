"""The whitened sampler for one series: split HMC for the path, then Metropolis–Hastings for θ."""

import math
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxsv.models import padding
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.models.errors import latent_scales
from jaxsv.models.errors.scales import scales_of
from jaxsv.numerics.noise import normals
from jaxsv.numerics.pytrees import Scalar, select
from jaxsv.samplers.base import Position, WarmStart, by_kind
from jaxsv.samplers.moves import (
    hamiltonian,
    lattice,
    metropolis,
    mixture_proposal,
    student_proposal,
)
from jaxsv.samplers.moves.adaptation import adapt_step_size
from jaxsv.samplers.moves.mixture_proposal import MixtureProposal
from jaxsv.samplers.moves.student_proposal import StudentProposal
from jaxsv.samplers.whitening.scale_variables import whitening_for
from jaxsv.samplers.whitening.sequential_variables import SequentialWhitening
from jaxsv.samplers.whitening.series_start import find_start, path_size
from jaxsv.samplers.whitening.series_variables import Point, Reference, Whitening, point_at

TRAJECTORY_LENGTH = math.pi / 2  # turns a Gaussian z into an independent one
CHEAP_STEPS = 3
MAX_STEPS = 16
MOVES = (2, 6)  # of the parameters, for each move of the path: the fewest and the most
MAX_CYCLES = 5
HARD_CYCLES = 3
# On fewer days, four moves give more effective draws a second than two. They also keep a short
# chain's halves from differing by chance, which would wreck the estimate of its effective size.
SHORT_SERIES, SHORT_MOVES = 750, 4
MANY_PARAMETERS = 6  # from which one t is accepted too seldom
FUNNEL_SIZES = range(4, 21)  # those of a vector state, for which importance draws repay their cost

Proposal = StudentProposal | MixtureProposal


class Tuning(NamedTuple):
    reference: Reference
    proposal: Proposal
    step_size: Scalar


class WhitenedState(NamedTuple):
    position: Position
    point: Point  # the same, whitened for the data of the last step
    tuning: Tuning


class WhitenedInfo(NamedTuple):
    path_acceptance: Scalar
    parameter_acceptance: Scalar


def init(
    key: PRNGKeyArray, model: Model, data: Data, position: Position, fixed_data: bool = True
) -> WhitenedState:
    """A mixture is slow to forget, so data that will change get one t for their proposal."""
    target, dtype = latent_scales.without_scales(model), data.y.dtype
    z = jax.random.normal(key, (len(data.y), *target.state_shape), dtype)
    z = padding.only_inside(data, z)
    reference, point, root = find_start(target, data, z)
    whitening = whitening_for(target, data, reference)
    proposal: Proposal = student_proposal.from_moments(point.coordinates, root)
    if fixed_data and model.state_shape and len(root) in FUNNEL_SIZES:
        proposal = _fitted_mixture(jax.random.fold_in(key, 1), whitening, point, root)
    elif fixed_data and len(root) >= MANY_PARAMETERS:
        proposal = mixture_proposal.from_moments(point.coordinates, root)
    if position:
        point = whiten(model, whitening, position, z)
    tuning = Tuning(reference, proposal, jnp.minimum(0.75, 4 * path_size(data, z) ** -0.25))
    return WhitenedState(position_of(model, whitening, point), point, tuning)


def _fitted_mixture(
    key: PRNGKeyArray, whitening: Whitening, centre: Point, root: Float[Array, "d d"]
) -> MixtureProposal:
    """Each round has its own z, which is the last one with its sign changed or its days shifted."""

    def log_densities(number: Array, points: Float[Array, "m d"]) -> Float[Array, " m"]:
        z = jnp.roll(centre.z, number // 2 * 7, axis=0) * (2 * (number % 2) - 1).astype(root.dtype)
        z = padding.only_inside(whitening.data, z)
        return lax.map(lambda at: whitening.locate(at, whitening.frame(at), z).log_density, points)

    return mixture_proposal.fitted(key, log_densities, centre.coordinates, root)


def rebound(model: Model, data: Data, state: WhitenedState) -> WhitenedState:
    """The position whitened afresh, about a reference that it was not made with."""
    position, point, tuning = state
    whitening = whitening_for(latent_scales.without_scales(model), data, tuning.reference)
    return state._replace(point=whiten(model, whitening, position, point.z))


def replace_path(whitening: Whitening, point: Point, z: Path, noise: Float[Array, " 2"]) -> Point:
    """An independence proposal of z from N(0, I).

    It at once leaves a path that is far too low for the data, where leapfrog steps are unstable.
    """
    fresh = whitening.locate(point.coordinates, point.frame, z)
    log_ratio = fresh.log_density - point.log_density + 0.5 * jnp.sum(z**2 - point.z**2)
    return metropolis.decide(log_ratio, noise, fresh, point)[0]


def whiten(model: Model, whitening: Whitening, position: Position, z: Path) -> Point:
    path, scale = position.get("h"), position.get("scale", jnp.ones_like(whitening.data.y))
    if path is not None:
        path = latent_scales.join_states(
            model, path, lambda: scales_of(model).noise_of(position, scale)
        )
    params = {name: position[name] for name in model.parameters()}
    if path is not None and whitening.level and type(whitening) is Whitening:
        return point_at(whitening.model, whitening.data, whitening.reference, params, path)
    return whitening.whiten(params, path, z)


def carried(model: Model, state: WhitenedState) -> WarmStart:
    (_, proposal, step_size), params = state.tuning, by_kind(model, state.position)[0]
    return WarmStart(params, {}, proposal.as_one()._asdict() | {"step_size": step_size})


def resume(
    key: PRNGKeyArray, model: Model, data: Data, old: WarmStart, known: Array
) -> WhitenedState:
    """The path is drawn from a new Gaussian approximation, which copes with an extreme new day."""
    state = init(key, model, data, old.params)
    reference, fresh, _ = state.tuning
    proposal: Proposal = StudentProposal(*(old.tuning[name] for name in StudentProposal._fields))
    if isinstance(fresh, MixtureProposal):  # an old one would be accepted far less often
        proposal = fresh._replace(stride=proposal.stride, acceptance=proposal.acceptance)
    return state._replace(tuning=Tuning(reference, proposal, old.tuning["step_size"]))


def step(
    key: PRNGKeyArray,
    model: Model,
    data: Data,
    state: WhitenedState,
    parameter_moves: int | None = None,
    leapfrog_steps: int | None = None,
) -> tuple[WhitenedState, WhitenedInfo]:
    _, point, tuning = state
    whitening = whitening_for(latent_scales.without_scales(model), data, tuning.reference)
    size, most = len(point.coordinates), parameter_moves or MOVES[1]
    for_path, for_move = point.z.size + 3, tuning.proposal.noise_size + 2
    tuned_counts = size and parameter_moves is None
    cycles, moves = _move_counts(tuning.proposal, len(data.y)) if tuned_counts else (1, most)

    def cycle(index: Array, carry: tuple[Point, WhitenedInfo]) -> tuple[Point, WhitenedInfo]:
        point, (path_rates, rates) = carry
        noise = normals(jax.random.fold_in(key, index), for_path + most * for_move, data.y.dtype)
        rows = noise[for_path:].reshape(most, for_move)

        def move(row: Array, carry: tuple[Point, Scalar]) -> tuple[Point, Scalar]:
            point, rate = move_parameters(whitening, tuning.proposal, carry[0], rows[row])
            return point, carry[1] + rate / (cycles * moves)

        point, path_rate = move_path(
            whitening, tuning.step_size, point, noise[:for_path], leapfrog_steps
        )
        if size:
            point, rates = lax.fori_loop(0, moves, move, (point, rates))
        return point, WhitenedInfo(path_rates + path_rate / cycles, rates)

    if isinstance(whitening, SequentialWhitening):
        leap = partial(_leap, jax.random.fold_in(key, MAX_CYCLES), whitening)
        point = lax.fori_loop(0, cycles // HARD_CYCLES, lambda _, own: leap(own), point)
    zero = jnp.zeros_like(point.log_density)
    point, info = lax.fori_loop(0, cycles, cycle, (point, WhitenedInfo(zero, zero + (not size))))
    return WhitenedState(position_of(model, whitening, point), point, tuning), info


def _leap(key: PRNGKeyArray, whitening: Whitening, point: Point) -> Point:
    """A costly move, for a posterior so hard that it may have several modes."""
    keys, reference = jax.random.split(key), whitening.reference
    offsets = cast(Array, reference.offsets)
    spread = jnp.sqrt(jnp.sum(jnp.square(offsets)) / (2 * path_size(whitening.data, point.z)))
    gap = spread * jax.random.uniform(keys[0], (), spread.dtype, 0.6, 1.2)
    given = whitening.model, point.frame.params, whitening.data, point.path, reference.path, gap
    z = whitening.white(point.frame, lattice.move(keys[1], *given))
    moved = whitening.locate(point.coordinates, point.frame, padding.only_inside(whitening.data, z))
    return select(jnp.isfinite(moved.log_density), moved, point)


def adapt(
    model: Model,
    data: Data,
    state: WhitenedState,
    info: WhitenedInfo,
    iteration: Int[Array, ""],
    warmup: ArrayLike,
) -> Tuning:
    """Tune the step size and the proposal. The reference stays where the start put it."""
    _, point, (reference, proposal, step_size) = state
    return Tuning(reference, *tuned(proposal, step_size, point.coordinates, info, iteration))


def tuned(
    proposal: Proposal,
    step_size: Scalar,
    coordinates: Float[Array, "*chains d"],
    info: WhitenedInfo,
    iteration: Int[Array, ""],
) -> tuple[Proposal, Scalar]:
    step_size = adapt_step_size(step_size, info.path_acceptance, iteration.astype(step_size.dtype))
    if coordinates.size:
        proposal = proposal.adapted(coordinates, info.parameter_acceptance, iteration)
    return proposal, jnp.minimum(step_size, TRAJECTORY_LENGTH / 2)


def position_of(model: Model, whitening: Whitening, point: Point) -> Position:
    path = point.path if point.frame.scales is None else whitening.path(point.frame, point.z)
    h, scale = latent_scales.split_states(model, point.frame.params, path)
    return point.frame.params | {"h": h} | ({} if scale is None else {"scale": scale})


def _move_counts(proposal: Proposal, days: int) -> tuple[Array, Array]:
    """An iteration's cycles, and the parameter moves in each.

    There are more if few moves are accepted, or if a strong skew shows that the tails fit badly.
    """
    if isinstance(proposal, MixtureProposal):
        wanted = 1.5 / (proposal.acceptance * proposal.stride) ** 2
    else:
        for_tails = jnp.minimum(1.5 + 12 * jnp.max(proposal.skew**2), MOVES[1])
        wanted = jnp.fmax(for_tails, 0.65 / (proposal.acceptance**3 * proposal.stride**2))
    cycles = jnp.minimum(jnp.ceil(wanted / MOVES[1]), MAX_CYCLES)
    moves = jnp.clip(wanted / cycles, SHORT_MOVES if days < SHORT_SERIES else MOVES[0], MOVES[1])
    return cycles.astype(jnp.int32), moves.astype(jnp.int32)


def move_path(
    whitening: Whitening,
    step_size: Scalar,
    point: Point,
    noise: Float[Array, " k"],
    steps: Array | int | None = None,
) -> tuple[Point, Scalar]:
    """One move of z by split Hamiltonian Monte Carlo, with the parameters held fixed."""
    if steps is None:
        # Beyond a few leapfrog steps, half the trajectory serves the parameters nearly as well.
        wanted = jnp.ceil(jnp.array([0.9, 0.45], noise.dtype) * TRAJECTORY_LENGTH / step_size)
        steps = jnp.minimum(jnp.clip(CHEAP_STEPS, wanted[1], wanted[0]), MAX_STEPS).astype(
            jnp.int32
        )
    # A random step size gets a chain out of a corner where the usual one is unstable.
    size = jnp.minimum(step_size, TRAJECTORY_LENGTH / steps) * jnp.exp(0.1 * noise[2])
    fresh = padding.only_inside(whitening.data, noise[3:].reshape(point.z.shape))
    z, momentum = hamiltonian.split_trajectory(
        partial(whitening.gradient, point.frame), (point.z, fresh), size, steps
    )
    moved = whitening.locate(point.coordinates, point.frame, z)
    log_ratio = moved.log_density - point.log_density + 0.5 * jnp.sum(fresh**2 - momentum**2)
    return metropolis.decide(log_ratio, noise[:2], moved, point)


def move_parameters(
    whitening: Whitening, proposal: Proposal, point: Point, noise: Float[Array, " k"]
) -> tuple[Point, Scalar]:
    """Move the parameters with z held fixed, so that the path follows them."""
    coordinates, correction = proposal.propose(point.coordinates, noise[2:])
    moved = whitening.locate(coordinates, whitening.frame(coordinates), point.z)
    log_ratio = moved.log_density - point.log_density + correction
    return metropolis.decide(log_ratio, noise[:2], moved, point)
