"""The time recurrences, step by step or in parallel, for scalar or matrix coefficients.

Step by step, only the recurrence itself sits inside each `scan`: XLA compiles a tiny body to native
code, and runs a larger one through an interpreter that is ten times slower. In parallel, the steps'
maps are composed by `associative_scan`, in log n rounds, which suits an accelerator.
"""

import itertools
from collections.abc import Callable
from contextlib import AbstractContextManager

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from jaxsv.numerics.matrices import small
from jaxsv.numerics.matrices.small import Matrix, Vector, dot
from jaxsv.numerics.pytrees import preceding, take

Vectors = Float[Array, "n *r"]
Matrices = Float[Array, "n *rr"]

STRIDE = 4  # so many scalar steps still make a tiny body
MOST_APART = 3  # a vector this short is carried as scalars, which is three times as fast

_CHOICE = jax.make_user_context(None)  # part of the key under which JAX caches a program


def parallel_in_time(enabled: bool | None = True) -> AbstractContextManager:
    """Choose whether recurrences over time run as a parallel (associative) scan, or step by step.

    Args:
        enabled: True for the parallel scan. None restores the default, which is the parallel scan
            on every platform but the CPU.

    Returns:
        A context manager, within which the choice holds.

    Examples:
        >>> with jaxsv.parallel_in_time():
        ...     value = jaxsv.log_likelihood(jaxsv.SV(), params, y, method="qml")
    """
    return _CHOICE(enabled)


def is_parallel() -> bool:
    device = jax.default_device.value or jax.default_backend()
    return getattr(device, "platform", device) != "cpu" if _CHOICE.value is None else _CHOICE.value


def affine(
    slopes: Matrices, offsets: Vectors, first: Vector, reverse: bool = False, before: bool = False
) -> Vectors:
    """x ← slope x + offset from `first`: the value after each step, or else `before` it."""
    return _linear(dot, slopes, offsets, first, reverse, before)


def congruent(
    slopes: Matrices, offsets: Matrices, reverse: bool = False, before: bool = False
) -> Matrices:
    """The same for X ← slope X slope' + offset, from zero."""
    return _linear(
        lambda a, x: dot(a, dot(x, a.T)),
        slopes,
        offsets,
        jnp.zeros_like(offsets[0]),
        reverse,
        before,
    )


def riccati(slopes: Matrices, offsets: Matrices, information: Matrices) -> Matrices:
    """X ahead of each step of X ← slope X (I + information X)⁻¹ slope' + offset, from zero.

    It is always parallel, by the composition of Särkkä and García-Fernández (2021). Each caller
    has a cheaper form for one step at a time.
    """

    def compose(earlier: tuple[Matrix, ...], later: tuple[Matrix, ...]) -> tuple[Matrix, ...]:
        (a, c, j), (a_next, c_next, j_next) = earlier, later
        damped = small.identity_like(c) + dot(c, j_next)
        damping = 1 / damped if c.ndim == 0 else jnp.linalg.inv(damped)
        onward = dot(a_next, damping)
        return (
            dot(onward, a),
            dot(onward, dot(c, a_next.T)) + c_next,
            dot(a.T, dot(dot(j_next, damping), a)) + j,
        )

    after = lax.associative_scan(jax.vmap(compose), (slopes, offsets, information))[1]
    return preceding(after, jnp.zeros_like(after[0]))


def in_turn(
    step: Callable[[Array, PyTree[Array]], tuple[Array, Array]],
    first: Array,
    rows: PyTree[Array],
    reverse: bool = False,
) -> Array:
    if first.ndim != 1 or len(first) > MOST_APART:
        return lax.scan(step, first, rows, reverse=reverse, unroll=1 if first.ndim else STRIDE)[1]

    def apart(elements: list[Array], row: PyTree[Array]) -> tuple[list[Array], Array]:
        moved, value = step(jnp.stack(elements), row)
        return list(moved), value

    return lax.scan(apart, list(first), rows, reverse=reverse)[1]


def _in_strides(leap: Callable, first: Array, rows: tuple[Array, ...], reverse: bool) -> Array:
    """`in_turn`, for a `leap` that takes several scalar steps at once."""
    length = len(rows[0])
    odd = length % STRIDE
    whole = slice(odd, None) if reverse else slice(length - odd)
    strides = tuple(row[whole].reshape(length // STRIDE, STRIDE) for row in rows)
    reached, values = lax.scan(leap, first, strides, reverse=reverse)
    if not odd:
        return values.ravel()
    rest = leap(reached, take(rows, slice(odd) if reverse else slice(-odd, None)))[1]
    return jnp.concatenate([rest, values.ravel()] if reverse else [values.ravel(), rest])


def _linear(
    act: Callable, slopes: Matrices, offsets: Array, first: Array, reverse: bool, before: bool
) -> Array:
    def step(value: Array, row: tuple[Matrix, Array]) -> tuple[Array, Array]:
        moved = act(row[0], value) + row[1]
        return moved, value if before else moved

    def compose(earlier: tuple[Matrix, Array], later: tuple[Matrix, Array]) -> tuple[Matrix, Array]:
        return dot(later[0], earlier[0]), step(earlier[1], later)[0]

    order = slice(None, None, -1 if reverse else 1)

    def leap(value: Array, rows: tuple[Array, Array]) -> tuple[Array, Array]:
        """Steps that are composed first do not wait for one another's result."""
        maps = itertools.accumulate(list(zip(*rows, strict=True))[order], compose)
        values = [value, *(step(value, row)[0] for row in maps)]
        return values[-1], jnp.stack((values[:-1] if before else values[1:])[order])

    if not is_parallel() and first.ndim:
        return in_turn(step, first, (slopes, offsets), reverse)
    if not is_parallel():
        return _in_strides(leap, first, (slopes, offsets), reverse)
    slopes, offsets = slopes[order], offsets[order]
    offsets = offsets.at[0].add(act(slopes[0], first))
    after = lax.associative_scan(jax.vmap(compose), (slopes, offsets))[1]
    return (preceding(after, first) if before else after)[order]
