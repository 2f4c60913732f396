"""The interface of a model, and the distributions and ranges that it is written with."""

from jaxsv.models.abilities.linear_form import System
from jaxsv.models.abilities.recursive import Recursive
from jaxsv.models.abilities.vector import VectorModel
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.distributions import Certain, Gaussian, correlated, gaussian
from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.space import Parameter

__all__ = [
    "Certain",
    "Data",
    "Gaussian",
    "Interval",
    "Model",
    "Parameter",
    "Recursive",
    "System",
    "VectorModel",
    "correlated",
    "gaussian",
]
