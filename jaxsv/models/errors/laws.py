"""The laws that `errors=` names."""

from typing import Literal

from jaxsv.models.errors.integrated_t import StudentErrors
from jaxsv.models.errors.johnson import JohnsonErrors
from jaxsv.models.errors.law import ErrorLaw
from jaxsv.models.errors.mixing import LogNormalMixing, Mixing
from jaxsv.models.errors.skew_t import SkewErrors
from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.space import Parameter, Params
from jaxsv.priors import RootGamma


class LogNormalErrors(ErrorLaw):
    """log λ_t ~ N(−τ²/2, τ²)."""

    has_scales = True
    has_closed_form = False

    def parameters(self) -> dict[str, Parameter]:
        return {"tau": Parameter(Interval(0), RootGamma(1, 1))}

    def guess(self) -> dict[str, float]:
        return {"tau": 0.4}

    def mixing(self, params: Params) -> Mixing:
        return LogNormalMixing(params["tau"])


Errors = Literal["normal", "t", "lognormal", "skew_t", "johnson"]
LAWS: dict[str, ErrorLaw] = {
    "normal": ErrorLaw(),
    "t": StudentErrors(),
    "lognormal": LogNormalErrors(),
    "skew_t": SkewErrors(),
    "johnson": JohnsonErrors(),
}
