"""Which class of result a model's fit is."""

from jaxsv.models.base import Model
from jaxsv.models.registry import supplied
from jaxsv.results.fit import Fit
from jaxsv.results.multivariate import MultivariateFit


def fit_class(model: Model | type[Model]) -> type[Fit]:
    return supplied(model, "result", MultivariateFit if model.is_multivariate else Fit)
