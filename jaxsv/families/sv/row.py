"""The registry's row for `SV`, which the generic algorithms serve."""

from jaxsv.families.sv.model import SV
from jaxsv.models.family import Family

UNIVARIATE_SV = Family(
    model=SV,
    example=lambda: (SV(leverage=True), {"mu": -0.5, "phi": 0.9, "sigma": 0.3, "rho": -0.4}),
    name="sv",
    flags={
        "leverage": "let returns move the next day's volatility",
        "errors": "the tails",
        "in_mean": "put volatility in the mean",
        "components": "autoregressions that add up to h",
        "random_walk": "make the log variance a random walk",
        "state_dependent": "let the size of h's shocks rise with h",
        "constant": "put a constant in the mean",
        "ar": "put so many lagged returns in the mean",
    },
)
