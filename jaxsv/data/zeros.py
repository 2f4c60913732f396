"""Many exact zeros, under which the plain likelihood grows without bound in σ.

A few are ordinary data. Many come from rounding to a tick, or from days without a trade.
"""

import math
from typing import Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

Treatment = Literal["auto", "rounded", "missing", "keep"]
Returns = TypeVar("Returns", pd.Series, pd.DataFrame)
Values = Float[np.ndarray, " n"]

TREATMENTS = ("auto", "rounded", "missing", "keep")
MAX_SHARE = 0.02


class Zeros(NamedTuple):
    where: Bool[np.ndarray, " n"]
    centre: float  # zero, or what subtracting the mean has made of it
    tick: float
    rounded: bool  # whether the moves of a tick or two are common enough to explain them


def find_zeros(values: Values) -> Zeros | None:
    """None if there are only a few."""
    seen = values[~np.isnan(values)]
    distinct, counts = np.unique(seen, return_counts=True)
    common = distinct[counts > max(2, MAX_SHARE * len(seen))]
    if len(distinct) < 2 or not len(common):
        return None
    centre, size = common[np.argmin(np.abs(common))], np.mean(np.abs(seen))
    demeaned = abs(seen.mean()) < 1e-4 * size and abs(centre) < 0.25 * size
    if centre != 0 and not demeaned:
        return None
    count = np.sum(seen == centre)
    sizes = np.abs(seen[seen != centre] - centre)
    return Zeros(
        values == centre, centre, sizes.min(), bool(np.sum(sizes <= 2.5 * sizes.min()) >= count / 2)
    )


def treat(y: Returns, treatment: str, label: str = "y") -> tuple[Returns, list[str]]:
    """The values that the model sees, and a sentence on each series that has many zeros."""
    table, notes = y.to_numpy(copy=True).reshape(len(y), -1), []
    for index, values in enumerate(table.T):
        if (zeros := find_zeros(values)) is None:
            continue
        count = int(zeros.where.sum())
        name = f"{label}[{y.columns[index]!r}]" if y.ndim == 2 else label
        if treatment == "keep":
            outcome = "With so many, the likelihood grows without bound in sigma."
        elif treatment == "missing" or (treatment == "auto" and not zeros.rounded):
            values[zeros.where] = np.nan
            outcome = "They are taken as days without a trade, and so as missing."
        else:
            # The root mean square of a move that rounds to zero, with a sign that tells nothing.
            signs = np.where(np.arange(count) * (math.sqrt(5 + 8 * index) + 1) / 2 % 1 < 0.5, 1, -1)
            values[zeros.where] = zeros.centre + signs * zeros.tick / math.sqrt(12)
            outcome = f"They are taken as moves that were rounded to a tick of {zeros.tick:.3g}."
        notes.append(f"{name} has {count} exact zeros. {outcome} To change that, set zeros=.")
    treated = y.copy()
    treated.iloc[:] = table.reshape(y.shape)
    return treated, notes
