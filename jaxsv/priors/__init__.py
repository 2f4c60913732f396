"""Prior distributions, each a normalised density of the parameter that it is given for.

Any other object with a `log_prob` that JAX can trace, such as a NumPyro distribution, will do too.
"""

from jaxsv.priors.base import Fixed, Prior
from jaxsv.priors.families import (
    Exponential,
    Gamma,
    HalfNormal,
    Normal,
    RootGamma,
    RootInverseGamma,
    SignedBeta,
)
from jaxsv.priors.shocks import NormalWishart, Wishart
from jaxsv.priors.shrinkage import NormalGamma

__all__ = [
    "Exponential",
    "Fixed",
    "Gamma",
    "HalfNormal",
    "Normal",
    "NormalGamma",
    "NormalWishart",
    "Prior",
    "RootGamma",
    "RootInverseGamma",
    "SignedBeta",
    "Wishart",
]
