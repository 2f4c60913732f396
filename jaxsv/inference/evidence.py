"""The marginal likelihood, from a fit's draws. Call these with float64 enabled.

One estimator is importance sampling squared (Tran, Scharth, Pitt and Kohn, 2014). The other is that
of Chib and Jeliazkov (2001).
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv import likelihood
from jaxsv.inference.chain import working_size
from jaxsv.inference.estimates import (
    Estimate,
    Estimator,
    estimate_likelihood,
    estimator_for,
    filter_size,
    log_mean,
    mean_of_chains,
)
from jaxsv.models.padding import as_missing_days
from jaxsv.models.parameters.prior_mass import meets_constraints
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.batching import map_in_batches
from jaxsv.runtime.programs import program
from jaxsv.samplers.base import Position
from jaxsv.samplers.split_posterior import Latent, Split

Points = Float[np.ndarray, "m d"]

PILOT_PARTICLES = 40
MOST_FAILED = 0.05  # of the estimates at the central samples
TAIL_SHARE = 0.2  # of the importance samples, which come from a wide t
REDUCED_BURN_IN = 30
PROPOSALS = 4  # for each iteration of the reduced run


class Posterior(NamedTuple):
    """Draws of the parameters and the path, with leading axes for the chains and the draws."""

    split: Split
    positions: Position
    weights: Float[np.ndarray, "chains draws"]  # with mean one

    def pooled(self) -> Position:
        return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), self.positions)


class _Proposal:
    """A multivariate t. SciPy's own takes coordinates of very different scales for singular."""

    def __init__(self, mean: np.ndarray, covariance: np.ndarray, df: float) -> None:
        self.mean, self.sd = mean, np.sqrt(np.diag(covariance))
        self.standard = scipy.stats.multivariate_t(
            0 * mean, covariance / np.outer(self.sd, self.sd), df
        )

    def rvs(self, count: int, rng: np.random.Generator) -> Points:
        return self.mean + self.sd * self.standard.rvs(count, rng).reshape(count, -1)

    def logpdf(self, points: Float[np.ndarray, "*m d"]) -> Float[np.ndarray, "*m"]:
        return self.standard.logpdf((points - self.mean) / self.sd) - np.log(self.sd).sum()


def by_importance(seed: int, posterior: Posterior, samples: int) -> tuple[Estimate, float]:
    """Importance sampling of the parameters, each with an unbiased estimate of its likelihood.

    Also returns the effective number of samples.
    """
    keys, rng = jax.random.split(jax.random.key(seed)), np.random.default_rng(seed)
    mean, covariance = _moments(_coordinates(keys[0], posterior), posterior.weights)
    parts = [
        _Proposal(mean, covariance, df=8 + len(mean)),
        _Proposal(mean, 1.5 * covariance, df=3),
    ]
    counts = np.array([samples - round(TAIL_SHARE * samples), round(TAIL_SHARE * samples)])
    points = np.vstack([part.rvs(n, rng) for part, n in zip(parts, counts, strict=True)])
    log_proposal = scipy.special.logsumexp(
        [part.logpdf(points) for part in parts], 0, (counts / samples)[:, None]
    )
    split = posterior.split
    centre = jax.device_get(_prior(split, mean)[0])
    estimator = estimator_for(keys[0], split.model, centre, split.data, PILOT_PARTICLES)
    log_weights = np.asarray(
        _unnormalised(split, jax.random.split(keys[1], samples), points, estimator)
    )
    # Far out, parameters overflow and an estimate fails, and a recursion may explode close by.
    # There the posterior has no mass.
    if split.model.has_latent_path and np.isnan(log_weights[: counts[0]]).mean() > MOST_FAILED:
        raise ValueError(
            "The likelihood fails on a part of the posterior. Compare backtests instead."
        )
    log_weights = np.where(np.isfinite(log_weights), log_weights, -np.inf) - log_proposal
    return log_mean(log_weights), float(1 / np.sum(scipy.special.softmax(log_weights) ** 2))


def by_chib(seed: int, posterior: Posterior, samples: int) -> Estimate:
    """Chib's (1995) identity at the posterior mean, with Chib and Jeliazkov's (2001) ordinate.

    Their Metropolis–Hastings move is made given the whitened path. Given the path itself, the
    parameters' conditional is many times narrower, and the ordinate is far noisier.
    """
    split, keys = posterior.split, jax.random.split(jax.random.key(seed), 4)
    coordinates = _coordinates(keys[0], posterior)
    point, covariance = _moments(coordinates, posterior.weights)
    proposal = _Proposal(point, covariance * _narrowing(len(point)), df=10 + 2 * len(point))
    top = proposal.logpdf(point)

    flat = posterior.pooled()
    gains = (
        np.asarray(_over_draws(split, keys[0], flat, point)[1]) - top + proposal.logpdf(coordinates)
    )
    arriving = mean_of_chains(
        np.exp(np.minimum(gains, 0)).reshape(posterior.weights.shape) * posterior.weights
    )

    offered = proposal.rvs((samples + REDUCED_BURN_IN) * PROPOSALS, np.random.default_rng(seed))
    offered = offered.reshape(-1, PROPOSALS, len(point))
    start = jax.tree.map(lambda a: a[np.argmax(gains)], flat)
    losses = np.asarray(_reduced_run(split, keys[1], start, point, offered))
    losses = losses + top - proposal.logpdf(offered).reshape(losses.shape)
    leaving = mean_of_chains(np.exp(np.minimum(losses, 0)).mean(axis=1)[None, REDUCED_BURN_IN:])

    params, log_prior = _prior(split, point)
    fit = estimate_likelihood(keys[2], split.model, params, split.data)
    with np.errstate(divide="ignore", invalid="ignore"):
        ordinate = top + np.log(arriving.value) - np.log(leaving.value)
        errors = np.divide([arriving.error, leaving.error], [arriving.value, leaving.value])
    return Estimate(float(fit.value + log_prior - ordinate), math.hypot(fit.error, *errors))


def _narrowing(size: int) -> float:
    """The conditional is a little narrower than the marginal, which matters in many dimensions."""
    return 0.8 if size < 10 else 0.6


def _coordinates(key: PRNGKeyArray, posterior: Posterior) -> Points:
    flat = posterior.pooled()
    return np.asarray(_over_draws(posterior.split, key, flat, None)[0])


def _moments(points: Points, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(points) < 5 * points.shape[1] + 20:
        raise ValueError(
            f"{len(points)} kept paths are too few for the evidence of {points.shape[1]} "
            "parameters. Fit again with more draws and paths."
        )
    shares = weights.ravel()
    return np.average(points, 0, shares), np.atleast_2d(np.cov(points.T, aweights=shares))


@program()
def _prior(split: Split, point: Array) -> tuple[Params, Array]:
    return split.prior(point)


@program()
def _over_draws(
    split: Split, key: PRNGKeyArray, flat: Position, point: Array | None
) -> tuple[Array, Array | None]:
    """Each draw's coordinates, and the rise in its density if they are replaced by `point`."""

    def one(given: tuple[PRNGKeyArray, Position]) -> tuple[Array, Array | None]:
        own, latent = split.split(*given)
        if point is None:
            return own, None
        values = lax.map(lambda at: split.log_density(at, latent), jnp.stack([point, own]))
        return own, values[0] - values[1]

    keys, each = jax.random.split(key, len(flat["h"])), working_size(split.model, len(split.data.y))
    return map_in_batches(one, (keys, flat), each)


@program("estimator")
def _unnormalised(split: Split, keys: PRNGKeyArray, points: Array, estimator: Estimator) -> Array:
    space = split.model.space()
    tied = [name for name, parameter in space.parameters.items() if parameter.support.ties]

    def one(given: tuple[PRNGKeyArray, Array]) -> Array:
        params, log_prior = split.prior(given[1])
        log_likelihood = likelihood.evaluate(
            split.model, params, as_missing_days(split.data), *estimator, given[0], raw=True
        )
        # A point outside the prior may have no likelihood, which is no failure.
        outside = (log_prior == -jnp.inf) | ~meets_constraints(space, tied, params)
        total = log_prior + log_likelihood
        return jnp.where(outside & jnp.isnan(total), -jnp.inf, total)

    return map_in_batches(
        one, (keys, points), filter_size(split.model, split.data, estimator.particles or 0)
    )


@program()
def _reduced_run(
    split: Split, key: PRNGKeyArray, start: Position, point: Array, offered: Array
) -> Array:
    """Move the latent part given `point`. Returns the rise in density from there to each offer."""

    def iterate(latent: Latent, given: tuple[PRNGKeyArray, Array]) -> tuple[Latent, Array]:
        latent = split.move(given[0], point, latent)
        values = lax.map(partial(split.log_density, latent=latent), jnp.vstack([point, given[1]]))
        return latent, values[1:] - values[0]

    keys = jax.random.split(key, len(offered) + 1)
    return lax.scan(iterate, split.split(keys[0], start)[1], (keys[1:], offered))[1]
