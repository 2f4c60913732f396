"""The registry's row for `FactorSV`, which has an algorithm of its own for nearly everything."""

import numpy as np
import pandas as pd

from jaxsv.families.factor import labelling
from jaxsv.families.factor.covariances import FactorCovariances
from jaxsv.families.factor.filter import FactorFilter, FactorStep
from jaxsv.families.factor.fit import FactorFit
from jaxsv.families.factor.model import FactorSV, for_assets
from jaxsv.families.factor.sampler import kernel, pooling
from jaxsv.inputs.series import mentions_of
from jaxsv.inputs.values import MIN_OBSERVATIONS
from jaxsv.models.base import Model
from jaxsv.models.family import BuiltInFamily
from jaxsv.priors import SignedBeta
from jaxsv.samplers.sweeps.gibbs import GibbsMoves


def least_returns(model: FactorSV) -> int:
    return MIN_OBSERVATIONS + 5 * model.factors


def check_assets(model: FactorSV, frame: pd.DataFrame) -> None:
    """Pair by pair, since hundreds of assets may have few days in common."""
    factors, names = model.factors, mentions_of(frame)
    seen, least = frame.notna().to_numpy(float), least_returns(model)
    if (counts := seen.sum(0)).min() < least:
        raise ValueError(
            f"{names[counts.argmin()]} has {counts.min():.0f} observed values, and with "
            f"factors={factors} an asset needs at least {least}. Leave it out."
        )
    values = np.nan_to_num((frame / frame.std()).to_numpy())
    squares, moves = (values**2).T @ seen, (values != 0).astype(float)
    same = (values.T @ values) ** 2 > (1 - 1e-10) * squares * squares.T
    for i, j in np.argwhere(np.triu(same & (moves.T @ moves >= MIN_OBSERVATIONS), 1)):
        raise ValueError(
            f"{names[j]} repeats {names[i]}, or is a multiple of it, so neither would have any "
            "noise of its own. Leave one out."
        )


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
    behind_forecasts=labelling.last_covariances,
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
