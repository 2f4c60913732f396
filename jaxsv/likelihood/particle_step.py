"""The weighting and the propagation of a particle filter. The particles are the last axis."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.models.abilities.moving_volatility import volatility_on
from jaxsv.models.abilities.realized import with_realized
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.distributions import Distribution
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.family import family_of
from jaxsv.models.parameters.space import Params
from jaxsv.models.transitions import is_steered, log_slope, move_of
from jaxsv.numerics import resampling

States = Float[Array, "*r N"]
Values = Float[Array, " N"]
Normals = Float[Array, "k N"]


class Particles(NamedTuple):
    h: States
    shock: Array | None  # what else the next state depends on: the scale's noise, or the vector ε_t


class Weighed(NamedTuple):
    """Particles that have taken in a day."""

    particles: Particles
    log_weights: Values  # normalised
    log_total: Float[Array, ""]  # of the weights before that
    volatility: Float[Array, "*p"]  # its mean
    size: Float[Array, ""]  # the particles' effective number


class ParticleStep:
    """One time step for any model, by mapping the model's own methods over the particles."""

    def __init__(self, model: Model, params: Params) -> None:
        self.model, self.params, self.scales = model, params, scales_of(model)
        self.weighing_normals = int(bool(self.scales))

    def first(self, normals: Normals) -> States:
        return jax.vmap(self.model.initial(self.params).colour, -1, -1)(self._shaped(normals))

    def move(self, particles: Particles, data: Data, normals: Normals | None) -> States:
        """The next states, or without `normals` their means."""

        def one(h: Array, data: Data, normal: Array | None) -> Array:
            move = move_of(self.model, self.params, h, data)
            return move.mean if normal is None else move.colour(normal)

        return _over(one, particles, data, None if normals is None else self._shaped(normals))

    def log_slopes(self, particles: Particles, data: Data, h: States) -> Values | float:
        """Log weights of zero, which carry the derivative of any moves to h that have none."""

        def one(before: Array, data: Data, after: Array) -> Array:
            return log_slope(move_of(self.model, self.params, before, data), after)

        return _over(one, particles, data, h) if is_steered(self.model) else 0.0

    def weigh(self, h: States, data: Data, normals: Normals) -> tuple[Values, Particles]:
        """The logs of unbiased estimates of p(y_t | h_t), with the shocks behind them."""
        noise, log_weight = None, jnp.zeros(h.shape[-1], h.dtype)
        if self.scales.needed:
            mixing = self.scales.mixing(self.params)
            unit = Particles(h, mixing.noise(log_weight))
            squares = self._observe(lambda d, y: d.standardise(y) ** 2, unit, data)
            log_scale, log_weight = mixing.propose(normals[0], squares, 1)
            noise = mixing.noise(log_scale)
        particles = Particles(h, noise)
        log_weight += self._observe(lambda d, y: d.log_prob(y), particles, data)
        both = jax.vmap(lambda own, h: with_realized(own, self.model, self.params, h, data), -1)
        return both(jnp.where(data.observed, log_weight, 0), h), particles

    def take_in(
        self, h: States, data: Data, normals: Normals, before: Values | float = 0.0
    ) -> Weighed:
        """Weigh particles by a day. `before` has any log weights that they come with."""
        log_density, particles = self.weigh(h, data, normals)
        log_weights, log_total = resampling.normalise(before + log_density)
        weights = jnp.exp(log_weights)
        volatility = weighted_mean(self.volatility(h, data), weights)
        size = resampling.effective_size(weights)
        return Weighed(particles, log_weights, log_total, volatility, size)

    def next_states(self, key: PRNGKeyArray, h: States, day: Data, candidates: int) -> States:
        """A draw of h_{t+1} from each h_t, given that day's returns.

        Where the move depends on λ_t, that is chosen by weight among so many `candidates`.
        They come from a proposal that is close to its posterior.
        """
        keys, count, size = jax.random.split(key), h.shape[-1], h[..., 0].size
        candidates = candidates if self.scales.needed else 1
        shape = size + self.weighing_normals, count * candidates
        normals = jax.random.normal(keys[0], shape, h.dtype)
        log_weights, particles = self.weigh(jnp.repeat(h, candidates, -1), day, normals[size:])
        if candidates > 1:
            best = jax.random.categorical(keys[1], log_weights.reshape(count, candidates))
            particles = jax.tree.map(
                lambda a: a[..., candidates * jnp.arange(count) + best], particles
            )
        return self.move(particles, day, normals[:size, :count])

    def cdf(self, h: States, data: Data, normals: Normals) -> tuple[Float[Array, "*p N"], Values]:
        """P(Y_t ≤ y_t | h_t, λ_t) for each series, and the log weights of the λ_t drawn."""
        noise, _, log_weight = self.scales.propose(self.params, normals)

        def below(distribution: Distribution, y: Array) -> Array:
            return distribution.cdf(y) if hasattr(distribution, "cdf") else jnp.nan * y

        return self._observe(below, Particles(h, noise), data), log_weight

    def volatility(self, h: States, data: Data) -> Float[Array, "*p N"]:
        own = volatility_on(self.model, self.params, jnp.moveaxis(h, -1, 0), data.w)
        return jnp.moveaxis(own, 0, -1)

    def _observe(self, read: Callable, particles: Particles, data: Data) -> Array:
        def one(h: Array, data: Data, _: None) -> Array:
            return read(self.model.observation(self.params, h, data), data.y)

        return _over(one, particles, data, None)

    def _shaped(self, normals: Normals) -> States:
        return normals.reshape(*self.model.state_shape, -1)


def particle_step_of(model: Model, params: Params) -> ParticleStep:
    return (family_of(model).particles or ParticleStep)(model, params)


def weighted_mean(values: Float[Array, "*p N"], weights: Values) -> Float[Array, "*p"]:
    return jnp.sum(jnp.where(weights > 0, values * weights, 0), axis=-1)


def _over(function: Callable, particles: Particles, data: Data, extra: Array | None) -> Array:
    def one(h: Array, noise: Array | None, extra: Array | None) -> Array:
        return function(h, data._replace(noise=noise), extra)

    return jax.vmap(one, -1, -1)(*particles, extra)
