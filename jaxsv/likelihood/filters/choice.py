"""Which filter serves a model."""

from jaxsv.likelihood.filters.base import Filter
from jaxsv.likelihood.filters.particles import ParticleFilter
from jaxsv.likelihood.filters.quadrature import QuadratureFilter
from jaxsv.models.base import Model
from jaxsv.models.family import family_of
from jaxsv.models.transitions import is_steered


def filter_class(model: Model) -> type[Filter]:
    scalar = model.has_latent_path and not model.state_shape and not is_steered(model)
    return family_of(model).filter or (QuadratureFilter if scalar else ParticleFilter)
