"""The whitened sampler for a multivariate model: one Hamiltonian move of everything."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsv.models.base import Data
from jaxsv.models.multivariate import Multivariate
from jaxsv.numerics.pytrees import Tree
from jaxsv.samplers import metropolis, standardiser
from jaxsv.samplers.base import Position
from jaxsv.samplers.joint_start import find_start
from jaxsv.samplers.joint_whitening import JointWhitening, Reference, White
from jaxsv.samplers.standardiser import Standardiser

Scalar = Float[Array, ""]

ANGLE = 3.0  # twice what z needs, since θ given z is narrower than θ
MAX_KICKS = 64
TARGET_ACCEPTANCE = 0.8
SHORT_THRESHOLD = -1.64  # one move in twenty takes short steps
LEARNING_SHARE = 0.8  # of the warm-up


class JointTuning(NamedTuple):
    reference: Reference
    standardiser: Standardiser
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
    step_size = jnp.asarray(min(0.3, 2.5 * white.z.size**-0.25), centre.dtype)
    tuning = JointTuning(reference, Standardiser(centre, root, jnp.linalg.inv(root)), step_size)
    return JointState(whitening.locate(white)[1] | given, tuning)


def step(
    key: PRNGKeyArray, model: Multivariate, data: Data, state: JointState
) -> tuple[JointState, JointInfo]:
    reference, scaling, step_size = state.tuning
    whitening = JointWhitening(model, data, reference)
    start = whitening.whiten(state.position)
    start = start._replace(coordinates=scaling.standardise(start.coordinates))

    def locate(point: White) -> tuple[Scalar, Position]:
        return whitening.locate(point._replace(coordinates=scaling.restore(point.coordinates)))

    position, rate = hamiltonian(key, locate, start, state.position, step_size, ANGLE)
    return state._replace(position=position), JointInfo(rate)


def hamiltonian(
    key: PRNGKeyArray,
    locate: Callable[[Any], tuple[Scalar, Tree]],
    start: Any,
    current: Tree,
    step_size: Scalar,
    angle: float,
) -> tuple[Tree, Scalar]:
    """Rotate exactly for the N(0, I) part of the density, and kick by the remainder's gradient.

    `locate` gives a point's log density and what it stands for, which for `start` is `current`.
    """
    flat, unflatten = ravel_pytree(start)
    noise = jax.random.normal(key, (len(flat) + 4,), flat.dtype)
    # Short steps get a chain out of a corner where the usual ones are unstable.
    size = step_size * jnp.where(noise[2] < SHORT_THRESHOLD, 0.25, jnp.exp(0.1 * noise[2]))
    kicks = jnp.clip(angle * jnp.exp(0.2 * noise[3]) / step_size, 1, MAX_KICKS).astype(jnp.int32)

    def integrate(index: Array, carry: tuple) -> tuple:
        point, momentum, first, _, _ = carry
        turn = jnp.where(index == 0, 0, size)
        cos, sin = jnp.cos(turn), jnp.sin(turn)
        point, momentum = (
            jax.tree.map(lambda a, b: cos * a + sin * b, point, momentum),
            jax.tree.map(lambda a, b: cos * b - sin * a, point, momentum),
        )
        (density, found), slope = jax.value_and_grad(locate, has_aux=True)(point)
        kick = jnp.where((index == 0) | (index == kicks), size / 2, size)
        momentum = jax.tree.map(lambda m, g, x: m + kick * (g + x), momentum, slope, point)
        return point, momentum, jnp.where(index == 0, density, first), density, found

    carry = (start, unflatten(noise[4:]), noise[0], noise[0], current)
    _, momentum, first, last, found = lax.fori_loop(0, kicks + 1, integrate, carry)
    log_ratio = metropolis.finite_or_impossible(last) - first
    log_ratio += jnp.sum(noise[4:] ** 2 - ravel_pytree(momentum)[0] ** 2) / 2
    return metropolis.decide(log_ratio, noise[:2], found, current)


def adapt(
    model: Multivariate,
    data: Data,
    state: JointState,
    info: JointInfo,
    iteration: Int[Array, ""],
    warmup: Any,
) -> JointTuning:
    """Tune the step size, and move the reference and the standardiser towards a draw."""
    position, (reference, scaling, step_size) = state
    count = iteration.astype(step_size.dtype)
    step_size *= jnp.exp((count + 10) ** -0.6 * (info.acceptance - TARGET_ACCEPTANCE))

    def learn() -> tuple[Reference, Standardiser]:
        whitening = JointWhitening(model, data, reference)
        white, gain = whitening.whiten(position), 2 / (count + 10)
        slope = jax.grad(lambda at: whitening.locate(White(at, *white[1:]))[0])(white.coordinates)
        return (
            whitening.averaged(position, white.noise, gain),
            standardiser.adapt(scaling, white.coordinates, slope, gain),
        )

    # A map that follows the chain flatters the step size, so that has the last stretch to itself.
    learnt = lax.cond(iteration < LEARNING_SHARE * warmup, learn, lambda: (reference, scaling))
    return JointTuning(*learnt, jnp.clip(step_size, 0.01, 0.8))
