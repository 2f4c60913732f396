"""A vector autoregression that is observed with constant information, with time as the last axis.

Its precision is block tridiagonal with constant blocks, so one pair of matrices factors it, but
for the last few steps.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv.numerics.matrices import small, stacked
from jaxsv.numerics.over_time import recurrences
from jaxsv.numerics.symmetric import matmul

Square = Float[Array, "q q"]
Columns = Float[Array, "q n"]

DOUBLINGS = 7  # the factor takes in 2⁷ steps ahead


class Steady(NamedTuple):
    """x_t = gain x_{t−1} + root z_t turns white noise z into a draw; x_1 takes `first_root`."""

    gain: Square
    root: Square  # upper triangular
    first_root: Square

    def log_det(self, length: Array | int) -> Float[Array, ""]:
        """Of the map from z to x."""
        return jnp.sum(
            jnp.log(jnp.diag(self.first_root)) + (length - 1) * jnp.log(jnp.diag(self.root))
        )


def autoregression_blocks(
    phi: Float[Array, " q"], weight: Square, first_weight: Square, length: int
) -> tuple[Float[Array, "n q q"], Float[Array, "n q q"]]:
    """The diagonal and subdiagonal blocks of the precision, for shocks with precision `weight`."""
    step = jnp.arange(length)[:, None, None]
    ahead = jnp.where(step < length - 1, weight * phi, 0)
    return jnp.where(step == 0, first_weight, weight) + phi[:, None] * ahead, -ahead


def factor(
    phi: Float[Array, " q"], weight: Square, first_weight: Square, information: Square
) -> Steady:
    """Solve the Riccati equation by cyclic reduction, each round of which doubles its reach."""

    def double(blocks: tuple, _: None) -> tuple[tuple, None]:
        edge, inner, below = blocks
        root = _inverse_root(inner)
        back, forth = matmul(root.T, below), matmul(root.T, below.T)
        taken = matmul(back.T, back)
        return (edge - taken, inner - taken - matmul(forth.T, forth), matmul(forth.T, back)), None

    inner = information + weight + phi[:, None] * weight * phi
    pivot = lax.scan(double, (inner, inner, weight * phi), length=DOUBLINGS)[0][0]
    root = _inverse_root(pivot)
    gain = matmul(root, matmul(root.T, weight * phi))
    return Steady(gain, root, _inverse_root(pivot - weight + first_weight))


def colour(steady: Steady, z: Columns) -> Columns:
    """x, from z."""
    return _accumulate(steady.gain, _by_step(steady.root, steady.first_root, z), reverse=False)


def whiten(steady: Steady, x: Columns) -> Columns:
    """z, from x."""
    shocks = x - jnp.pad(stacked.apply(steady.gain, x[:, :-1]), ((0, 0), (1, 0)))
    usual, first = (small.invert_lower(root.T).T for root in steady[1:])
    return _by_step(usual, first, shocks)


def pull_back(steady: Steady, gradient: Columns) -> Columns:
    """The transpose of `colour`. One after the other, they multiply by the covariance."""
    gathered = _accumulate(steady.gain.T, gradient, reverse=True)
    return _by_step(steady.root.T, steady.first_root.T, gathered)


def _by_step(usual: Square, first: Square, columns: Columns) -> Columns:
    return stacked.apply(usual, columns).at[:, 0].set(matmul(first, columns[:, 0]))


def _inverse_root(precision: Square) -> Square:
    root = jnp.linalg.cholesky(precision)
    return lax.linalg.triangular_solve(root, small.identity_like(root), lower=True).T


def _accumulate(gain: Square, inputs: Columns, reverse: bool) -> Columns:
    """The recurrence as a linear solve, so that its derivative is one more recurrence."""

    def undo(x: Columns) -> Columns:
        earlier, pad = (x[:, 1:], (0, 1)) if reverse else (x[:, :-1], (1, 0))
        return x - stacked.apply(gain, jnp.pad(earlier, ((0, 0), pad)))

    def run(matrix: Square, backwards: bool, rhs: Columns) -> Columns:
        if recurrences.is_parallel():
            slopes = jnp.broadcast_to(matrix, (rhs.shape[1], *matrix.shape))
            return recurrences.affine(slopes, rhs.T, jnp.zeros_like(rhs[:, 0]), backwards).T

        def step(carried: Array, new: Array) -> tuple[Array, Array]:
            return (matmul(matrix, carried) + new,) * 2

        return lax.scan(step, jnp.zeros_like(rhs[:, 0]), rhs.T, reverse=backwards)[1].T

    return lax.custom_linear_solve(
        undo,
        inputs,
        lambda _, rhs: run(gain, reverse, rhs),
        lambda _, rhs: run(gain.T, not reverse, rhs),
    )
