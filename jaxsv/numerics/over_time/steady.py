"""A vector autoregression that is observed with constant information, with time as the last axis.

Its precision is block tridiagonal with constant blocks, so one pair of matrices factors it, but
for the last few steps.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv.numerics.matrices import dense, small, stacked
from jaxsv.numerics.over_time import recurrences
from jaxsv.numerics.symmetric import matmul

Square = Float[Array, "q q"]
Columns = Float[Array, "q n"]

DOUBLINGS = 7  # the factor takes in 2⁷ steps ahead
BLOCK = 16  # steps; a power of two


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
    coupling = weight * phi
    pivot = _pivot(information + weight + phi[:, None] * coupling, coupling)
    root, first_root = (
        dense.inverse_root(part).T for part in (pivot, pivot - weight + first_weight)
    )
    return Steady(matmul(root, matmul(root.T, coupling)), root, first_root)


def colour(steady: Steady, z: Columns) -> Columns:
    """x, from z."""
    return _accumulate(steady.gain, _by_step(steady.root, steady.first_root, z), reverse=False)


def whiten(steady: Steady, x: Columns) -> Columns:
    """z, from x."""
    shocks = x - stacked.apply(steady.gain, _earlier(x))
    usual, first = (small.invert_lower(root.T).T for root in steady[1:])
    return _by_step(usual, first, shocks)


def pull_back(steady: Steady, gradient: Columns) -> Columns:
    """The transpose of `colour`. One after the other, they multiply by the covariance."""
    gathered = _accumulate(steady.gain.T, gradient, reverse=True)
    return _by_step(steady.root.T, steady.first_root.T, gathered)


def _by_step(usual: Square, first: Square, columns: Columns) -> Columns:
    return stacked.apply(usual, columns).at[:, 0].set(matmul(first, columns[:, 0]))


@jax.custom_jvp
def _pivot(inner: Square, coupling: Square) -> Square:
    """Solve X = inner − coupling' X⁻¹ coupling by cyclic reduction, which doubles its reach."""

    def double(blocks: tuple, _: None) -> tuple[tuple, None]:
        edge, inner, below = blocks
        root = dense.inverse_root(inner)
        back, forth = matmul(root, below), matmul(root, below.T)
        taken = matmul(back.T, back)
        return (edge - taken, inner - taken - matmul(forth.T, forth), matmul(forth.T, back)), None

    return lax.scan(double, (inner, inner, coupling), length=DOUBLINGS)[0][0]


@_pivot.defjvp
def _(primals: tuple[Square, Square], tangents: tuple[Square, Square]) -> tuple[Square, Square]:
    """The change solves a Stein equation, whose series doubles likewise."""
    pivot = _pivot(*primals)
    root = dense.inverse_root(pivot)
    power = matmul(root.T, matmul(root, primals[1]))
    across = matmul(tangents[1].T, power)
    change = tangents[0] - across - across.T
    for _ in range(DOUBLINGS):
        change += matmul(power.T, matmul(change, power))
        power = matmul(power, power)
    return pivot, change


def _accumulate(gain: Square, inputs: Columns, reverse: bool) -> Columns:
    """The recurrence as a linear solve, so that its derivative is one more recurrence."""
    return lax.custom_linear_solve(
        lambda x: x - stacked.apply(gain, _earlier(x, reverse)),
        inputs,
        lambda _, rhs: _run(gain, rhs, reverse),
        lambda _, rhs: _run(gain.T, rhs, not reverse),
    )


def _run(gain: Square, inputs: Columns, reverse: bool) -> Columns:
    """x_t = gain x_{t−1} + inputs_t, in all blocks at once: from zero, then from their starts."""
    size, length = inputs.shape
    blocks = jnp.pad(inputs, ((0, 0), (0, -length % BLOCK))).reshape(size, -1, BLOCK)

    def step(carried: Columns, new: Columns) -> tuple[Columns, Columns]:
        return (stacked.apply(gain, carried) + new,) * 2

    steps = partial(lax.scan, step, xs=blocks.transpose(2, 0, 1), reverse=reverse)
    ends = steps(jnp.zeros_like(blocks[..., 0]))[0].T
    leap = lax.fori_loop(1, BLOCK.bit_length(), lambda _, power: matmul(power, power), gain)
    if recurrences.is_parallel():
        leaps = jnp.broadcast_to(leap, (len(ends), size, size))
        starts = recurrences.affine(leaps, ends, jnp.zeros_like(ends[0]), reverse, before=True)
    else:
        starts = recurrences.in_turn(
            lambda x, end: (matmul(leap, x) + end, x), jnp.zeros_like(ends[0]), ends, reverse
        )
    return steps(starts.T)[1].transpose(1, 2, 0).reshape(size, -1)[:, :length]


def _earlier(x: Columns, reverse: bool = False) -> Columns:
    """Moved along by a step, with zeros coming in."""
    shift = -1 if reverse else 1
    return lax.pad(x, jnp.zeros((), x.dtype), ((0, 0, 0), (shift, -shift, 0)))
