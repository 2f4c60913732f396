"""The whitened sampler: Hamiltonian moves of the whitened path, then moves of the parameters."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsv.models import arguments
from jaxsv.models.base import Data, Model, Path
from jaxsv.numerics.pytrees import select
from jaxsv.samplers import metropolis, student_proposal
from jaxsv.samplers.base import Position, Sampler
from jaxsv.samplers.student_proposal import StudentProposal
from jaxsv.samplers.whitened_start import find_start
from jaxsv.samplers.whitening import Point, Reference, Whitening

Scalar = Float[Array, ""]

ANGLE = math.pi / 2  # turns a Gaussian z into an independent one
TARGET_ACCEPTANCE = 0.8
CHEAP_KICKS = 3
MAX_KICKS = 16
MOVES = (2, 6)  # the fewest and the most moves of the parameters in an iteration


class Tuning(NamedTuple):
    reference: Reference
    proposal: StudentProposal
    step_size: Scalar


class WhitenedState(NamedTuple):
    point: Point
    tuning: Tuning

    @property
    def position(self) -> Position:
        return self.point.frame.params | {"h": self.point.path}


class WhitenedInfo(NamedTuple):
    path_acceptance: Scalar
    parameter_acceptance: Scalar


@dataclass(frozen=True, kw_only=True)
class Whitened(Sampler):
    """The default sampler, exact for any model.

    Args:
        parameter_moves: proposals for the parameters in each iteration. By default there are
            two, and up to six if the warm-up finds the posterior far from normal.
    """

    parameter_moves: int | None = None

    name = "whitened"

    def __post_init__(self) -> None:
        if self.parameter_moves is not None:
            arguments.as_count("parameter_moves", self.parameter_moves, 1)

    def init(
        self, key: PRNGKeyArray, model: Model, data: Data, position: Position
    ) -> WhitenedState:
        dtype = data.y.dtype
        z = jax.random.normal(key, (len(data.y), *model.state_shape), dtype)
        reference, point, root = find_start(model, data, z)
        proposal = student_proposal.from_moments(point.coordinates, root @ root.T)
        if position:
            point = Whitening(model, data, reference).whiten(position, position.get("h"), z)
        step_size = jnp.asarray(min(0.75, 4 * z.size**-0.25), dtype)
        return WhitenedState(point, Tuning(reference, proposal, step_size))

    def step(
        self, key: PRNGKeyArray, model: Model, data: Data, state: WhitenedState
    ) -> tuple[WhitenedState, WhitenedInfo]:
        point, tuning = state
        whitening = Whitening(model, data, tuning.reference)
        size, most = len(point.coordinates), self.parameter_moves or MOVES[1]
        for_path, for_move = point.z.size + 3, student_proposal.noise_size(size) + 2
        noise = jax.random.normal(key, (for_path + most * for_move,), point.z.dtype)
        point, path_acceptance = _move_path(whitening, tuning.step_size, point, noise[:for_path])
        acceptance = jnp.ones_like(path_acceptance)
        if size:
            rows = noise[for_path:].reshape(most, for_move)
            moves = self.parameter_moves or _moves_needed(tuning.proposal)

            def move(row: Array, carry: tuple[Point, Scalar]) -> tuple[Point, Scalar]:
                point, rate = _move_parameters(whitening, tuning.proposal, carry[0], rows[row])
                return point, carry[1] + rate / moves

            point, acceptance = lax.fori_loop(0, moves, move, (point, 0 * acceptance))
        return WhitenedState(point, tuning), WhitenedInfo(path_acceptance, acceptance)

    def adapt(self, state: WhitenedState, info: WhitenedInfo, iteration: Int[Array, ""]) -> Tuning:
        point, (reference, proposal, step_size) = state
        rate = (iteration.astype(step_size.dtype) + 10) ** -0.6
        step_size *= jnp.exp(rate * (info.path_acceptance - TARGET_ACCEPTANCE))
        if len(point.coordinates):
            proposal = student_proposal.adapt(
                proposal, point.coordinates, info.parameter_acceptance, iteration
            )
        return Tuning(reference, proposal, jnp.minimum(step_size, ANGLE / 2))


def _moves_needed(proposal: StudentProposal) -> Int[Array, ""]:
    """Strong skew marks weak data, whose tails the proposal fits worst."""
    wanted = jnp.maximum(10 * jnp.max(jnp.abs(proposal.skew)), MOVES[0] / proposal.stride**2)
    return jnp.clip(wanted.astype(jnp.int32), *MOVES)


def _move_path(
    whitening: Whitening, step_size: Scalar, point: Point, noise: Float[Array, " k"]
) -> tuple[Point, Scalar]:
    """Rotate (z, momentum) exactly for the N(0, I) part, and kick by the remainder's gradient."""
    # Past a few kicks, half the turn is the better bargain: the parameters gain little from more.
    wanted = jnp.ceil(jnp.array([0.9, 0.45], noise.dtype) * ANGLE / step_size)
    kicks = jnp.minimum(jnp.clip(CHEAP_KICKS, wanted[1], wanted[0]), MAX_KICKS)
    # A random step size gets a chain out of a corner where the usual one is unstable.
    step = jnp.minimum(step_size, ANGLE / kicks) * jnp.exp(0.1 * noise[2])
    cos, sin = jnp.cos(step / 2), jnp.sin(step / 2)

    def rotate(z: Path, momentum: Path) -> tuple[Path, Path]:
        return cos * z + sin * momentum, cos * momentum - sin * z

    def integrate(_: Array, phase: tuple[Path, Path]) -> tuple[Path, Path]:
        z, momentum = rotate(*phase)
        return rotate(z, momentum + step * (whitening.gradient(point.frame, z) + z))

    fresh = noise[3:].reshape(point.z.shape)
    z, momentum = lax.fori_loop(0, kicks.astype(jnp.int32), integrate, (point.z, fresh))
    moved = whitening.locate(point.coordinates, point.frame, z)
    log_ratio = moved.log_density - point.log_density + 0.5 * jnp.sum(fresh**2 - momentum**2)
    accepted, probability = metropolis.accept(
        log_ratio, metropolis.log_uniform_from_normals(noise[:2])
    )
    return select(accepted, moved, point), probability


def _move_parameters(
    whitening: Whitening, proposal: StudentProposal, point: Point, noise: Float[Array, " k"]
) -> tuple[Point, Scalar]:
    """Move the parameters with z held fixed, so that the path follows them."""
    coordinates, correction = student_proposal.propose(proposal, point.coordinates, noise[2:])
    moved = whitening.locate(coordinates, whitening.frame(coordinates), point.z)
    log_ratio = moved.log_density - point.log_density + correction
    accepted, probability = metropolis.accept(
        log_ratio, metropolis.log_uniform_from_normals(noise[:2])
    )
    return select(accepted, moved, point), probability
