"""Supports for the blocks of a correlation matrix, by the partial correlations that build it."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxsv.models.parameters.intervals import Interval
from jaxsv.numerics.matrices.correlations import block
from jaxsv.numerics.pytrees import Scalar
from jaxsv.numerics.symmetric import matmul, unvech, vech

Triangle = Float[Array, " pairs"]
Cross = Float[Array, "p q"]
Rows = Float[Array, "m k"]


@dataclass(frozen=True)
class Correlations(Interval):
    """The lower triangle of a positive definite correlation matrix."""

    lower: float = -1
    upper: float = 1
    narrows = False
    ties = True

    def constrain(self, free: Triangle, *guides: Array) -> tuple[Triangle, Scalar]:
        rows, log_rest, log_slopes = _into_ball(jnp.tril(unvech(free, False), -1))
        root = rows + jnp.diag(jnp.exp(log_rest))
        below = jnp.arange(len(root), dtype=free.dtype)[::-1]
        log_jacobian = jnp.sum(jnp.tril(log_slopes, -1)) + jnp.sum(below * log_rest)
        return vech(matmul(root, root.T), False), log_jacobian

    def unconstrain(self, value: Triangle, *guides: Array) -> Triangle:
        return vech(_out_of_ball(jnp.tril(jnp.linalg.cholesky(unvech(value, False)), -1)), False)


@dataclass(frozen=True)
class Leverage(Interval):
    """Each column holds one more variable's correlations with the returns."""

    lower: float = -1
    upper: float = 1
    narrows = False
    ties = True
    guided_by = ("return_corr",)

    def constrain(self, free: Cross, *guides: Array) -> tuple[Cross, Scalar]:
        (rows, _, log_slopes), root = _into_ball(free.T), _root(free, guides[0])
        log_jacobian = jnp.sum(log_slopes) + len(rows) * jnp.sum(jnp.log(jnp.diag(root)))
        return matmul(root, rows.T), log_jacobian

    def unconstrain(self, value: Cross, *guides: Array) -> Cross:
        return _out_of_ball(solve_triangular(_root(value, guides[0]), value, lower=True).T).T


@dataclass(frozen=True)
class BeyondLeverage(Correlations):
    """Correlations among variables, given those that each has with the returns."""

    guided_by = ("rho", "return_corr")

    def constrain(self, free: Triangle, *guides: Array) -> tuple[Triangle, Scalar]:
        partial, log_jacobian = super().constrain(free)
        shared, room = _explained(*guides)
        return shared + room * partial, log_jacobian + jnp.sum(jnp.log(room))

    def unconstrain(self, value: Triangle, *guides: Array) -> Triangle:
        shared, room = _explained(*guides)
        return super().unconstrain((value - shared) / room)


def _root(rho: Cross, return_corr: Triangle | None) -> Float[Array, "p p"]:
    matrix = block(return_corr, len(rho), rho)
    return matrix if return_corr is None else jnp.linalg.cholesky(matrix)


def _explained(rho: Cross, return_corr: Triangle | None) -> tuple[Triangle, Triangle]:
    """The correlations that the returns explain, and how much room those leave."""
    if return_corr is not None:
        rho = solve_triangular(_root(rho, return_corr), rho, lower=True)
    shared = matmul(rho.T, rho)
    rest = jnp.sqrt(1 - jnp.diag(shared))
    return vech(shared, False), vech(jnp.outer(rest, rest), False)


def _into_ball(free: Rows) -> tuple[Rows, Float[Array, " m"], Rows]:
    """Rows in the unit ball, log √(1 − their squares), and the logs of the Jacobian's diagonal."""
    log_sech = math.log(2) - jnp.logaddexp(free, -free)
    log_room = matmul(log_sech, np.triu(np.ones((free.shape[1],) * 2, free.dtype), 1))
    return jnp.tanh(free) * jnp.exp(log_room), log_sech.sum(1), 2 * log_sech + log_room


def _out_of_ball(rows: Rows) -> Rows:
    return jnp.arctanh(rows / jnp.sqrt(1 - jnp.cumsum(rows**2, axis=1) + rows**2))
