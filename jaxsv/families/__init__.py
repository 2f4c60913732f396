"""The registry of model families, and what it takes to add one from outside jaxsv."""

from jaxsv.families.factor.row import FACTOR_SV
from jaxsv.families.garch.rows import GARCH_ROWS
from jaxsv.families.general.row import GENERAL_SV
from jaxsv.families.matrix_exponential.rows import MATRIX_EXPONENTIAL_ROWS
from jaxsv.families.registration import register
from jaxsv.families.sv.row import UNIVARIATE_SV
from jaxsv.likelihood.filters.base import Filter
from jaxsv.models.family import Family

__all__ = ["Family", "Filter", "register"]

for _row in (UNIVARIATE_SV, GENERAL_SV, *MATRIX_EXPONENTIAL_ROWS, FACTOR_SV, *GARCH_ROWS):
    register(_row)
