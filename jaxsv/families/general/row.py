"""The registry's row for `GeneralSV`, which users' subclasses inherit."""

from jaxtyping import Array, Float

from jaxsv.families.general.model import GeneralSV
from jaxsv.models.abilities.linear_form import System
from jaxsv.models.family import Family
from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.space import Parameter, Params
from jaxsv.priors import HalfNormal, Normal, SignedBeta


class _FirstOrder(GeneralSV):
    """The plain model, with its level as an offset."""

    def parameters(self) -> dict[str, Parameter]:
        return {
            "mu": Parameter(Interval(), Normal(0, 10)),
            "phi": Parameter(Interval(-1, 1), SignedBeta(5, 1.5)),
            "sigma": Parameter(Interval(0), HalfNormal(1)),
        }

    def system(self, params: Params, w: Float[Array, " m"]) -> System:
        return System(1.0, 0.0, params["phi"], params["sigma"] ** 2, offset=params["mu"])


GENERAL_SV = Family(
    model=GeneralSV, example=lambda: (_FirstOrder(), {"mu": -0.5, "phi": 0.9, "sigma": 0.3})
)
