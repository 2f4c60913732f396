"""The model interface, and a file for each family. These names serve to write your own."""

from jaxsv.models.base import Data, Model
from jaxsv.models.distributions import Gaussian, correlated, gaussian
from jaxsv.models.one_series.general import System
from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.space import Parameter

__all__ = ["Data", "Gaussian", "Interval", "Model", "Parameter", "System", "correlated", "gaussian"]
