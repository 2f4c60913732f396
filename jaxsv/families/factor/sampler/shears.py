"""An HMC move that adds multiples of the factors to each other, and moves their volatilities.

With Λ B⁻¹ and B f in place of Λ and f, the returns are as likely as before. Only the factors'
moving volatilities tell such shears apart, and paths that were held fixed would all but forbid
them. Each step's B has a determinant of one, so there is no Jacobian.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsv.families.factor import dynamics
from jaxsv.families.factor.collapsed import Days
from jaxsv.families.factor.model import FactorSV
from jaxsv.models import padding
from jaxsv.models.data import Data
from jaxsv.numerics.matrices import stacked
from jaxsv.numerics.matrices.sweeps import inverse_root
from jaxsv.numerics.over_time import recurrences
from jaxsv.numerics.pytrees import Scalar
from jaxsv.numerics.symmetric import matmul
from jaxsv.priors import Prior
from jaxsv.priors.shrinkage import ColumnCauchy
from jaxsv.samplers.base import Position
from jaxsv.samplers.moves import hamiltonian

Paths = Float[Array, "k n"]
Loadings = Float[Array, "p k"]

TRAJECTORY_LENGTH = 7.0  # a shear's posterior may be five times as wide as it is given the paths
USUAL_STEPS = 28
TERMS = 16  # of the exponential's series


class _Point(NamedTuple):
    loadings: Loadings
    factors: Paths
    h: Paths


def possible(model: FactorSV) -> Bool[np.ndarray, "k k"]:
    """Whether each column may be added to each other one, and leave the zeros as they are."""
    within = ~(model.free[:, :, None] & ~model.free[:, None]).any(0)
    return within & ~np.eye(model.factors, dtype=bool) & ("loadings" in model.space().slices)


def move(
    key: PRNGKeyArray,
    model: FactorSV,
    data: Data,
    position: Position,
    factors: Paths,
    prior: Prior,
    usual: tuple[Loadings, Paths],
    step_size: Scalar,
) -> tuple[Position, Paths, Scalar]:
    """`factors` have any λ_t divided out. `usual` has the mass matrix's loadings and paths."""
    p, k, h = model.p, model.factors, position["h"][:, model.p :].T
    params = {name: position[name][p:] for name in dynamics.NAMES if name in position}
    days = Days(factors, jnp.broadcast_to(data.observed, factors.shape), padding.has_next(data))
    units, allowed = units_of(model, days.has_next, position), possible(model)
    root = _shear_root(days, allowed, *usual, prior_curvature_of(model, prior, usual[0], units))
    root *= (allowed * units / units[:, None]).reshape(-1, 1)
    smoother, joint = _Smoother(params, days), _Joint(params, days)

    def log_prior(loadings: Loadings) -> Scalar:
        return jnp.where(model.free, prior.log_prob(loadings), 0).sum().astype(h.dtype)

    def evaluate(point: _Point) -> tuple[Scalar, Float[Array, " d"]]:
        value, by_loadings = jax.value_and_grad(log_prior)(point.loadings)
        more, by_factors, by_h = joint(point.factors, point.h)
        by_shear = matmul(point.loadings.T, by_loadings) - matmul(by_factors, point.factors.T)
        return value + more, jnp.concatenate([by_shear.ravel() @ root, smoother.transposed(by_h)])

    def drift(point: _Point, along: Float[Array, " d"]) -> _Point:
        forward, back = _exponentials((root @ along[: k * k]).reshape(k, k))
        h = point.h + smoother(along[k * k :])
        return _Point(point.loadings @ forward * model.free, _times(back, point.factors), h)

    start, size = _Point(position["loadings"], factors * days.seen, h), k * k + factors.size
    end, rate = hamiltonian.move_along(
        key, evaluate, drift, start, size, step_size, TRAJECTORY_LENGTH, USUAL_STEPS
    )
    moved = {"loadings": end.loadings, "h": position["h"].at[:, p:].set(end.h.T)}
    return position | moved, end.factors, rate


def units_of(
    model: FactorSV, has_next: Bool[Array, " n"], position: Position
) -> Float[Array, " k"]:
    """Each column's scale, from its factor's mean log variance. A move must keep that mean."""
    return jnp.exp(-jnp.mean(position["h"][:, model.p :].T, 1, where=has_next) / 2)


def prior_curvature_of(
    model: FactorSV, prior: Prior | None, columns: Loadings, units: Float[Array, " k"]
) -> Loadings:
    """Minus the curvature of the log prior, in those units."""
    if prior is None:
        return jnp.zeros_like(columns)
    if isinstance(prior, ColumnCauchy):
        return prior.prior_curvature(columns * units) * units**2 * model.free
    score = jax.grad(lambda value: prior.log_prob(value * units).sum())
    return jnp.fmax(-jax.jvp(score, (columns,), (jnp.ones_like(columns),))[1], 0) * model.free


def with_prior(
    information: Array, columns: Loadings, prior_curvature: Loadings
) -> Float[Array, "kk kk"]:
    identity = jnp.eye(columns.shape[1], dtype=columns.dtype)
    added = jnp.einsum("ia,ib,il,lm->albm", columns, columns, prior_curvature, identity)
    return information + added.reshape(information.shape) + jnp.kron(identity, identity)


class _Smoother:
    """From white noise to changes that are about as wide as the paths' posterior, with no mean."""

    def __init__(self, params: dict[str, Array], days: Days) -> None:
        phi, weight = params["phi"], 1 / (params["sigma"] ** 2 * (1 - params.get("rho", 0) ** 2))
        half = ((1 + phi**2) * weight + 0.5) / 2
        pivot = half + jnp.sqrt(half**2 - (phi * weight) ** 2)
        self.counted, self.inside = days.has_next, jnp.roll(days.has_next, 1).at[0].set(True)
        self.slopes = ((phi * weight / pivot)[:, None] * self.inside.at[0].set(False)).ravel()
        self.scale = lax.rsqrt(pivot)[:, None] * self.inside

    def __call__(self, noise: Float[Array, " kn"]) -> Paths:
        smooth = recurrences.affine(self.slopes, noise, 0 * noise[0])
        changes = self.scale * smooth.reshape(self.scale.shape)
        return changes - self.inside * jnp.mean(changes, 1, keepdims=True, where=self.counted)

    def transposed(self, slopes: Paths) -> Float[Array, " kn"]:
        total = jnp.sum(self.inside * slopes, 1, keepdims=True) / self.counted.sum(
            dtype=slopes.dtype
        )
        rough = (self.scale * (slopes - self.counted * total)).ravel()
        return recurrences.affine(jnp.roll(self.slopes, -1), rough, 0 * rough[0], reverse=True)


class _Joint:
    """The log density of the factors and their paths, up to a constant, with both its slopes.

    Those are written out, which takes half the time that automatic differentiation does.
    """

    def __init__(self, params: dict[str, Array], days: Days) -> None:
        self.seen = days.seen.astype(days.y.dtype)
        self.phi, sigma = params["phi"][:, None], params["sigma"][:, None]
        rho = params["rho"][:, None] if "rho" in params else None
        self.lean = None if rho is None else sigma * rho
        self.weight = days.has_next / sigma**2 / (1 if rho is None else 1 - self.seen * rho**2)
        self.first = jnp.zeros_like(days.y).at[:, :1].set((1 - self.phi**2) / sigma**2)

    def __call__(self, factors: Paths, h: Paths) -> tuple[Scalar, Paths, Paths]:
        """The factors are zero on a day with no returns."""
        standard = factors * (scale := jnp.exp(-h / 2))
        residual = jnp.roll(h, -1, axis=1) - self.phi * h
        if self.lean is not None:
            residual -= self.lean * standard
        pull = self.weight * residual
        by_standard = -standard if self.lean is None else pull * self.lean - standard
        by_h = self.phi * pull - self.first * h - (self.seen + by_standard * standard) / 2
        value = -jnp.sum(standard**2 + (self.seen + self.first * h) * h + pull * residual) / 2
        return value, by_standard * scale, by_h - jnp.roll(pull, 1, axis=1)


def _shear_root(
    days: Days, allowed: np.ndarray, columns: Loadings, logs: Paths, prior_curvature: Loadings
) -> Float[Array, "kk kk"]:
    k, seen = len(logs), days.seen[0].astype(logs.dtype)
    variances = jnp.exp(logs - jnp.mean(logs, 1, keepdims=True, where=days.has_next))
    swap = np.eye(k * k, dtype=logs.dtype)[np.arange(k * k).reshape(k, k).T.ravel()]
    information = jnp.diag(1.1 * ((seen / variances) @ variances.T).ravel()) + seen.sum() * swap
    kept = np.outer(allowed, allowed) | np.eye(k * k, dtype=bool)
    return inverse_root(kept * with_prior(information, columns, prior_curvature))


def _exponentials(shear: Float[Array, "k k"]) -> Float[Array, "2 k k"]:
    """exp(shear) and exp(−shear), by their series. They are NaN if that has not converged."""
    both, identity = jnp.stack([shear, -shear]), jnp.eye(len(shear), dtype=shear.dtype)

    def horner(total: Array, order: Array) -> tuple[Array, None]:
        return identity + jnp.sum(both[..., None] * total[:, None], axis=2) / order, None

    found = lax.scan(horner, 0 * both, jnp.arange(TERMS, 0, -1, dtype=shear.dtype))[0]
    return jnp.where(jnp.sum(jnp.abs(shear * shear.T)) < 2, found, jnp.nan)


def _times(matrix: Float[Array, "k k"], factors: Paths) -> Paths:
    return stacked.multiply(matrix[..., None], factors)
