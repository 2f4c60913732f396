"""One matrix at a time, by LAPACK, with a derivative that takes few kernels."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxsv.numerics.symmetric import matmul

Square = Float[Array, "m m"]


@jax.custom_jvp
def inverse_root(matrix: Square) -> Square:
    """The inverse of a symmetric matrix's lower Cholesky factor."""
    root = lax.linalg.cholesky(matrix, symmetrize_input=False)
    identity = jnp.eye(len(root), dtype=root.dtype)
    return lax.linalg.triangular_solve(root, identity, left_side=True, lower=True)


@inverse_root.defjvp
def _(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Square, Square]:
    root, size = inverse_root(*primals), len(primals[0])
    lower = (np.eye(size) / 2 - np.tri(size)).astype(root.dtype)
    return root, matmul(lower * matmul(root, matmul(tangents[0], root.T)), root)


def inverse(matrix: Square) -> Square:
    """Of a symmetric positive definite matrix."""
    root = inverse_root(matrix)
    return matmul(root.T, root)


def log_sd(root: Square) -> Float[Array, ""]:
    """Half the log determinant of the matrix with this `inverse_root`."""
    return -jnp.sum(jnp.log(jnp.diag(root)))
