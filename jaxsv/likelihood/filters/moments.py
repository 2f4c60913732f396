"""Deterministic filters at one value of the parameters, which are smooth in all of their arguments.

A scalar state has a grid that moves with it, and the exact density of each move. A vector state has
an assumed Gaussian density (Ito and Xiong, 2000), with nodes laid over each day's posterior.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.likelihood.filters import quadrature
from jaxsv.likelihood.filters.quadrature import Grid, QuadratureFilter
from jaxsv.likelihood.particle_step import Particles, ParticleStep
from jaxsv.models.abilities.path_density import observation_log_density
from jaxsv.models.base import Model
from jaxsv.models.data import Data, State
from jaxsv.models.distributions import Gaussian, correlated
from jaxsv.models.errors.latent_scales import are_states, without_scales
from jaxsv.models.parameters.space import Params
from jaxsv.models.transitions import is_steered, move_of
from jaxsv.numerics import resampling
from jaxsv.numerics.matrices import small
from jaxsv.numerics.pytrees import Scalar
from jaxsv.runtime.fingerprints import is_ours

NODES, REACH = (160, 320), (12, 18)  # for jaxsv's models, and for a user's, with any tails
SCALE_NODES = 15
MOST_AT_ENDS = 1e-4  # of a day's posterior, beyond which the grid has lost the state
NEWTON_STEPS = 8
RULE_SIZE = 1024

Weighted = tuple[Float[Array, "count *r"], Float[Array, " count"]]


class Moments(NamedTuple):
    """Of a day's state given that day too; and the day's log density."""

    mean: State
    covariance: Float[Array, "*rr"]
    log_predictive: Scalar


class Normal(NamedTuple):
    mean: State
    covariance: Float[Array, "*rr"]


class OnGrid:
    """Kitagawa's (1987) filter."""

    def __init__(self, model: Model, params: Params, points: int | None) -> None:
        self.model, self.params = model if are_states(model) else without_scales(model), params
        self.steered, self.reach = is_steered(model), REACH[not is_ours(model)]
        self.rule = QuadratureFilter(1, points or NODES[not is_ours(model)])

    def first(self) -> Grid:
        law, reach = self.model.initial(self.params), self.reach
        spots = jnp.linspace(-reach, reach, self.rule.size, dtype=law.mean.dtype)
        nodes = lax.stop_gradient(law.mean + spots / law.inverse_sd)
        return Grid(nodes, jax.nn.softmax(jax.vmap(law.log_prob)(nodes)))

    def step(self, prediction: Grid, day: Data, tilt: Array | None = None) -> tuple[Grid, Moments]:
        """A `tilt` adds its multiples of h and of h² to the day's log density."""
        nodes, step = prediction.nodes, ParticleStep(self.model, self.params)
        if tilt is not None:
            prediction = Grid(nodes, prediction.mass * jnp.exp(nodes * (tilt[0] + tilt[1] * nodes)))
        weights, log_density, particles = quadrature.weigh(step, prediction, day, SCALE_NODES)
        mass = weights.sum(0)
        mean = quadrature.mean_of(nodes, mass)
        moments = Moments(mean, quadrature.mean_of((nodes - mean) ** 2, mass), log_density)
        following = self._moved(particles, weights.ravel(), day, nodes[1] - nodes[0])
        inside = (mass[0] + mass[-1] < MOST_AT_ENDS) & jnp.isfinite(log_density)
        sound = jnp.where(inside, 1, jnp.nan).astype(mass.dtype)
        return jax.tree.map(lambda own: own * sound, (following, moments))

    def draw(self, key: PRNGKeyArray, prediction: Grid, count: int) -> Weighted:
        return self.rule.sample(key, prediction, max(count, self.rule.size))

    def _moved(self, particles: Particles, mass: Array, day: Data, spacing: Scalar) -> Grid:
        def law_at(h: State, noise: Scalar | None) -> Any:
            return move_of(self.model, self.params, h, day._replace(noise=noise))

        means, precisions = jax.vmap(lambda *at: ((law := law_at(*at)).mean, law.precision))(
            *particles
        )
        plan = self.rule.plan(mass, means, 1 / precisions, spacing, self.reach)
        nodes, centres, variances = plan
        shrink = lax.rsqrt(variances * precisions)
        if self.steered:  # to widen it would widen its jumps
            centres, shrink = means, jnp.ones_like(shrink)

        def row(h: State, noise: Scalar | None, centre: Scalar, factor: Scalar) -> Array:
            law = law_at(h, noise)
            return factor * jnp.exp(jax.vmap(law.log_prob)(law.mean + factor * (nodes - centre)))

        kernel = jax.vmap(row)(*particles, centres, shrink) * (width := nodes[1] - nodes[0])
        # A narrow move keeps its mass, wherever it falls between nodes. A wide one may lose some.
        totals = kernel.sum(1)
        narrow = (variances < 4 * width**2) & (totals > 0.5) & (not self.steered)
        return Grid(
            nodes, quadrature.mean_of(kernel, (mass / jnp.where(narrow, totals, 1))[:, None])
        )


class AssumedGaussian:
    """Any scales with no closed form are one more state."""

    def __init__(self, model: Model, params: Params, points: int | None) -> None:
        self.model, self.params, self.size = without_scales(model), params, model.state_shape[0]
        self.points = points or RULE_SIZE

    def first(self) -> Normal:
        law = self.model.initial(self.params)
        return Normal(law.mean, _covariance(law.precision))

    def step(self, prediction: Normal, day: Data) -> tuple[Normal, Moments]:
        prior = correlated(*prediction)
        guide = self._guide(*lax.stop_gradient((self.model, self.params, prior, day)))
        rule = _rule(len(prior.mean), self.points)
        spots, weights = (jnp.asarray(own, prior.mean.dtype) for own in rule)

        def at(spot: State) -> tuple[State, Scalar, State, Array]:
            h = guide.colour(spot)
            law = move_of(self.model, self.params, h, day)
            density = observation_log_density(self.model, self.params, h, day)
            log_ratio = density + prior.log_prob(h) - guide.log_prob(h)
            return h, log_ratio, law.mean, _covariance(law.precision)

        states, log_ratios, means, covariances = jax.vmap(at)(spots)
        logs, log_density = resampling.normalise(log_ratios + jnp.log(weights))
        now, onward = (_matched(own, jnp.exp(logs)) for own in (states, means))
        spread = onward.covariance + jnp.tensordot(jnp.exp(logs), covariances, 1)
        own = slice(self.size)
        return Normal(onward.mean, spread), Moments(
            now.mean[own], now.covariance[own, own], log_density
        )

    def draw(self, key: PRNGKeyArray, prediction: Normal, count: int) -> Weighted:
        normals = jax.random.normal(
            key, (len(prediction.mean), count - count // 2), prediction.mean.dtype
        )
        states = jax.vmap(correlated(*prediction).colour, 1)(resampling.mirrored(normals, count))
        return states[:, : self.size], jnp.full(count, 1 / count, states.dtype)

    @staticmethod
    def _guide(model: Model, params: Params, prior: Gaussian, day: Data) -> Gaussian:
        """Laplace's approximation to the day's posterior."""
        score = jax.grad(lambda h: observation_log_density(model, params, h, day))

        def improve(_: Array, now: Normal) -> Normal:
            information = small.clip_to_semidefinite(-jax.jacfwd(score)(now.mean))
            covariance = _covariance(prior.precision + information)
            step = covariance @ (score(now.mean) + jax.grad(prior.log_prob)(now.mean))
            return Normal(now.mean + step / jnp.maximum(jnp.abs(step).max(), 1), covariance)

        return correlated(
            *lax.fori_loop(0, NEWTON_STEPS, improve, Normal(prior.mean, prior.precision))
        )


class Known:
    """A state that past observations decide."""

    def __init__(self, model: Model, params: Params, points: int | None) -> None:
        self.model, self.params = model, params

    def first(self) -> State:
        return self.model.initial(self.params).mean

    def step(self, h: State, day: Data) -> tuple[State, Moments]:
        density = observation_log_density(self.model, self.params, h, day)
        moments = Moments(h, jnp.zeros(h.shape * 2, h.dtype), density)
        return self.model.transition(self.params, h, day).mean, moments

    def draw(self, key: PRNGKeyArray, h: State, count: int) -> Weighted:
        return jnp.broadcast_to(h, (count, *h.shape)), jnp.full(count, 1 / count, h.dtype)


def filter_for(model: Model, params: Params, points: int | None) -> Any:
    kind = AssumedGaussian if model.state_shape else OnGrid
    return (kind if model.has_latent_path else Known)(model, params, points)


def _covariance(precision: Array) -> Array:
    root = small.invert_lower(small.cholesky(precision))
    return small.dot(root.T, root)


def _matched(points: Float[Array, "k r"], weights: Float[Array, " k"]) -> Normal:
    gaps = points - (mean := weights @ points)
    return Normal(mean, (weights * gaps.T) @ gaps)


@functools.cache
def _rule(size: int, most: int) -> tuple[Float[np.ndarray, "k size"], Float[np.ndarray, " k"]]:
    """Gauss–Hermite nodes while five along each axis fit; else Sobol's, with a normal's moments."""
    if (each := min(int(most ** (1 / size)), 11)) >= 5:
        nodes, weights = np.polynomial.hermite_e.hermegauss(each)
        places = np.indices((each,) * size).reshape(size, -1).T
        return nodes[places], (weights / weights.sum())[places].prod(1)
    power = math.ceil(math.log2(max(most / 2, 2 * size)))
    half = scipy.special.ndtri(scipy.stats.qmc.Sobol(size, seed=0).random_base2(power))
    spots = np.concatenate([half, -half])
    spots = spots @ np.linalg.inv(np.linalg.cholesky(spots.T @ spots / len(spots))).T
    return spots, np.full(len(spots), 1 / len(spots))
