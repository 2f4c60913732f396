"""Which filter serves a model, and at what size."""

import math

from jaxsv.likelihood.filters.base import Filter
from jaxsv.likelihood.filters.factor import FactorFilter
from jaxsv.likelihood.filters.particles import ParticleFilter
from jaxsv.likelihood.filters.quadrature import QuadratureFilter
from jaxsv.models.abilities.recursive import Recursive
from jaxsv.models.base import Model
from jaxsv.models.several.factor import FactorSV

NODES = 80
FACTOR_SAMPLES = 500  # they are drawn afresh each day, and so go further than particles
SCORE_SAMPLES = 4000  # over all draws, where each of them starts from its own state


def filter_for_draws(model: Model, draws: int, days: int) -> Filter:
    """The filter that carries a chain's draws through so many days."""
    if isinstance(model, FactorSV):
        return FactorFilter(min(draws, 200), 20)
    if isinstance(model, Recursive):
        return ParticleFilter(draws, 1)
    if not model.state_shape:
        return QuadratureFilter(min(draws, 48), NODES)
    if days == 1:
        return ParticleFilter(draws, math.ceil(SCORE_SAMPLES / draws))
    return ParticleFilter(min(draws // 2, 100), 512)


def filter_for_point(model: Model, particles: int) -> Filter:
    """The filter for one value of the parameters."""
    if isinstance(model, FactorSV):
        return FactorFilter(1, min(particles, FACTOR_SAMPLES))
    if isinstance(model, Recursive):
        return ParticleFilter(1, 1)
    return ParticleFilter(1, particles) if model.state_shape else QuadratureFilter(1, 2 * NODES)
