"""A bootstrap particle filter (Gordon, Salmond and Smith, 1993), for a vector state.

A model with no latent noise, such as GARCH, needs one particle.
"""

import math
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.likelihood.filters.base import Filter, Posterior, Update
from jaxsv.likelihood.particle_step import States, particle_step_of
from jaxsv.models.abilities.realized import without_realized
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.parameters.space import Params
from jaxsv.numerics import resampling
from jaxsv.numerics.pytrees import take
from jaxsv.numerics.symmetric import matmul

# The filter is lost once the effective number of particles is below both of these.
LEAST_SHARE, LEAST_PARTICLES = 1 / 32, 50
SCORE_SAMPLES = 4000  # over all draws, where each of them starts from its own state
CANDIDATES = 4  # for the scale of the fit's last day


@dataclass(frozen=True)
class ParticleFilter(Filter[States]):
    """If every draw has a filter, it starts from its own last state; if not, from many draws'."""

    @classmethod
    def for_draws(cls, model: Model, draws: int, days: int) -> Self:
        if not model.has_latent_path:
            return cls(draws, 1)
        if days == 1:
            return cls(draws, math.ceil(SCORE_SAMPLES / draws))
        return cls(min(draws // 2, 100), 512)

    @classmethod
    def for_point(cls, model: Model, particles: int) -> Self:
        return cls(1, particles if model.has_latent_path else 1)

    def first(self, key: PRNGKeyArray, model: Model, params: Params) -> States:
        dtype = jnp.result_type(*params.values())
        normals = jax.random.normal(key, (math.prod(model.state_shape), self.size), dtype)
        return particle_step_of(model, params).first(normals)

    def start(
        self, key: PRNGKeyArray, model: Model, posterior: Posterior, recent: Data
    ) -> tuple[Params, States]:
        total = len(states := posterior.last_state)
        chosen, shared = self.chosen(total), self.count < total
        # One series' state may be a deviation from a level that is itself a parameter.
        explained = _explained(posterior) if shared and not model.observation_shape else 0 * states

        def one(key: PRNGKeyArray, params: Params, index: Array) -> States:
            others = (index + shared * (jnp.arange(self.size) * total // self.size)) % total
            h = jnp.moveaxis((states - explained)[others] + explained[index], 0, -1)
            return particle_step_of(model, params).next_states(key, h, take(recent, -1), CANDIDATES)

        draws = take(posterior.draws, chosen)
        return draws, jax.vmap(one)(jax.random.split(key, self.count), draws, chosen)

    def update(
        self, key: PRNGKeyArray, model: Model, params: Params, prediction: States, day: Data
    ) -> tuple[States, Update]:
        step, keys, h = particle_step_of(model, params), jax.random.split(key), prediction
        states = math.prod(model.state_shape)
        shape = states + step.weighing_normals, (self.size + 1) // 2
        normals = resampling.mirrored(jax.random.normal(keys[0], shape, h.dtype), self.size)
        particles, log_weights, log_total, volatility, size = step.take_in(h, day, normals[states:])
        if day.measured is not None:
            alone = step.weigh(h, without_realized(day), normals[states:])[0]
            log_total = resampling.normalise(alone)[1]
        uniform = jax.random.uniform(keys[1], dtype=h.dtype)
        survivors = resampling.resample(uniform, particles, log_weights)[0]
        lost = size < min(LEAST_SHARE * self.size, LEAST_PARTICLES)
        update = Update(log_total - math.log(self.size), volatility, lost)
        return step.move(survivors, day, normals[:states]), update

    def sample(self, key: PRNGKeyArray, prediction: States, count: int) -> tuple[Array, Array]:
        spots = jnp.arange(count) * self.size + jax.random.randint(key, (), 0, self.size)
        states = jnp.moveaxis(prediction, -1, 0)[spots // count]
        return states, jnp.full(count, 1 / count, states.dtype)


def _explained(posterior: Posterior) -> Float[Array, "draws r"]:
    """The part of each last state that a ridge regression on the parameters accounts for."""
    states = posterior.last_state
    x = jnp.column_stack([own.reshape(len(states), -1) for own in posterior.draws.values()])
    x -= x[0]  # which makes a fixed parameter exactly zero
    x = (x - x.mean(0)) / (x.std(0) + jnp.finfo(x.dtype).tiny)
    penalty = x.shape[1] * jnp.eye(x.shape[1], dtype=x.dtype)
    return matmul(x, jnp.linalg.solve(matmul(x.T, x) + penalty, matmul(x.T, states)))
