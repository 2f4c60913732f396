"""Symmetric matrices: vech, the exponential with its derivatives, and the logarithm.

Each function takes any leading axes. Values and derivatives stay finite and accurate at equal
eigenvalues. The notation is that of Ishihara, Omori and Asai (2014, Appendix A).
"""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

__all__ = ["duplication", "expm", "first_derivative", "logm", "second_derivative", "unvech", "vech"]

Square = Float[Array, "*batch p p"]

SERIES_RADIUS = 0.5
SERIES_TERMS = 15

matmul = partial(jnp.matmul, precision="highest")


def vech(matrix: Float[ArrayLike, "*batch p p"], diagonal: bool = True) -> Float[Array, "*batch q"]:
    """Stack a matrix's lower triangle, column by column.

    Args:
        matrix: A symmetric matrix, with any leading axes.
        diagonal: Whether to include the diagonal.

    Returns:
        The vector, with the same leading axes.

    Examples:
        >>> jaxsv.numerics.symmetric.vech(np.array([[1, 2], [2, 3]])).tolist()
        [1.0, 2.0, 3.0]
    """
    matrix = _as_square(matrix)
    columns, rows = np.triu_indices(matrix.shape[-1], 0 if diagonal else 1)
    return matrix[..., rows, columns]


def unvech(vector: Float[ArrayLike, "*batch q"], diagonal: bool = True) -> Square:
    """Rebuild a symmetric matrix from its lower triangle, stacked column by column.

    Args:
        vector: The triangle, with any leading axes.
        diagonal: Whether it includes the diagonal. If not, the diagonal comes back as ones.

    Returns:
        The matrix, with the same leading axes.

    Examples:
        >>> jaxsv.numerics.symmetric.unvech(np.array([0.5]), diagonal=False).tolist()
        [[1.0, 0.5], [0.5, 1.0]]
    """
    vector = jnp.asarray(vector)
    size = order_of(vector.shape[-1]) + (not diagonal)
    if not diagonal:
        vector = jnp.concatenate([vector, jnp.ones((*vector.shape[:-1], 1), vector.dtype)], axis=-1)
    return vector[..., positions(size, diagonal)]


def duplication(size: int) -> Float[np.ndarray, "pp q"]:
    """Build the duplication matrix D, for which vec(A) = D vech(A).

    Args:
        size: The number of rows of A, p.

    Returns:
        An array of shape (p², p(p + 1)/2).

    Examples:
        >>> jaxsv.numerics.symmetric.duplication(2).shape
        (4, 3)
    """
    return np.eye(size * (size + 1) // 2)[positions(size).ravel()]


def positions(size: int, diagonal: bool = True) -> Int[np.ndarray, "p p"]:
    """Where `vech` puts each element; −1 for one that it leaves out."""
    table = np.full((size, size), -1)
    upper = np.triu_indices(size, 0 if diagonal else 1)
    table[upper] = np.arange(len(upper[0]))
    return np.maximum(table, table.T)


def order_of(length: int) -> int:
    """p, for a vech of p(p + 1)/2 elements."""
    size = math.isqrt(2 * length)
    if size * (size + 1) != 2 * length:
        raise ValueError(f"A vech has 1, 3, 6, 10, … elements, not {length}.")
    return size


def expm(matrix: Float[ArrayLike, "*batch p p"]) -> Square:
    """Compute the matrix exponential, which can be differentiated to any order.

    Args:
        matrix: A symmetric matrix, with any leading axes.

    Returns:
        The exponential, in the same shape.

    Examples:
        >>> jaxsv.numerics.symmetric.expm(np.zeros((2, 2))).round(6).tolist()
        [[1.0, 0.0], [0.0, 1.0]]
    """
    return jax.scipy.linalg.expm(_symmetrised(_as_square(matrix)))


def logm(matrix: Float[ArrayLike, "*batch p p"]) -> Square:
    """Compute the matrix logarithm, which can be differentiated to any order.

    Args:
        matrix: A positive definite matrix, with any leading axes.

    Returns:
        The logarithm, in the same shape.

    Examples:
        >>> jaxsv.numerics.symmetric.logm(np.eye(2)).shape
        (2, 2)
    """
    return _logm(_symmetrised(_as_square(matrix)))


def first_derivative(matrix: Float[ArrayLike, "*batch p p"]) -> Float[Array, "*batch pp pp"]:
    """Compute Q = (exp(−F) ⊗ I) ∂vec exp(F)/∂vec(F)', of Ishihara, Omori and Asai (2014, (44)).

    Args:
        matrix: The symmetric matrix F, with any leading axes.

    Returns:
        Q, of shape (..., p², p²).

    Examples:
        >>> jaxsv.numerics.symmetric.first_derivative(np.eye(2)).shape
        (4, 4)
    """
    return _of_gaps(partial(exponential_tail, order=1), _as_square(matrix))


def second_derivative(matrix: Float[ArrayLike, "*batch p p"]) -> Float[Array, "*batch pp pp"]:
    """Compute P, the exponential's second derivative in Ishihara, Omori and Asai (2014, (48)).

    For a symmetric E, vec(E)'P vec(E) = tr(exp(−F) d²exp(F)[E, E]).

    Args:
        matrix: The symmetric matrix F, with any leading axes.

    Returns:
        P, of shape (..., p², p²).

    Examples:
        >>> jaxsv.numerics.symmetric.second_derivative(np.eye(2)).shape
        (4, 4)
    """
    return _of_gaps(partial(exponential_tail, order=2), _as_square(matrix))


def exponential_tail(x: Float[Array, "*shape"], order: int) -> Float[Array, "*shape"]:
    """(eˣ − 1)/x for order 1, and 2(eˣ − 1 − x)/x² for order 2. Both are 1 at zero."""
    near = jnp.abs(x) < SERIES_RADIUS
    weights = [math.factorial(order) / math.factorial(order + k) for k in range(SERIES_TERMS)]
    series = jnp.polyval(jnp.array(weights[::-1], x.dtype), jnp.where(near, x, 0))
    far = jnp.where(near, 1, x)
    closed = jnp.expm1(far) / far if order == 1 else 2 * (jnp.expm1(far) - far) / far**2
    return jnp.where(near, series, closed)


@jax.custom_jvp
def _logm(matrix: Square) -> Square:
    values, vectors = jnp.linalg.eigh(matrix)
    return matmul(vectors * jnp.log(values)[..., None, :], vectors.mT)


@_logm.defjvp
def _(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Square, Square]:
    """Invert the exponential's derivative. Higher orders then never differentiate `eigh`."""
    logarithm = _logm(*primals)
    values, vectors = jnp.linalg.eigh(jax.lax.stop_gradient(logarithm))
    slopes = jnp.exp(values)[..., None] * exponential_tail(_gaps(values), 1)

    def forward(change: Square) -> Square:
        return jax.jvp(jax.scipy.linalg.expm, (logarithm,), (change,))[1]

    def backward(_: Callable, change: Square) -> Square:
        turned = matmul(vectors.mT, matmul(change, vectors))
        return matmul(vectors, matmul(turned / slopes, vectors.mT))

    return logarithm, jax.lax.custom_linear_solve(forward, *tangents, backward, symmetric=True)


def _of_gaps(function: Callable[[Array], Array], matrix: Square) -> Float[Array, "*batch pp pp"]:
    """(U ⊗ U) diag(function(λ_b − λ_a)) (U ⊗ U)'."""
    values, vectors = jnp.linalg.eigh(matrix)
    shape = (*matrix.shape[:-2], matrix.shape[-1] ** 2, -1)
    both = (vectors[..., :, None, :, None] * vectors[..., None, :, None, :]).reshape(shape)
    return matmul(both * function(_gaps(values)).reshape(shape).mT, both.mT)


def _gaps(values: Float[Array, "*batch p"]) -> Square:
    return values[..., None, :] - values[..., :, None]


def _symmetrised(matrix: Square) -> Square:
    return (matrix + matrix.mT) / 2


def _as_square(matrix: ArrayLike) -> Square:
    matrix = jnp.asarray(matrix)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise ValueError(f"The last two axes must be a square matrix, not {matrix.shape}.")
    return matrix.astype(jnp.result_type(matrix, float))
