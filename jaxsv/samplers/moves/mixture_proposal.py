"""A proposal for parameters whose posterior one t fits badly: a mixture of t laws.

The warm-up fits it to the chain's draws, by steps of expectation–maximisation (EM). For a funnel,
the same steps are first taken on importance draws (Hoogerheide, Opschoor and van Dijk, 2012). A
component mixes independent t variables, since a multivariate t is thin along its axes.

Most moves are independent draws. The others are random walks in the shape of a component, which is
chosen by its share of the density at the current point. They free a chain that the fit has missed.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsv.models.parameters.space import Coordinates
from jaxsv.numerics.noise import normals
from jaxsv.numerics.pytrees import Scalar, select
from jaxsv.samplers.moves import student_proposal
from jaxsv.samplers.moves.adaptation import adapt_step_size
from jaxsv.samplers.moves.student_proposal import Square, StudentProposal

Points = Float[Array, "m d"]
Each = Float[Array, " k"]
Squares = Float[Array, "k d d"]

COMPONENTS, FITTED_COMPONENTS = 3, 6  # for a chain's own draws alone, and with importance draws
DEGREES, NARROWING = 6, 0.8  # the second is a t's squared scale over the variance that it fits
WIDE_SHARE, WIDENING = 0.12, 1.3  # of a first component, which guards the tails
LOCAL_SHARE, LOCAL_STRIDE = 0.1, 1.7
DRAWS, ROUNDS, EM_STEPS = 400, 8, 4
ENOUGH = 0.6  # a round's effective share of its draws, at which the fit is done
FITTED_DRAWS = 400  # how many of the chain's draws that fit is worth
MEMORY = 0.6  # what each of them adds to a fit's worth. It is under one, so that the start fades


class MixtureProposal(NamedTuple):
    shares: Each
    centres: Float[Array, "k d"]
    roots: Squares  # the Cholesky factors of the covariances that are fitted
    inverse_roots: Squares
    log_peaks: Each  # each component's term at its centre, up to one constant
    worth: Scalar  # of the fit, in draws
    stride: Scalar  # below one, more of the moves are random walks, and those are shorter
    acceptance: Scalar  # its recent mean

    @property
    def centre(self) -> Coordinates:
        return self.centres[0]

    @property
    def noise_size(self) -> int:
        """How many standard normals a proposal uses."""
        return self.centres.shape[1] * (DEGREES + 1) + 4

    def propose(self, point: Coordinates, noise: Float[Array, " j"]) -> tuple[Coordinates, Scalar]:
        """A new point, and log q(point | new) − log q(new | point)."""
        terms, uniforms = self._terms(point), jnp.exp(-(noise[:2] ** 2 + noise[2:4] ** 2) / 2)
        is_local = uniforms[0] < jnp.maximum(LOCAL_SHARE, 1 - self.stride**2)
        sums = jnp.cumsum(jnp.where(is_local, terms, self.shares))
        chosen = jnp.sum(sums[:-1] < uniforms[1] * sums[-1])
        rows = noise[4:].reshape(DEGREES + 1, len(point))
        draw = rows[0] * jnp.sqrt(DEGREES * NARROWING / jnp.sum(rows[1:] ** 2, axis=0))
        shock = jnp.sum(self.roots[chosen] * draw, axis=1)
        step = LOCAL_STRIDE * self.stride / len(point) ** 0.5 * shock
        after = self._terms(new := jnp.where(is_local, point + step, self.centres[chosen] + shock))
        back = jnp.where(is_local, after[chosen] / terms[chosen], 1)
        return new, jnp.log(back * terms.sum() / after.sum())

    def adapted(
        self, points: Float[Array, "*chains d"], acceptance: Scalar, iteration: Int[Array, ""]
    ) -> "MixtureProposal":
        """After a step of EM towards each chain's draw. The stride falls if few are accepted."""
        points, age = jnp.atleast_2d(points), iteration.astype(points.dtype)
        count, gain = len(points), student_proposal.gain_at(age, len(points))
        worth = self.worth * self.shares[1:] + 2 * points.shape[1]
        own = self._refitted(points, jnp.ones(count, age.dtype), worth, self._covariances)
        stride = adapt_step_size(self.stride, acceptance, age, *student_proposal.STRIDE_TUNING)
        return own._replace(
            worth=self.worth + MEMORY * count,
            stride=jnp.minimum(stride, 1),
            acceptance=self.acceptance + 2 * gain * (acceptance - self.acceptance),
        )

    def as_one(self) -> StudentProposal:
        """A single t with the same moments."""
        one = student_proposal.from_moments(self.centre, self.roots[0] / WIDENING)
        return one._replace(stride=self.stride, acceptance=self.acceptance)

    @property
    def _covariances(self) -> Squares:
        """Of all but the wide component."""
        return self.roots[1:] @ self.roots[1:].mT

    def _terms(self, point: Coordinates) -> Each:
        """Each component's part of the density."""
        standard = jnp.sum(self.inverse_roots * (point - self.centres)[:, None], axis=2)
        logs = jnp.log(1 + standard**2 / (DEGREES * NARROWING)).sum(1)
        return jnp.exp(self.log_peaks - (DEGREES + 1) / 2 * logs)

    def _refitted(
        self, points: Points, weights: Float[Array, " m"], worth: Each, covariances: Squares
    ) -> "MixtureProposal":
        """A step of EM, in which each centre, with these covariances, counts as `worth` points."""
        terms = jax.vmap(self._terms, out_axes=1)(points)[1:] + jnp.finfo(points.dtype).tiny
        counts, gaps = weights * terms / terms.sum(0), points - self.centres[1:, None]
        totals, weighted = counts.sum(1) + worth, counts[..., None] * gaps
        moves = weighted.sum(1) / totals[:, None]
        scatter = (weighted.mT @ gaps + worth[:, None, None] * covariances) / totals[:, None, None]
        new = _assembled(totals, self.centres[1:] + moves, scatter - _squares(moves))
        return select(jnp.isfinite(new.log_peaks.sum() + new.centres.sum()), new, self)


def from_moments(mean: Coordinates, factor: Square, count: int = COMPONENTS) -> MixtureProposal:
    """For a target whose covariance is a little more than `factor` times its transpose."""
    # Any fixed offsets will do to tell the components apart.
    offsets = np.random.default_rng(0).normal(0, 0.2 * count**0.5, (count, len(mean)))
    centres = mean + jnp.asarray(offsets - offsets.mean(0), mean.dtype) @ factor.T
    covariance = factor @ factor.T * (1 + 1e-5 * jnp.eye(len(mean), dtype=mean.dtype))
    return _assembled(jnp.ones(count, mean.dtype), centres, jnp.stack([covariance] * count))


def fitted(
    key: PRNGKeyArray,
    log_densities: Callable[[Int[Array, ""], Points], Float[Array, " m"]],
    mean: Coordinates,
    factor: Square,
) -> MixtureProposal:
    """By rounds of importance sampling, from a Laplace approximation.

    `log_densities` is given the round's number, on which its constant may depend.
    """
    first = from_moments(mean, WIDENING * factor, FITTED_COMPONENTS)
    size, dtype = len(mean), mean.dtype
    worth = jnp.full(FITTED_COMPONENTS, size, dtype)

    def one_round(carry: tuple) -> tuple:
        number, mixture, points, weights, _ = carry
        noise = normals(jax.random.fold_in(key, number), DRAWS * mixture.noise_size, dtype)
        independent = noise.reshape(DRAWS, -1).at[:, 0:3:2].set(0)
        drawn, ratios = jax.vmap(mixture.propose, (None, 0))(mean, independent)
        logs = log_densities(number, drawn) + ratios
        own = jnp.nan_to_num(jax.nn.softmax(jnp.where(jnp.isfinite(logs), logs, -jnp.inf)))
        cut = jnp.minimum(own, DRAWS**-0.5)  # after Ionides (2008)
        counts = cut * cut.sum() / jnp.maximum(jnp.sum(cut**2), DRAWS**-2.0)  # of effective draws
        points, weights = points.at[number].set(drawn), weights.at[number].set(counts)

        def improve(_: Array, old: MixtureProposal) -> MixtureProposal:
            usual = jnp.sum(old.shares[1:, None, None] * old._covariances, axis=0, keepdims=True)
            return old._refitted(points.reshape(-1, size), weights.ravel(), worth, usual)

        better = lax.fori_loop(0, EM_STEPS, improve, mixture)
        return number + 1, better, points, weights, DRAWS * jnp.sum(own**2) * ENOUGH < 1

    tables = jnp.broadcast_to(mean, (ROUNDS, DRAWS, size)), jnp.zeros((ROUNDS, DRAWS), dtype)
    start = jnp.int32(0), first, *tables, jnp.array(False)
    found = lax.while_loop(lambda own: (own[0] < ROUNDS) & ~own[-1], one_round, start)[1]
    return found._replace(worth=jnp.asarray(FITTED_DRAWS, dtype))


def _squares(rows: Float[Array, "k d"]) -> Squares:
    return rows[:, :, None] * rows[:, None]


def _assembled(counts: Each, centres: Float[Array, "k d"], covariances: Squares) -> MixtureProposal:
    """With a wide component in front, from the others' joint moments."""
    shares, one = counts / counts.sum(), jnp.ones((), counts.dtype)
    about = covariances + _squares(centres - (centre := shares @ centres))
    wide = WIDENING**2 * jnp.sum(shares[:, None, None] * about, axis=0, keepdims=True)
    roots = jnp.linalg.cholesky(jnp.concatenate([wide, covariances]), symmetrize_input=False)
    identity = jnp.broadcast_to(jnp.eye(len(centre), dtype=centre.dtype), roots.shape)
    shares = jnp.append(WIDE_SHARE * one, (1 - WIDE_SHARE) * shares)
    log_sizes = jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)).sum(1)
    fit = roots, solve_triangular(roots, identity, lower=True)
    log_peaks = jnp.log(shares) - log_sizes + log_sizes[0]
    tuning = student_proposal.PRIOR_DRAWS * one, one, one
    return MixtureProposal(shares, jnp.vstack([centre, centres]), *fit, log_peaks, *tuning)
