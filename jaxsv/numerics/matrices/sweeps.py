"""Inverses of many small positive definite matrices, by Gauss–Jordan elimination."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv.numerics.matrices import small, stacked

Matrices = Float[Array, "k k n"]
Sides = Float[Array, "k s n"]


class Solved(NamedTuple):
    inverse: Matrices
    solution: Sides
    explained: Float[Array, "s s n"]  # sides' M⁻¹ sides
    log_det: Float[Array, " n"]


def solve(matrices: Matrices, sides: Sides) -> Solved:
    """By Goodnight's sweep, whose program is one size for any k.

    The sides are swept too. A product with the inverse would square the condition number.
    """
    k, count = sides.shape[:2]
    below = jnp.pad(sides.swapaxes(0, 1), ((0, 0), (0, count), (0, 0)))
    whole = jnp.concatenate([jnp.concatenate([matrices, sides], axis=1), below])

    def sweep(rest: Matrices, index: Array) -> tuple[Matrices, Array]:
        pivot, own = rest[index, index], (jnp.arange(k + count) == index)[:, None]
        row = jnp.where(own, -1, rest[index])
        return jnp.where(own[:, None] | own, 0, rest) - row[:, None] * (row / pivot), pivot

    swept, pivots = lax.scan(sweep, whole, jnp.arange(k))
    return Solved(-swept[:k, :k], swept[:k, k:], -swept[k:, k:], jnp.sum(jnp.log(pivots), axis=0))


@jax.custom_jvp
def explained(matrices: Matrices, sides: Sides) -> tuple[Float[Array, "s s n"], Float[Array, " n"]]:
    """The last two of `solve`."""
    return solve(matrices, sides)[2:]


@explained.defjvp
def _explained_jvp(primals: tuple[Matrices, Sides], tangents: tuple[Matrices, Sides]) -> tuple:
    """In closed form, which spares a pass back through the sweeps."""
    inverse, solution, *values = solve(*primals)
    half = _crossed(solution, tangents[1])
    curvature = small.total(map(stacked.inner, inverse, tangents[0]))
    change = half + half.swapaxes(0, 1) - _crossed(solution, _crossed(tangents[0], solution))
    return tuple(values), (change, curvature)


def _crossed(left: Float[Array, "k a n"], right: Float[Array, "k b n"]) -> Float[Array, "a b n"]:
    return small.total(a[:, None] * b for a, b in zip(left, right, strict=True))


def inverse_root(information: Float[Array, "*batch d d"]) -> Float[Array, "*batch d d"]:
    """R, with RR' its inverse. A ridge lets one that is all but singular be factored."""
    identity = jnp.eye(information.shape[-1], dtype=information.dtype)
    root = jnp.linalg.cholesky(information * (1 + 1e-4 * identity))
    ones = jnp.broadcast_to(identity, root.shape)
    return lax.linalg.triangular_solve(root, ones, left_side=True, lower=True, transpose_a=True)
