"""Which class of result a model's fit is."""

from jaxsv.models.base import Model
from jaxsv.models.several.factor import FactorSV
from jaxsv.models.several.panel import Panel
from jaxsv.results.factors import FactorFit
from jaxsv.results.fit import Fit
from jaxsv.results.multivariate import MultivariateFit


def fit_class(model: Model) -> type[Fit]:
    if isinstance(model, FactorSV):
        return FactorFit
    return MultivariateFit if isinstance(model, Panel) else Fit
