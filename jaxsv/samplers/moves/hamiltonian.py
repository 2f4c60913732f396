"""Hamiltonian moves for a density that is close to N(0, I)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxsv.numerics.noise import normals
from jaxsv.numerics.pytrees import Tree, select
from jaxsv.samplers.moves import metropolis

Scalar = Float[Array, ""]

MAX_KICKS = 64
SHORT_THRESHOLD = -1.64  # one move in twenty takes short steps


def rotate(point: Tree, momentum: Tree, angle: Scalar) -> tuple[Tree, Tree]:
    """The exact flow for N(0, I)."""
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    return (
        jax.tree.map(lambda a, b: cos * a + sin * b, point, momentum),
        jax.tree.map(lambda a, b: cos * b - sin * a, point, momentum),
    )


def move(
    key: PRNGKeyArray,
    locate: Callable[[PyTree[Array]], tuple[Scalar, Tree]],
    guide: Callable[[PyTree[Array]], Scalar],
    start: PyTree[Array],
    current: Tree,
    step_size: Scalar,
    angle: float,
) -> tuple[Tree, Scalar]:
    """Rotate exactly for the N(0, I) part of the density, and kick by the remainder's gradient.

    `locate` gives a point's log density and what it stands for, which for `start` is `current`.
    The gradient is that of `guide`. However far that is from the log density, the move is exact.
    """
    flat, unflatten = ravel_pytree(start)
    noise = normals(key, len(flat) + 4, flat.dtype)
    size, kicks = _course(noise, step_size, angle)

    def integrate(index: Array, phase: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
        point, momentum = rotate(*phase, jnp.where(index == 0, size / 2, size))
        slope = jax.grad(guide)(point)
        return point, jax.tree.map(lambda m, g, x: m + size * (g + x), momentum, slope, point)

    end, momentum = lax.fori_loop(0, kicks, integrate, (start, unflatten(noise[4:])))
    end, momentum = rotate(end, momentum, size / 2)

    def visit(_: Tree, at_end: Array) -> tuple[Tree, Scalar]:
        return locate(select(at_end, end, start))[::-1]

    found, densities = lax.scan(visit, current, jnp.array([False, True]))
    log_ratio = metropolis.finite_or_impossible(densities[1]) - densities[0]
    log_ratio += jnp.sum(noise[4:] ** 2 - ravel_pytree(momentum)[0] ** 2) / 2
    return metropolis.decide(log_ratio, noise[:2], found, current)


def leapfrog(
    key: PRNGKeyArray,
    evaluate: Callable[[Tree], tuple[Scalar, Float[Array, " d"]]],
    drift: Callable[[Tree, Float[Array, " d"]], Tree],
    start: Tree,
    dimension: int,
    step_size: Scalar,
    angle: float,
) -> tuple[Tree, Scalar]:
    """Plain steps along d directions, which need not be independent of each other.

    `drift` moves a point along them, keeps volumes, and is undone by the opposite move. `evaluate`
    gives a point's log density, and its slope along each.
    """
    noise = normals(key, dimension + 4, step_size.dtype)
    size, steps = _course(noise, step_size, angle)

    def integrate(index: Array, carry: tuple) -> tuple:
        point, momentum, first, _ = carry
        point = drift(point, jnp.where(index == 0, 0, size) * momentum)
        density, slope = evaluate(point)
        momentum += jnp.where((index == 0) | (index == steps), size / 2, size) * slope
        return point, momentum, jnp.where(index == 0, density, first), density

    end, momentum, first, last = lax.fori_loop(
        0, steps + 1, integrate, (start, noise[4:], size, size)
    )
    log_ratio = metropolis.finite_or_impossible(last) - first
    log_ratio += jnp.sum(noise[4:] ** 2 - momentum**2) / 2
    return metropolis.decide(log_ratio, noise[:2], end, start)


def _course(noise: Float[Array, " k"], step_size: Scalar, angle: float) -> tuple[Scalar, Array]:
    """The size of a move's steps, and their number."""
    # Short steps get a chain out of a corner where the usual ones are unstable.
    size = step_size * jnp.where(noise[2] < SHORT_THRESHOLD, 0.25, jnp.exp(0.1 * noise[2]))
    # Lengths vary widely, or some direction would come full circle every time.
    count = jnp.clip(angle * jnp.exp(0.3 * noise[3]) / step_size, 1, MAX_KICKS)
    return size, count.astype(jnp.int32)
