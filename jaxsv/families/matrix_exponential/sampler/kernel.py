"""The whitened sampler for `MESV` and `MSV`: one split HMC move of the path and the parameters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray

from jaxsv.families.matrix_exponential.model import Multivariate
from jaxsv.families.matrix_exponential.sampler.start import find_start, settle, white_noise
from jaxsv.families.matrix_exponential.sampler.variables import (
    JointWhitening,
    Reference,
    WhitePoint,
)
from jaxsv.models.data import Data
from jaxsv.numerics.pytrees import Scalar, select
from jaxsv.samplers.base import Position, WarmStart, by_kind
from jaxsv.samplers.moves import hamiltonian, preconditioner
from jaxsv.samplers.moves.adaptation import adapt_step_size
from jaxsv.samplers.moves.preconditioner import Preconditioner

TRAJECTORY_LENGTH = 3.6  # over twice what z needs, since θ given z is narrower than θ
LEARNING_SHARE = 0.8  # of the warm-up
RECENT_DAYS = 20  # of the old fit, whose states an extreme new day may move
DAILY = Reference._fields[:3]


class JointTuning(NamedTuple):
    reference: Reference
    preconditioner: Preconditioner
    step_size: Scalar


class JointState(NamedTuple):
    """It holds nothing that depends on the data, but for tuning that affects only efficiency."""

    position: Position
    tuning: JointTuning


class JointInfo(NamedTuple):
    acceptance: Scalar


def init(key: PRNGKeyArray, model: Multivariate, data: Data, position: Position) -> JointState:
    (reference, centre, root), white = find_start(key, model, data)
    whitening = JointWhitening(model, data, reference)
    space = model.space()
    given = {k: v for k, v in position.items() if k in space.slices or k not in space.parameters}
    if given.keys() & space.slices and "h" not in given:
        params = whitening.locate(white)[1] | given
        white = white._replace(coordinates=whitening.whiten(params).coordinates)
    step_size = jnp.minimum(0.3, 2.5 * (len(white.z) * whitening.length) ** -0.25)
    tuning = JointTuning(reference, Preconditioner(centre, root, jnp.linalg.inv(root)), step_size)
    return JointState(whitening.locate(white)[1] | given, tuning)


def carried(model: Multivariate, state: JointState) -> WarmStart:
    reference, scaling, step_size = state.tuning
    tuning = reference._asdict() | scaling._asdict() | {"step_size": step_size}
    params, daily = by_kind(model, state.position)
    return WarmStart(params, daily | {name: tuning.pop(name).T for name in DAILY}, tuning)


def resume(
    key: PRNGKeyArray, model: Multivariate, data: Data, old: WarmStart, known: Array
) -> JointState:
    """The last days and the new ones are drawn from a Gaussian approximation that is refitted."""
    parts, keys = old.tuning | {name: old.daily[name].T for name in DAILY}, jax.random.split(key)
    scaling = Preconditioner(*(parts[name] for name in Preconditioner._fields))
    whitening = JointWhitening(model, data, Reference(*(parts[name] for name in Reference._fields)))
    recent = jnp.arange(len(data.y)) >= known - RECENT_DAYS
    white = whitening.whiten(old.params | old.daily)
    fresh = white_noise(keys[0], model, data, white.coordinates)
    reference = settle(keys[1], whitening, scaling.centre, recent)
    white = WhitePoint(white.coordinates, *select(recent, fresh[1:], white[1:]))
    position = JointWhitening(model, data, reference).locate(white)[1]
    return JointState(position, JointTuning(reference, scaling, parts["step_size"]))


def step(
    key: PRNGKeyArray, model: Multivariate, data: Data, state: JointState
) -> tuple[JointState, JointInfo]:
    reference, scaling, step_size = state.tuning
    whitening = JointWhitening(model, data, reference)
    start = whitening.whiten(state.position)
    start = start._replace(coordinates=scaling.standardise(start.coordinates))

    rough = scaling._replace(root=scaling.root.astype(jnp.float32))

    def restored(by: Preconditioner, point: WhitePoint) -> WhitePoint:
        return point._replace(coordinates=by.restore(point.coordinates))

    position, rate = hamiltonian.split_move(
        key,
        lambda point: whitening.locate(restored(scaling, point)),
        lambda point: whitening.rough_density(restored(rough, point)),
        start,
        state.position,
        step_size,
        TRAJECTORY_LENGTH,
    )
    return state._replace(position=position), JointInfo(rate)


def adapt(
    model: Multivariate,
    data: Data,
    state: JointState,
    info: JointInfo,
    iteration: Int[Array, ""],
    warmup: ArrayLike,
) -> JointTuning:
    """Tune the step size, and move the reference and the preconditioner towards a draw."""
    position, (reference, scaling, step_size) = state
    count = iteration.astype(step_size.dtype)
    # Acceptance is inflated while the map follows the chain, so adaptation restarts after.
    learning = iteration < LEARNING_SHARE * warmup
    age = jnp.where(learning, count, count - jnp.asarray(LEARNING_SHARE * warmup, count.dtype))
    step_size = adapt_step_size(step_size, info.acceptance, age)

    def learn() -> tuple[Reference, Preconditioner]:
        whitening = JointWhitening(model, data, reference)
        white, gain = whitening.whiten(position), 2 / (count + 10)
        slope = jax.grad(whitening.rough_density)(white).coordinates
        return (
            whitening.averaged(position, white.noise, gain),
            preconditioner.adapt(scaling, white.coordinates, slope, gain),
        )

    learnt = lax.cond(learning, learn, lambda: (reference, scaling))
    return JointTuning(learnt[0], learnt[1], jnp.clip(step_size, 0.01, 0.8))
