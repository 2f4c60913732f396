"""Inverses of many small positive definite matrices."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv.numerics.matrices import small, stacked

Matrices = Float[Array, "k k n"]
Sides = Float[Array, "k s n"]


def invert(matrices: Matrices) -> tuple[Matrices, Float[Array, " n"]]:
    """With the log determinants. It is Goodnight's sweep, whose program is one size for any k."""
    spots = jnp.arange(len(matrices))

    def sweep(rest: Matrices, index: Array) -> tuple[Matrices, Array]:
        pivot, own = rest[index, index], (spots == index)[:, None]
        row = jnp.where(own, -1, rest[index])
        return jnp.where(own[:, None] | own, 0, rest) - row[:, None] * (row / pivot), pivot

    negative, pivots = lax.scan(sweep, matrices, spots)
    return -negative, jnp.sum(jnp.log(pivots), axis=0)


@jax.custom_jvp
def explained(matrices: Matrices, sides: Sides) -> tuple[Float[Array, "s s n"], Float[Array, " n"]]:
    """sides' M⁻¹ sides, and log det M."""
    inverse, log_det = invert(matrices)
    return _crossed(sides, _crossed(inverse, sides)), log_det


@explained.defjvp
def _explained_jvp(primals: tuple[Matrices, Sides], tangents: tuple[Matrices, Sides]) -> tuple:
    """In closed form, which spares a pass back through the sweeps."""
    (inverse, log_det), sides = invert(primals[0]), primals[1]
    solved = _crossed(inverse, sides)
    half = _crossed(solved, tangents[1])
    bend = small.total(map(stacked.inner, inverse, tangents[0]))
    change = half + half.swapaxes(0, 1) - _crossed(solved, _crossed(tangents[0], solved))
    return (_crossed(sides, solved), log_det), (change, bend)


def _crossed(left: Float[Array, "k a n"], right: Float[Array, "k b n"]) -> Float[Array, "a b n"]:
    return small.total(a[:, None] * b for a, b in zip(left, right, strict=True))


def inverse_root(information: Float[Array, "*batch d d"]) -> Float[Array, "*batch d d"]:
    """R, with RR' its inverse. A ridge lets one that is all but singular be factored."""
    identity = jnp.eye(information.shape[-1], dtype=information.dtype)
    root = jnp.linalg.cholesky(information * (1 + 1e-4 * identity))
    ones = jnp.broadcast_to(identity, root.shape)
    return lax.linalg.triangular_solve(root, ones, left_side=True, lower=True, transpose_a=True)
