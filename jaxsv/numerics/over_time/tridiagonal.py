"""Symmetric positive definite tridiagonal matrices, with scalar or r×r block entries.

A banded Cholesky factor gives solves and Gaussian draws in linear time (Rue, 2001).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv.numerics.matrices import small
from jaxsv.numerics.matrices.small import Matrix, Vector, dot
from jaxsv.numerics.over_time import recurrences
from jaxsv.numerics.pytrees import preceding
from jaxsv.numerics.sums import sum_of_logs

Vectors = Float[Array, "n *r"]
Matrices = Float[Array, "n *rr"]


class Cholesky(NamedTuple):
    """Q = L L' for L = (I + G) R⁻¹, where G is subdiagonal and R is diagonal, in blocks."""

    gain: Matrices  # G[t + 1, t]; the last one is zero
    inverse_root: Matrices  # R[t, t], lower triangular


class Staggered(NamedTuple):
    """The vector whose element t is own[t] + ahead[t − 1], with `first` for ahead[−1].

    The gradient of a chain's density comes in this form. Shifting `ahead` to add it up would stop
    XLA from vectorising whatever computes the two.
    """

    own: Vectors
    ahead: Vectors
    first: Vector

    def total(self) -> Vectors:
        return self.own + preceding(self.ahead, self.first)


def factor(diagonal: Matrices, below: Matrices) -> Cholesky:
    """Factor Q, given Q[t, t] and Q[t + 1, t]. The last entry of `below` must be zero."""

    def eliminate(removed: Matrix, row: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
        pivot = row[0] - removed
        if pivot.ndim == 0:
            return row[1] * row[1] / pivot, pivot
        return dot(dot(row[1], small.inverse(pivot)), row[1].T), pivot

    def finish(pivot: Matrix, coupling: Matrix) -> Cholesky:
        root = small.inverse_root(pivot)
        return Cholesky(dot(coupling, dot(root.T, root)), root)

    if recurrences.is_parallel():
        inverse = jax.vmap(small.inverse)(diagonal)
        slopes = jax.vmap(dot)(below, inverse)
        offsets = jax.vmap(lambda slope, coupling: dot(slope, coupling.T))(slopes, below)
        pivots = diagonal - recurrences.riccati(slopes, offsets, -inverse)
    else:
        pivots = recurrences.in_turn(eliminate, jnp.zeros_like(diagonal[0]), (diagonal, below))
    return jax.vmap(finish)(pivots, below)


def solve_lower(cholesky: Cholesky, rhs: Vectors | Staggered) -> Vectors:
    """L⁻¹ rhs."""
    if not isinstance(rhs, Staggered):
        rhs = Staggered(rhs, jnp.zeros_like(rhs), jnp.zeros_like(rhs[0]))

    passed_on = rhs.ahead - jax.vmap(dot)(cholesky.gain, rhs.own)
    carried = recurrences.affine(-cholesky.gain, passed_on, rhs.first, before=True)
    return jax.vmap(dot)(cholesky.inverse_root, rhs.own + carried)


def solve_upper(cholesky: Cholesky, rhs: Vectors) -> Vectors:
    """L'⁻¹ rhs, which turns white noise into a draw from N(0, Q⁻¹)."""
    scaled = jax.vmap(dot)(rhs, cholesky.inverse_root)
    return recurrences.affine(_back(cholesky), scaled, jnp.zeros_like(rhs[0]), reverse=True)


def solve(cholesky: Cholesky, rhs: Vectors | Staggered) -> Vectors:
    """Q⁻¹ rhs."""
    return solve_upper(cholesky, solve_lower(cholesky, rhs))


def multiply_upper(cholesky: Cholesky, values: Vectors) -> Vectors:
    """L' values, the inverse of `solve_upper`."""

    def row(value: Vector, later: Vector, gain: Matrix, inverse_root: Matrix) -> Vector:
        return dot(value + dot(later, gain), small.invert_lower(inverse_root))

    return jax.vmap(row)(values, jnp.roll(values, -1, axis=0), *cholesky)


def log_det(cholesky: Cholesky) -> Float[Array, ""]:
    """log det L."""
    return -sum_of_logs(jax.vmap(small.det_triangular)(cholesky.inverse_root))


def marginal_covariances(cholesky: Cholesky) -> Matrices:
    """The diagonal blocks of Q⁻¹."""
    own = jax.vmap(lambda root: dot(root.T, root))(cholesky.inverse_root)
    return recurrences.congruent(_back(cholesky), own, reverse=True)


def probe(multiply: Callable[[Vectors], Vectors], like: Vectors) -> tuple[Matrices, Matrices]:
    """Q[t, t] and Q[t + 1, t] from 3r products with Q, since steps three apart do not interact."""
    (length, size), steps = like.shape, jnp.arange(len(like))

    def column(index: Array) -> Vectors:
        chosen = (steps % 3 == index // size)[:, None] & (jnp.arange(size) == index % size)
        return multiply(chosen.astype(like.dtype))

    products = lax.map(column, jnp.arange(3 * size)).reshape(3, size, length, size)
    below = products[steps[:-1] % 3, :, steps[1:]].mT
    return products[steps % 3, :, steps], jnp.pad(below, ((0, 1), (0, 0), (0, 0)))


def _back(cholesky: Cholesky) -> Matrices:
    return -jax.vmap(jnp.transpose)(cholesky.gain)
