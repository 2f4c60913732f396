"""A model that restates another one, for an algorithm's own use."""

from dataclasses import dataclass

from jaxsv.models.base import Model
from jaxsv.models.parameters import Parameter, ParameterSpace


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Wrapped(Model):
    """It has the parameters and the priors of `inner`."""

    inner: Model

    def parameters(self) -> dict[str, Parameter]:
        return self.inner.parameters()

    def space(self) -> ParameterSpace:
        return self.inner.space()
