"""Scalar recurrences for many chains at once, on arrays of shape (time, lanes).

One chain's recurrence waits on its own last result. Here each step is a whole row, which fills the
CPU's vector unit. A computation is written once, as the body of a `sweep`. On a CPU the body runs
row by row in one `scan`, so that its intermediate values never leave the cache. On an accelerator
it runs once, on whole arrays, with its recurrences parallel in time.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsv.numerics.over_time import recurrences, tridiagonal
from jaxsv.numerics.pytrees import Tree, preceding

Rows = Float[Array, "n lanes"]
Row = Float[Array, " lanes"]
Values = Float[Array, "*n lanes"]  # one row, or all of them
Carried = dict[str, Any]


class Sweep:
    """The recurrences that a body may use, each under a name, when it is given a single row."""

    def __init__(self, carried: Carried, reverse: bool) -> None:
        self.carried, self.reverse = dict(carried), reverse

    def each(self, function: Callable[..., Tree], *values: Any) -> Tree:
        """Apply a function of one row."""
        return function(*values)

    def affine(self, name: str, gain: Values, offset: Values) -> Values:
        """The value before the step x ← offset − gain × x."""
        before = self.carried[name]
        self.carried[name] = offset - gain * before
        return before

    def pivot(self, name: str, own: Values, ahead: Values, below: Values) -> Values:
        """The Cholesky pivot of a tridiagonal matrix whose diagonal is own[t] + ahead[t − 1]."""
        pivot = own + self.carried[name]
        self.carried[name] = ahead - below * (below * (1 / pivot))
        return pivot

    def add(self, name: str, values: Values) -> None:
        self.carried[name] += values

    def multiply(self, name: str, values: Values) -> None:
        """The product is kept as a mantissa and a power of two. See `log_of`."""
        mantissa, power = self.carried[name]
        mantissa, more = _split_float(mantissa * values)
        self.carried[name] = mantissa, power + more


class _WholeSweep(Sweep):
    """The same recurrences, for a body that is given all of the rows."""

    def each(self, function: Callable[..., Tree], *values: Any) -> Tree:
        return jax.vmap(function)(*values)

    def affine(self, name: str, gain: Values, offset: Values) -> Values:
        one = partial(recurrences.affine, reverse=self.reverse, before=True)
        before, end = jax.vmap(one, -1, -1)(-gain, offset, self.carried[name]), self.reverse - 1
        self.carried[name] = offset[end] - gain[end] * before[end]
        return before

    def pivot(self, name: str, own: Values, ahead: Values, below: Values) -> Values:
        diagonal = own + preceding(ahead, self.carried.pop(name))
        return jax.vmap(tridiagonal.factor, 1, 1)(diagonal, below).inverse_root ** -2

    def add(self, name: str, values: Values) -> None:
        self.carried[name] += values.sum(0)

    def multiply(self, name: str, values: Values) -> None:
        mantissa, power = self.carried[name]
        self.carried[name] = mantissa, power + jnp.log2(values).sum(0)


def sweep(
    body: Callable[..., Tree], first: Carried, *rows: Any, reverse: bool = False
) -> tuple[Carried, Tree]:
    """Run `body(sweep, *rows)` over time. Returns the recurrences' last values, and its results."""

    def run(kind: type[Sweep], carried: Carried, values: tuple) -> tuple[Carried, Tree]:
        found = body(own := kind(carried, reverse), *values)
        return own.carried, found

    if recurrences.is_parallel():
        return run(_WholeSweep, first, rows)
    return lax.scan(partial(run, Sweep), first, rows, reverse=reverse)


def log_of(product: tuple[Row, Row]) -> Row:
    return jnp.log(product[0]) + math.log(2) * product[1]


def sum_of_squares(rows: Rows) -> Row:
    """On a CPU, XLA's own reduction along the first axis is several times slower."""
    return sweep(lambda by, row: by.add("sum", row**2), {"sum": jnp.zeros_like(rows[0])}, rows)[0][
        "sum"
    ]


def blend(chosen: Bool[Array, " lanes"], if_true: Tree, if_false: Tree) -> Tree:
    """`where` by lanes, which are each array's last axis.

    It mixes the bits under a mask, since on a CPU XLA does not vectorise a broadcast condition.
    """
    if recurrences.is_parallel():
        return jax.tree.map(partial(jnp.where, chosen), if_true, if_false)
    masks = computed_once(-chosen.astype(jnp.int32), -(~chosen).astype(jnp.int32))

    def one(a: Array, b: Array) -> Array:
        bits = f"int{8 * a.dtype.itemsize}"
        new, old = (mask.astype(bits) for mask in masks)
        return ((a.view(bits) & new) | (b.view(bits) & old)).view(a.dtype)

    return jax.tree.map(one, if_true, if_false)


def computed_once(*rows: Row) -> tuple[Row, ...]:
    """The rows as they are. A loop keeps XLA from computing them again for every step in time."""
    return rows if recurrences.is_parallel() else tuple(lax.map(jnp.negative, -jnp.stack(rows)))


def _split_float(values: Row) -> tuple[Row, Row]:
    mantissa, power = jnp.frexp(values)
    return mantissa, power.astype(values.dtype)
