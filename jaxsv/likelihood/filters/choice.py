"""Which filter serves a model."""

from jaxsv.likelihood.filters.base import Filter
from jaxsv.likelihood.filters.particles import ParticleFilter
from jaxsv.likelihood.filters.quadrature import QuadratureFilter
from jaxsv.models.base import Model
from jaxsv.models.registry import supplied


def filter_class(model: Model) -> type[Filter]:
    scalar = model.has_latent_path and not model.state_shape
    return supplied(model, "filter", QuadratureFilter if scalar else ParticleFilter)
