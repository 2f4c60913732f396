"""An assumed-density filter for a factor model, where particles would collapse.

Within a day it iterates in the manner of expectation propagation (Minka, 2001).

It keeps an independent normal for each log variance. A day's returns update each by quadrature,
given what the other series say of its shock.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.families.factor import collapsed
from jaxsv.families.factor.collapsed import Likelihood, Sites
from jaxsv.families.factor.distributions import DiagonalNormal
from jaxsv.families.factor.dynamics import dynamics_of
from jaxsv.families.factor.model import FactorSV
from jaxsv.likelihood.filters.base import Filter, Posterior, Update
from jaxsv.likelihood.particle_step import ParticleStep, States
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.parameters.space import Params
from jaxsv.numerics import resampling
from jaxsv.numerics.matrices import stacked
from jaxsv.numerics.pytrees import take
from jaxsv.numerics.symmetric import matmul

Nodes = Float[Array, "m nodes"]

NODES = np.linspace(-4.5, 9, 28)  # in standard deviations; a wild day reaches far up
ROUNDS = 4
MOST_SAMPLES = 500  # they are drawn afresh each day, and so go further than particles
LEAST_WIDTH = 0.85  # of the proposal for a score, in the prediction's standard deviations
# The filter is lost once a day moves a factor's or an asset's log variance by so many of them.
# The value at risk then errs by about 1% for each, since the true tails are heavier than normal.
FARTHEST_COMMON, FARTHEST_OWN = 3, 4.5


@dataclass(frozen=True)
class FactorFilter(Filter[DiagonalNormal]):
    """`size` is the number of samples behind a day's score."""

    @classmethod
    def for_draws(cls, model: Model, draws: int, days: int) -> Self:
        return cls(min(draws, 200), 20)

    @classmethod
    def for_point(cls, model: Model, particles: int) -> Self:
        return cls(1, min(particles, MOST_SAMPLES))

    def first(self, key: PRNGKeyArray, model: Model, params: Params) -> DiagonalNormal:
        return cast(FactorSV, model).initial(params)

    def start(
        self, key: PRNGKeyArray, model: Model, posterior: Posterior, recent: Data
    ) -> tuple[Params, DiagonalNormal]:
        draws, states, _ = posterior

        def onward(key: PRNGKeyArray, params: Params, h: Array) -> Array:
            return model.transition(params, h, take(recent, -1)).sample(key)

        # The draws share their spread of states, once each factor's is free of its loadings' size.
        sizes = jnp.sum(draws["loadings"] ** 2 * jnp.exp(-draws["mu"].mean(0))[:, None], axis=1)
        rise = jnp.log(sizes + jnp.finfo(states.dtype).tiny)
        rise = jnp.pad(rise, ((0, 0), (*model.observation_shape, 0)))
        pooled = jax.vmap(onward)(jax.random.split(key, len(states)), draws, states) + rise
        mean = pooled.mean(0) - rise[chosen := self.chosen(len(states))]
        return take(draws, chosen), DiagonalNormal(mean, pooled.std(0) + 0 * mean)

    def update(
        self, key: PRNGKeyArray, model: Model, params: Params, prediction: DiagonalNormal, day: Data
    ) -> tuple[DiagonalNormal, Update]:
        model = cast(FactorSV, model)
        today, tomorrow = update(model, params, prediction, day)
        noise = jax.random.normal(key, (self.size, len(today.mean)), day.y.dtype)
        scores = log_scores(model, params, prediction, today, day, noise.T)
        own, common = jnp.split(jnp.abs(today.mean - prediction.mean) / prediction.sd, [model.p])
        return tomorrow, Update(
            jax.nn.logsumexp(scores) - math.log(self.size),
            self.volatility(model, params, today.mean + today.sd * noise, day),
            (own.max() > FARTHEST_OWN) | (common.max() > FARTHEST_COMMON),
        )

    def sample(
        self, key: PRNGKeyArray, prediction: DiagonalNormal, count: int
    ) -> tuple[Array, Array]:
        mean, sd = prediction
        half = jax.random.normal(key, (len(mean), (count + 1) // 2), mean.dtype)
        states = mean + sd * resampling.mirrored(half, count).T
        return states, jnp.full(count, 1 / count, mean.dtype)

    def is_scored_well(self, log_scores: Array) -> Array:
        """With many assets a few draws dominate on ordinary days too, so that tells nothing."""
        return jnp.isfinite(log_scores).any()

    def volatility(self, model: Model, params: Params, h: Array, day: Data) -> Array:
        return jnp.sqrt(cast(FactorSV, model).variances(params, h)).mean(0)

    def volatilities(
        self, key: PRNGKeyArray, model: Model, params: Params, prediction: DiagonalNormal, day: Data
    ) -> tuple[Array, Array]:
        model = cast(FactorSV, model)
        states, shares = self.sample(key, update(model, params, prediction, day)[0], self.size)
        return jnp.sqrt(model.variances(params, states)), shares

    def mean_covariance(
        self, model: Model, draws: Params, h: Array, weights: Array, w: Array | None
    ) -> Float[Array, "steps p p"]:
        variances = len(h) * jnp.sum(jnp.exp(h) * weights[..., None, None], axis=1)
        return cast(FactorSV, model).mean_covariance(draws["loadings"], variances)


class FactorStep(ParticleStep):
    """A factor model has no particle filter, and its transition draws any λ_t for itself."""

    def next_states(self, key: PRNGKeyArray, h: States, day: Data, candidates: int) -> States:
        keys = jax.random.split(key, h.shape[1]) if h.shape[1] > 1 else key[None]
        move = partial(self.model.transition, self.params, data=day)
        return jax.vmap(lambda key, own: move(own).sample(key), (0, 1), 1)(keys, h)


def update(
    model: FactorSV, params: Params, predicted: DiagonalNormal, day: Data
) -> tuple[DiagonalNormal, DiagonalNormal]:
    """The day's states given its returns, and the next day's."""
    rows, nodes = collapsed.rows_of(params["loadings"]), jnp.asarray(NODES, day.y.dtype)
    days = collapsed.days_of(take(collapsed.centred(day, params), None), model.factors)
    h = predicted.mean[:, None] + predicted.sd[:, None] * nodes
    variances, least = jnp.exp(h), 100 * jnp.finfo(h.dtype).eps

    def weigh(_: Array, carry: tuple[Nodes, Nodes, Array]) -> tuple[Nodes, Nodes, Array]:
        """Each node's mass, the variance of the shock as it is seen there, and that shock."""
        shares = carry[0] / carry[1]
        weight = days.seen * shares.sum(1, keepdims=True) / (shares * variances).sum(1)[:, None]
        sites, y = Sites(weight, None, weight), days.y
        if model.has_scales:
            squares = Likelihood(sites, days, model.factors)(rows)
            y = y * jnp.sqrt((params["nu"] + squares.assets) / (params["nu"] - 2 + squares.own))
        mean, covariance = collapsed.given_returns(rows, sites, y)
        spread = stacked.inner(matmul(rows, covariance[..., 0]).T, rows.T)[:, None]
        others = jnp.maximum(1 - weight * spread, least)
        known = days.seen & day.observed & (others > least)
        shock = jnp.where(known, (y - matmul(rows, mean)) / others, 0)
        total = jnp.where(known, variances + spread / others, 1 / least**2)
        logs = -(nodes**2 + shock**2 / total) / 2
        masses = jnp.exp(logs - logs.max(1, keepdims=True)) * lax.rsqrt(total)
        return masses / masses.sum(1, keepdims=True), total, shock

    first = jnp.exp(-(nodes**2) / 2) * jnp.ones_like(h), jnp.ones_like(h), 0 * days.y
    masses, total, shock = lax.fori_loop(0, ROUNDS, weigh, first)
    means, spreads = dynamics_of(params).stacked().given(h, shock, jnp.sqrt(variances), total)
    onward, left = _moments(masses, means), jnp.sum(masses * spreads, axis=1)
    return _moments(masses, h), onward._replace(sd=jnp.sqrt(onward.sd**2 + left))


def log_scores(
    model: FactorSV,
    params: Params,
    predicted: DiagonalNormal,
    today: DiagonalNormal,
    day: Data,
    noise: Float[Array, "m samples"],
) -> Float[Array, " samples"]:
    """Logs of unbiased estimates of the day's density under the prediction, from normals."""
    sd = jnp.maximum(today.sd, LEAST_WIDTH * predicted.sd)
    h = today.mean[:, None] + sd[:, None] * noise
    day = collapsed.centred(day, params)
    repeated = jax.tree.map(lambda part: jnp.repeat(part[None], noise.shape[1], 0), day)
    days, loadings = collapsed.days_of(repeated, model.factors), params["loadings"]
    sites = collapsed.sites_of({}, h, days)
    squares = Likelihood(sites, days, model.factors)(collapsed.rows_of(loadings))
    ratios = [jax.vmap(law.log_prob, 1)(h) for law in (predicted, today._replace(sd=sd))]
    return squares.log_density(params.get("nu")) + ratios[0] - ratios[1]


def _moments(masses: Nodes, values: Nodes) -> DiagonalNormal:
    mean = jnp.sum(masses * values, axis=1)
    variance = jnp.sum(masses * (values - mean[:, None]) ** 2, axis=1)
    return DiagonalNormal(mean, jnp.sqrt(variance + jnp.finfo(mean.dtype).eps))
