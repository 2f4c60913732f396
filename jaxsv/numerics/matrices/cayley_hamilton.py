"""A polynomial of a traceless symmetric matrix with up to three rows, at the cost of a quadratic.

Such a matrix has X³ = sX + dI, where s = tr(X²)/2, and d is its determinant if it has three rows.
So any polynomial of it is a₀I + a₁X + a₂X², and each a is a short polynomial in s and d.
"""

from collections.abc import Sequence
from functools import partial

import jax
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial.polynomial import polyder

from jaxsv.numerics.matrices import small
from jaxsv.numerics.symmetric import positions

Values = Float[Array, "*stack"]
Table = Float[np.ndarray, "s d"]  # the coefficient of each product of powers

MAX_SIZE = 3


def multiply(
    coefficients: Float[np.ndarray, " degree"], triangle: list[Values], vector: list[Values]
) -> list[Values]:
    """Σ_k coefficients[k] X^k v, for vech(X)."""
    x = [[triangle[k] for k in row] for row in positions(len(vector))]
    s = small.total(element * element for row in x for element in row) / 2
    d, tables = 0 * s, _tables(coefficients)
    if len(x) < MAX_SIZE:  # d is zero
        tables = [table[:, :1] for table in tables]
    else:
        minors = (x[1][k - 2] * x[2][k - 1] - x[1][k - 1] * x[2][k - 2] for k in range(3))
        d = small.total(top * minor for top, minor in zip(x[0], minors, strict=True))
    weights = [_evaluate(table, s, d) for table in tables]
    total = [weights[2] * element for element in vector]
    for weight in weights[1::-1]:
        moved = (small.total(a * b for a, b in zip(row, total, strict=True)) for row in x)
        total = [weight * own + other for own, other in zip(vector, moved, strict=True)]
    return total


def _tables(coefficients: Float[np.ndarray, " degree"]) -> list[Table]:
    """Horner's rule, on polynomials in s and d."""
    a, b, c = np.zeros((3, len(coefficients), len(coefficients)))
    for coefficient in coefficients[::-1]:
        a, b, c = np.roll(c, 1, axis=1), a + np.roll(c, 1, axis=0), b
        a[0, 0] = coefficient
    return [a, b, c]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _evaluate(table: Table, s: Values, d: Values) -> Values:
    return _polynomial(_trimmed(table), s, d)


@_evaluate.defjvp
def _(table: Table, primals: tuple[Values, ...], tangents: tuple[Values, ...]) -> tuple:
    """The slopes are polynomials too, so no step of the rule has to be kept."""
    slopes = (_evaluate(polyder(table, axis=axis), *primals) for axis in (0, 1))
    change = small.total(slope * tangent for slope, tangent in zip(slopes, tangents, strict=True))
    return _evaluate(table, *primals), change


@partial(jax.jit, static_argnums=0)  # each table is traced once
def _polynomial(rows: tuple[tuple[float, ...], ...], s: Values, d: Values) -> Values:
    return _horner([_horner(row, s) for row in rows], d) + 0 * s


def _trimmed(table: Table) -> tuple[tuple[float, ...], ...]:
    used = np.flatnonzero(table.any(axis=0)).max(initial=-1) + 1
    return tuple(tuple(np.trim_zeros(column, "b").tolist()) for column in table.T[:used])


def _horner(coefficients: Sequence, x: Values) -> Values | float:
    total = coefficients[-1] if coefficients else 0.0
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total
