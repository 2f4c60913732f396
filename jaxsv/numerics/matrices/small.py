"""Algebra on one time step's values, which are scalars or small vectors and matrices.

A scalar stands for a 1×1 matrix, so that an algorithm is written once for both kinds of state.
Everything is spelt out in elementwise operations: under `vmap` over time XLA fuses those, where
it would call LAPACK or a matrix kernel once a step.
"""

import functools
import operator
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

Vector = Float[Array, "*r"]
Matrix = Float[Array, "*rr"]

MAX_UNROLLED = 6  # of a product
MAX_FACTORED = 5  # a larger factorisation goes to LAPACK, or it would take minutes to compile


def total(terms: Iterable[Array]) -> Array:
    """Add up a few arrays, or the leading axis of one, without a reduction."""
    return functools.reduce(operator.add, terms)


def dot(a: Array, b: Array) -> Array:
    """The product of scalars, vectors or matrices."""
    if a.ndim == 0 or b.ndim == 0:
        return a * b
    if len(b) > MAX_UNROLLED:
        return jnp.matmul(a, b, precision="highest")
    return total(outer(a[..., k], b[k]) for k in range(len(b)))


def outer(a: Array, b: Array) -> Array:
    return a.reshape(a.shape + (1,) * b.ndim) * b


def identity_like(matrix: Matrix) -> Matrix:
    return jnp.eye(len(matrix), dtype=matrix.dtype) if matrix.ndim else jnp.ones_like(matrix)


def cholesky(matrix: Matrix) -> Matrix:
    """The lower Cholesky factor; NaN if the matrix is not positive definite."""
    if matrix.ndim == 0:
        return jnp.sqrt(matrix)
    if len(matrix) > MAX_FACTORED:
        return jnp.linalg.cholesky(matrix)
    size, columns = len(matrix), []
    for k in range(size):
        column = jnp.where(jnp.arange(size) >= k, matrix[:, k], 0) * _rsqrt(matrix[k, k])
        matrix = matrix - outer(column, column)
        columns.append(column)
    return jnp.stack(columns, axis=1)


def inverse_root(matrix: Matrix) -> Matrix:
    """The inverse of the lower Cholesky factor."""
    return _rsqrt(matrix) if matrix.ndim == 0 else invert_lower(cholesky(matrix))


def invert_lower(lower: Matrix) -> Matrix:
    """The inverse of a lower triangular matrix."""
    if lower.ndim == 0:
        return 1 / lower
    if len(lower) > MAX_FACTORED:
        return jax.scipy.linalg.solve_triangular(lower, identity_like(lower), lower=True)
    rows: list[Array] = []
    for i, unit in enumerate(identity_like(lower)):
        rows.append(total([unit, *(-lower[i, k] * rows[k] for k in range(i))]) / lower[i, i])
    return jnp.stack(rows)


def inverse(matrix: Matrix) -> Matrix:
    """The inverse of a symmetric positive definite matrix."""
    if matrix.ndim == 0 or len(matrix) == 1:
        return 1 / matrix
    if len(matrix) == 2:
        a, b, d = matrix[0, 0], matrix[1, 0], matrix[1, 1]
        return jnp.array([[d, -b], [-b, a]]) / (a * d - b * b)
    root = invert_lower(cholesky(matrix))
    return dot(root.T, root)


def det_triangular(triangle: Matrix) -> Float[Array, ""]:
    if triangle.ndim == 0:
        return triangle
    return functools.reduce(operator.mul, (triangle[k, k] for k in range(len(triangle))))


def log_det_triangular(triangle: Matrix) -> Float[Array, ""]:
    if triangle.ndim and len(triangle) > MAX_FACTORED:
        return jnp.sum(jnp.log(jnp.diag(triangle)))
    return jnp.log(det_triangular(triangle))


def semidefinite_root(matrix: Float[Array, "r r"]) -> Float[Array, "r r"]:
    """A Cholesky factor that tolerates a singular matrix, and clips an indefinite one."""
    size, tiny, columns = len(matrix), jnp.finfo(matrix.dtype).tiny, []
    for k in range(size):
        left = jnp.stack([matrix[i, i] for i in range(size)])
        bound = jnp.where(np.arange(size) >= k, jnp.sqrt(jnp.maximum(left, tiny)), 0)
        column = jnp.clip(matrix[:, k] / bound[k], -bound, bound)
        columns.append(jnp.where(np.arange(size) == k, bound, column))
        matrix = matrix - outer(columns[-1], columns[-1])
    return jnp.stack(columns, axis=1)


def clip_to_semidefinite(matrix: Matrix) -> Matrix:
    """Leave a positive semi-definite matrix alone, and turn any other symmetric one into one."""
    if matrix.ndim == 0:
        return jnp.maximum(matrix, 0)
    root = semidefinite_root(matrix)
    clipped = dot(root, root.T)
    # What was cut goes on the diagonal, or a steep direction might be left with no curvature.
    return clipped + identity_like(matrix) * total(jnp.abs(matrix - clipped))


def partials(
    function: Callable[[Vector], PyTree[Array]],
) -> Callable[[Vector], list[PyTree[Array]]]:
    """The derivatives by each element of the argument, kept apart until `join` is called.

    Reverse mode, or a batch of tangents, would put a tiny axis last in every intermediate array,
    and then XLA does not vectorise over time.
    """

    def derivatives(at: Vector) -> list[PyTree[Array]]:
        units = np.eye(at.size, dtype=at.dtype).reshape(at.size, *at.shape)
        return [jax.jvp(function, (at,), (jnp.asarray(unit),))[1] for unit in units]

    return derivatives


def join(parts: list[PyTree[Array]], shape: tuple[int, ...]) -> Array:
    """Stack `partials`, nested or not, on last axes of the argument's shape."""
    arrays = [join(part, shape) if isinstance(part, list) else part for part in parts]
    return jnp.stack(arrays, axis=-1) if shape else arrays[0]


def _rsqrt(value: Array) -> Array:
    # XLA does not vectorise `lax.rsqrt` in float64, and it turns 1 / sqrt into that.
    return jnp.sqrt(1 / value)
