"""Gaussian approximations to the latent path's posterior, after Shephard and Pitt (1997).

In a Gauss–Newton step, the observation terms are expanded to second order and the transition means
to first, each averaged over a few points about a reference path. The precision is tridiagonal.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.models import padding
from jaxsv.models.abilities.path_density import observation_log_density
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path, State
from jaxsv.models.parameters.space import Params
from jaxsv.models.transitions import move_of
from jaxsv.numerics.matrices import small
from jaxsv.numerics.matrices.small import Matrix, dot
from jaxsv.numerics.over_time import tridiagonal
from jaxsv.numerics.over_time.recurrences import is_parallel
from jaxsv.numerics.over_time.tridiagonal import Cholesky, Matrices, Staggered
from jaxsv.numerics.pytrees import following, preceding


class Expansion(NamedTuple):
    """The terms of a quadratic in the deviation δ of the path from the reference:

    Σ_t score_t'δ_t − ½ δ_t' information_t δ_t − ½ r_t' weight_t r_t,

    where r_t = residual_t + δ_{t+1} − slope_t δ_t, and the last weight is zero. The first state's
    prior adds a term like the last, with r = first_residual + δ_1.
    """

    score: Path
    information: Matrices
    residual: Path
    slope: Matrices
    weight: Matrices
    first_residual: State
    first_weight: Matrix

    def precision(self) -> tuple[Matrices, Matrices]:
        """The diagonal and subdiagonal blocks."""
        below = -jax.vmap(dot)(self.weight, self.slope)
        own = jax.vmap(lambda slope, coupling: dot(slope.T, coupling))(self.slope, below)
        return self.information - own + preceding(self.weight, self.first_weight), below

    def gradient(self) -> Staggered:
        """The derivative at δ = 0."""
        pull = jax.vmap(dot)(self.weight, self.residual)
        first_pull = dot(self.first_weight, self.first_residual)
        return Staggered(self.score + jax.vmap(dot)(pull, self.slope), -pull, -first_pull)


def expand(
    model: Model,
    params: Params,
    data: Data,
    reference: Path,
    offsets: Float[Array, "k n *r"] | None = None,
) -> Expansion:
    """Expand log p(y, h | params) at `reference`, or on average over `reference + offsets`."""

    points = reference[None] if offsets is None else reference + offsets
    along = jax.vmap(partial(expand_step, model, params))
    # Unless it is stopped, a CPU computes a scalar state's terms again for each of their uses.
    is_stopped = reference.ndim == 1 and not is_parallel()
    if is_stopped and jax.__version_info__ < (0, 12):  # which fuses across a barrier
        terms = jax.lax.map(lambda point: along(point, data), points)
    else:
        terms = jax.vmap(along, (0, None))(points, data)
        terms = jax.lax.optimization_barrier(terms) if is_stopped else terms
    *derivatives, mean = jax.tree.map(lambda term: small.total(term) / len(points), terms)
    score, hessian, slope = (small.join(parts, reference.shape[1:]) for parts in derivatives)

    def weight(h: State, data_t: Data, has_next: Array) -> Matrix:
        return jnp.where(has_next, move_of(model, params, h, data_t).precision, 0)

    first = model.initial(params)
    return Expansion(
        score=score,
        information=jax.vmap(small.clip_to_semidefinite)(-hessian),
        residual=following(reference) - mean,
        slope=slope,
        weight=jax.vmap(weight)(reference, data, padding.has_next(data)),
        first_residual=reference[0] - first.mean,
        first_weight=first.precision,
    )


def expand_step(model: Model, params: Params, h: State, day: Data) -> tuple[Any, ...]:
    """The observation's score and Hessian, and the transition mean's slope and value."""

    def mean(state: State) -> State:
        return move_of(model, params, state, day).mean

    score = small.partials(
        lambda state: observation_log_density(model, params, state, day, rough=True)
    )
    return score(h), small.partials(score)(h), small.partials(mean)(h), mean(h)


def scoring_blocks(model: Model, params: Params, data: Data, h: Path) -> tuple[Matrices, Matrices]:
    """A positive definite stand-in for minus the Hessian of log p(y, h | params)."""
    if model.has_path_forms:
        return model.path_information(params, data, h)
    return expand(model, params, data, h).precision()


def cubature_offsets(cholesky: Cholesky) -> Float[Array, "k n *r"]:
    """2r points about each state that reproduce its marginal covariance."""
    roots = jax.vmap(small.cholesky)(tridiagonal.marginal_covariances(cholesky))
    columns = roots[None] if roots.ndim == 1 else jnp.moveaxis(roots, -1, 0)
    return len(columns) ** 0.5 * jnp.concatenate([columns, -columns])


def flat_path(model: Model, params: Params, length: int) -> Path:
    """The path that stays at the first state's mean."""
    mean = model.initial(params).mean
    return jnp.broadcast_to(mean, (length, *mean.shape))
