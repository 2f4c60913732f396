"""Hamiltonian moves for a density that is close to N(0, I)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxsv.numerics.pytrees import Tree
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
    start: PyTree[Array],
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
        point, momentum = rotate(point, momentum, turn)
        (density, found), slope = jax.value_and_grad(locate, has_aux=True)(point)
        kick = jnp.where((index == 0) | (index == kicks), size / 2, size)
        momentum = jax.tree.map(lambda m, g, x: m + kick * (g + x), momentum, slope, point)
        return point, momentum, jnp.where(index == 0, density, first), density, found

    carry = (start, unflatten(noise[4:]), noise[0], noise[0], current)
    _, momentum, first, last, found = lax.fori_loop(0, kicks + 1, integrate, carry)
    log_ratio = metropolis.finite_or_impossible(last) - first
    log_ratio += jnp.sum(noise[4:] ** 2 - ravel_pytree(momentum)[0] ** 2) / 2
    return metropolis.decide(log_ratio, noise[:2], found, current)
