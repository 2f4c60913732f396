"""The registry's row for `FactorSV`, which has an algorithm of its own for nearly everything."""

from jaxsv.families.factor import labelling
from jaxsv.families.factor.checks import check_assets, least_returns
from jaxsv.families.factor.covariances import FactorCovariances
from jaxsv.families.factor.filter import FactorFilter, FactorStep
from jaxsv.families.factor.fit import FactorFit
from jaxsv.families.factor.model import FactorSV, for_assets
from jaxsv.families.factor.sampler import kernel, pooling
from jaxsv.families.family import BuiltInFamily
from jaxsv.models.base import Model
from jaxsv.priors import SignedBeta
from jaxsv.samplers.sweeps.gibbs import GibbsMoves


class _NoGibbsMoves(GibbsMoves):
    def obstacle(self, model: Model) -> str:
        return "a factor model"


FACTOR_SV = BuiltInFamily(
    model=FactorSV,
    example=lambda: (
        FactorSV(factors=1, leverage=True, errors="t", constant=True),
        {"loadings": [[1.0], [0.5]], "mu": [-0.5, 0], "nu": 8.0, "constant": [0.3, -0.2]}
        | {"phi": [0.9] * 3, "sigma": [0.3] * 3, "rho": [-0.4] * 3},
    ),
    name="factor",
    flags={
        "factors": "the number of factors, such as 3",
        "shrinkage": "a normal-gamma shape for the factor loadings, such as 0.5",
        "leverage": "let returns move the next day's volatility",
        "errors": "the tails",
        "constant": "put a constant in the mean",
    },
    filter=FactorFilter,
    monitored=labelling.monitored,
    check_data=check_assets,
    result=FactorFit,
    kernel=kernel,
    working_size=kernel.working_size,
    gibbs=_NoGibbsMoves,
    particles=FactorStep,
    relabel=labelling.identified,
    pool=pooling.pooled,
    covariances=FactorCovariances,
    for_assets=for_assets,
    least_returns=least_returns,
    former_priors={"phi": SignedBeta(10, 3)},
    path_values=5_500_000,  # 44 MB
)
