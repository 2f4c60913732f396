"""Priors that are conditional on other parameters."""

from dataclasses import dataclass

from jaxsv.numerics.pytrees import Scalar
from jaxsv.priors.base import Numeric
from jaxsv.priors.families import Normal
from jaxsv.runtime.fingerprints import is_ours


@dataclass(frozen=True)
class InterceptPrior(Numeric):
    """ω − (1 − γ) level is N(0, sd²), so that a change in units only moves `level`."""

    level: float | Scalar
    sd: float

    given = ("gamma",)

    def log_prob(self, value: Scalar, gamma: Scalar) -> Scalar:
        return Normal(0, self.sd).log_prob(value - (1 - gamma) * self.level)


def conditions_of(prior: object) -> tuple[str, ...]:
    """The other parameters that one of jaxsv's priors is conditional on."""
    return getattr(prior, "given", ()) if is_ours(prior) else ()
