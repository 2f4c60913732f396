"""Hamiltonian Monte Carlo (HMC): the one leapfrog integrator, and the moves that are built on it.

For a density that is close to N(0, I), split HMC (Shahbaba, Lan, Johnson and Neal, 2014) follows
the Gaussian part exactly, by a rotation, and integrates only the remainder numerically.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxsv.numerics.noise import normals
from jaxsv.numerics.over_time import lanes
from jaxsv.numerics.over_time.recurrences import is_parallel
from jaxsv.numerics.pytrees import Scalar, Tree, select
from jaxsv.samplers.moves import metropolis

Phase = TypeVar("Phase")  # a position and a momentum, with whatever else a move keeps track of

MAX_STEPS = 64
SHORT_THRESHOLD = -1.64  # one move in twenty takes short steps


def leapfrog(
    move_position: Callable[[Phase, Scalar], Phase],
    move_momentum: Callable[[Phase, Scalar], Phase],
    phase: Phase,
    step_size: Scalar,
    steps: Int[Array, ""] | int,
    momentum_first: bool = False,
) -> Phase:
    """Alternate the two flows, with half a step of one of them at each end.

    The costly `move_momentum` is called from one place, so that its gradient compiles once.
    """

    def one_step(index: Array, phase: Phase) -> Phase:
        first = 0 if momentum_first else step_size / 2
        phase = move_position(phase, jnp.where(index == 0, first, step_size))
        at_end = momentum_first and (index == 0) | (index == steps)
        return move_momentum(phase, jnp.where(at_end, step_size / 2, step_size))

    phase = lax.fori_loop(0, steps + momentum_first, one_step, phase)
    return phase if momentum_first else move_position(phase, step_size / 2)


def split_trajectory(
    gradient: Callable[[Tree], Tree],
    phase: tuple[Tree, Tree],
    step_size: Scalar,
    steps: Array | int,
) -> tuple[Tree, Tree]:
    """The position and momentum after so many steps of split HMC, given the log density's slope."""

    def rotate(phase: tuple[Tree, Tree], angle: Scalar) -> tuple[Tree, Tree]:
        cos, sin = jnp.cos(angle), jnp.sin(angle)
        if angle.ndim:  # one for each lane
            cos, sin = lanes.computed_once(cos, sin)
        return (
            jax.tree.map(lambda a, b: cos * a + sin * b, *phase),
            jax.tree.map(lambda a, b: cos * b - sin * a, *phase),
        )

    def push(phase: tuple[Tree, Tree], size: Scalar) -> tuple[Tree, Tree]:
        return phase[0], jax.tree.map(
            lambda x, m, g: m + size * (g + x), *phase, gradient(phase[0])
        )

    return leapfrog(rotate, push, phase, step_size, steps)


def split_move(
    key: PRNGKeyArray,
    locate: Callable[[PyTree[Array]], tuple[Scalar, Tree]],
    surrogate: Callable[[PyTree[Array]], Scalar],
    start: PyTree[Array],
    current: Tree,
    step_size: Scalar,
    trajectory_length: float,
) -> tuple[Tree, Scalar]:
    """One move of split HMC. Returns where it ends, and its probability of acceptance.

    `locate` gives a point's log density and what the point stands for, which for `start` is
    `current`. The gradient is that of `surrogate`. However far that is from the log density, the
    move is exact.
    """
    flat, unflatten = ravel_pytree(start)
    noise = normals(key, len(flat) + 4, flat.dtype)
    size, steps = _trajectory(noise, step_size, trajectory_length)
    end, momentum = split_trajectory(
        jax.grad(surrogate), (start, unflatten(noise[4:])), size, steps
    )

    def visit(_: Tree, at_end: Array) -> tuple[Tree, Scalar]:
        return locate(select(at_end, end, start))[::-1]

    found, ends = lax.scan(visit, current, jnp.array([False, True]))
    return _decide(noise, ends[0], ends[1], ravel_pytree(momentum)[0], found, current)


def move_along(
    key: PRNGKeyArray,
    evaluate: Callable[[Tree], tuple[Scalar, Float[Array, " d"]]],
    displace: Callable[[Tree, Float[Array, " d"]], Tree],
    start: Tree,
    dimension: int,
    step_size: Scalar,
    trajectory_length: float,
    usual_steps: int,
) -> tuple[Tree, Scalar]:
    """One move of plain HMC along d directions, which need not be independent of each other.

    `displace` moves a point along them. It must preserve volume, and be undone by the opposite
    move. `evaluate` gives a point's log density, and its slope along each direction. On an
    accelerator it takes `usual_steps`, since the host would wait for a random number of them.
    """
    noise = normals(key, dimension + 4, step_size.dtype)
    size, steps = _trajectory(noise, step_size, trajectory_length, usual_steps)

    def move_position(phase: tuple, size: Scalar) -> tuple:
        return displace(phase[0], size * phase[1]), *phase[1:]

    def move_momentum(phase: tuple, size: Scalar) -> tuple:
        point, momentum, begun, first, _ = phase
        density, slope = evaluate(point)
        return point, momentum + size * slope, True, jnp.where(begun, first, density), density

    phase: tuple = start, noise[4:], False, size, size
    end, momentum, _, first, last = leapfrog(move_position, move_momentum, phase, size, steps, True)
    return _decide(noise, first, last, momentum, end, start)


def jittered(step_size: Scalar, normal: Array) -> Array:
    """A random step size. Short steps get a chain out of where the usual ones are unstable."""
    return step_size * jnp.where(normal < SHORT_THRESHOLD, 0.25, jnp.exp(0.1 * normal))


def _trajectory(
    noise: Float[Array, " k"], step_size: Scalar, length: float, usual_steps: int | None = None
) -> tuple[Scalar, Array | int]:
    """A random step size and number of steps."""
    # With a fixed length, some direction would return to its start in every trajectory.
    reach = length * jnp.exp(0.3 * noise[3])
    if usual_steps and is_parallel():
        return jittered(jnp.minimum(step_size, reach / usual_steps), noise[2]), usual_steps
    count = jnp.clip(reach / step_size, 1, MAX_STEPS)
    return jittered(step_size, noise[2]), count.astype(jnp.int32)


def _decide(
    noise: Array, first: Scalar, last: Scalar, momentum: Array, new: Tree, old: Tree
) -> tuple[Tree, Scalar]:
    log_ratio = metropolis.finite_or_impossible(last) - first
    log_ratio += jnp.sum(noise[4:] ** 2 - momentum**2) / 2
    return metropolis.decide(log_ratio, noise[:2], new, old)
