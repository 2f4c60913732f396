"""Which class of result a model's fit is."""

from jaxsv.models.base import Model
from jaxsv.models.family import family_of
from jaxsv.results.fit import Fit
from jaxsv.results.multivariate import MultivariateFit


def fit_class(model: Model | type[Model]) -> type[Fit]:
    return family_of(model).result or (MultivariateFit if model.is_multivariate else Fit)
