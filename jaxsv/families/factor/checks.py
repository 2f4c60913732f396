"""What a factor model needs of its data."""

import numpy as np
import pandas as pd

from jaxsv.families.factor.model import FactorSV
from jaxsv.inputs.series import mentions_of
from jaxsv.inputs.values import MIN_OBSERVATIONS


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
