"""A vector autoregression that is observed with constant information, with time as the last axis.

Its precision is block tridiagonal with constant blocks, so one pair of matrices factors it, but
for the last few steps. Where the information changes for long, each spell has a pair of its own.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsv.numerics.matrices import dense, small, stacked
from jaxsv.numerics.over_time import recurrences
from jaxsv.numerics.symmetric import matmul

Square = Float[Array, "q q"]
QuadraticForms = Float[Array, "*spells q q"]
Columns = Float[Array, "q n"]

DOUBLINGS = 7  # the factor takes in 2⁷ steps ahead
BLOCK = 16  # steps; a power of two


class Steady(NamedTuple):
    """x_t = gain x_{t−1} + root z_t turns white noise z into a draw; x_1 takes `first_root`."""

    gain: QuadraticForms
    root: QuadraticForms  # upper triangular
    first_root: Square
    spell: Int[Array, " n"] | None = None  # of each step; it changes only between blocks

    def log_det(self, length: Array | int) -> Float[Array, ""]:
        """Of the map from z to x, over so many steps."""
        roots = self.first_root, self.root
        first, usual = (jnp.log(jnp.diagonal(root, 0, -2, -1)).sum(-1) for root in roots)
        if self.spell is None:
            return first + (length - 1) * usual
        later = jnp.arange(1, len(self.spell), dtype=usual.dtype) < length
        steps = jnp.sum(later & (self.spell[1:] == jnp.arange(len(usual))[:, None]), axis=1)
        return first + jnp.sum(steps.astype(usual.dtype) * usual)


def autoregression_blocks(
    phi: Float[Array, " q"], weight: Square, first_weight: Square, length: int
) -> tuple[Float[Array, "n q q"], Float[Array, "n q q"]]:
    """The diagonal and subdiagonal blocks of the precision, for shocks with precision `weight`."""
    step = jnp.arange(length)[:, None, None]
    ahead = jnp.where(step < length - 1, weight * phi, 0)
    return jnp.where(step == 0, first_weight, weight) + phi[:, None] * ahead, -ahead


def factor(
    phi: Float[Array, " q"],
    weight: QuadraticForms,
    first_weight: Square,
    information: QuadraticForms,
    spell: Int[Array, " n"] | None = None,
) -> Steady:
    def one(weight: Square, information: Square) -> tuple[Square, Square, Square]:
        coupling = weight * phi
        pivot = _pivot(information + weight + phi[:, None] * coupling, coupling)
        root = dense.inverse_root(pivot).T
        return matmul(root, matmul(root.T, coupling)), root, pivot - weight

    gain, root, ahead = (one if spell is None else jax.vmap(one))(weight, information)
    first = first_weight + (ahead if spell is None else ahead[spell[0]])
    return Steady(gain, root, dense.inverse_root(first).T, spell)


def colour(steady: Steady, z: Columns) -> Columns:
    """x, from z."""
    return _accumulate(steady, _by_step(steady.root, steady.first_root, steady.spell, z), False)


def whiten(steady: Steady, x: Columns) -> Columns:
    """z, from x."""
    invert = jnp.vectorize(lambda root: small.invert_lower(root.T).T, signature="(q,q)->(q,q)")
    shocks = _undo(steady, x, False)
    return _by_step(invert(steady.root), invert(steady.first_root), steady.spell, shocks)


def pull_back(steady: Steady, gradient: Columns) -> Columns:
    """The transpose of `colour`. One after the other, they multiply by the covariance."""
    gathered = _accumulate(steady, gradient, True)
    return _by_step(steady.root.mT, steady.first_root.T, steady.spell, gathered)


def _by_step(
    usual: QuadraticForms, first: Square, spell: Array | None, columns: Columns
) -> Columns:
    return stacked.apply(usual, columns, spell).at[:, 0].set(matmul(first, columns[:, 0]))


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


def _accumulate(steady: Steady, inputs: Columns, reverse: bool) -> Columns:
    """The recurrence as a linear solve, so that its derivative is one more recurrence."""
    return lax.custom_linear_solve(
        lambda x: _undo(steady, x, reverse),
        inputs,
        lambda _, rhs: _run(steady, rhs, reverse),
        lambda _, rhs: _run(steady, rhs, not reverse),
    )


def _undo(steady: Steady, x: Columns, reverse: bool) -> Columns:
    """The inputs of `_run`, from its result."""
    if reverse:
        return x - _shifted(stacked.apply(steady.gain.mT, x, steady.spell), -1)
    return x - stacked.apply(steady.gain, _shifted(x, 1), steady.spell)


def _run(steady: Steady, inputs: Columns, reverse: bool) -> Columns:
    """x_t = gain_t x_{t−1} + inputs_t, or in reverse x_t = gain_{t+1}' x_{t+1} + inputs_t.

    All blocks run at once: first from zero, and then from the starts that their ends imply.
    """
    (size, length), lead = inputs.shape, int(reverse)
    gain = steady.gain.mT if reverse else steady.gain
    padded = jnp.pad(inputs, ((0, 0), (lead, -(length + lead) % BLOCK)))
    blocks, spell = padded.reshape(size, -1, BLOCK).transpose(2, 0, 1), steady.spell
    spell = None if spell is None else jnp.append(spell, spell[-1])[: length + lead : BLOCK]

    def step(carried: Columns, new: Columns) -> tuple[Columns, Columns]:
        return (stacked.apply(gain, carried, spell) + new,) * 2

    steps = partial(lax.scan, step, xs=blocks, reverse=reverse)
    ends = steps(jnp.zeros_like(blocks[0]))[0].T
    leap = lax.fori_loop(1, BLOCK.bit_length(), lambda _, power: matmul(power, power), gain)
    zero = jnp.zeros_like(ends[0])
    if spell is None and not recurrences.is_parallel():  # spares a copy of the leap for each block
        starts = recurrences.in_turn(lambda x, end: (matmul(leap, x) + end, x), zero, ends, reverse)
    else:
        leaps = jnp.broadcast_to(leap, (len(ends), size, size)) if spell is None else leap[spell]
        starts = recurrences.affine(leaps, ends, zero, reverse, before=True)
    return steps(starts.T)[1].transpose(1, 2, 0).reshape(size, -1)[:, lead : lead + length]


def _shifted(x: Columns, steps: int) -> Columns:
    """Moved to later steps, with zeros coming in."""
    return lax.pad(x, jnp.zeros((), x.dtype), ((0, 0, 0), (steps, -steps, 0)))
