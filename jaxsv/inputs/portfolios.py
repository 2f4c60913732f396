"""A portfolio's weights and realized covariances, by the names and dates of the assets."""

import itertools
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inputs.containers import as_frame, is_numbered
from jaxsv.inputs.dates import labels
from jaxsv.inputs.series import names_of
from jaxsv.numerics.symmetric import positions
from jaxsv.runtime.notices import warn


def as_weights(weights: object, y: pd.Series | pd.DataFrame) -> Float[np.ndarray, " p"]:
    """A portfolio's weights, given in order or by name. An asset that is not named has none."""
    names = names_of(y)
    if weights is None and len(names) > 1:
        raise ValueError(f"A portfolio needs weights, for {', '.join(map(str, names))}.")
    if hasattr(weights, "columns") or hasattr(weights, "coords"):  # a row or a column of a table
        table = as_frame(weights, "weights")
        table = table.T if len(table) == 1 else table
        if table.shape[1] == 1:
            weights = table.iloc[:, 0].to_numpy() if is_numbered(table.index) else table.iloc[:, 0]
    if isinstance(weights, Mapping | pd.Series):
        if unknown := [name for name in dict(weights) if name not in names]:
            raise ValueError(f"weights has {unknown[0]!r}, but the assets are {names}.")
        weights = [weights.get(name, 0) for name in names]
    values = np.atleast_1d(np.asarray(1 if weights is None else weights, float))
    if values.shape != (len(names),) or not np.all(np.isfinite(values)):
        raise ValueError(f"weights must be {len(names)} finite numbers, not {weights}.")
    return values


def as_realized(
    realized: object, index: pd.Index, names: list[Hashable]
) -> Float[np.ndarray, "n p p"]:
    """Realized covariance matrices for these dates, with NaN where there is none."""
    size, pairs = len(names), list(itertools.combinations_with_replacement(names, 2))
    if not isinstance(realized, list | tuple) and getattr(realized, "ndim", 2) <= 2:
        frame = as_frame(realized, "realized")
        named = [next((n for n in (f"{a}_{b}", f"{b}_{a}") if n in frame), None) for a, b in pairs]
        if any(named) and not all(named):
            absent = "_".join(map(str, pairs[named.index(None)]))
            warn(f"The realized covariances have no {absent}, so they are taken in vech order.")
        frame = frame[named] if all(named) else frame
        if isinstance(realized, pd.Series | pd.DataFrame) or not is_numbered(frame.index):
            try:
                spots = labels.positions(index, frame.index)
            except ValueError as error:
                raise ValueError(f"The table of realized covariances {error}.") from None
            if (spots < 0).all():
                raise ValueError("The realized covariances have none of the backtest's dates.")
            frame = frame.iloc[spots].mul(np.where(spots < 0, np.nan, 1), axis=0)
        realized = frame
    values = np.asarray(realized, float)
    if values.shape == (len(index), size, size):
        return values
    if values.reshape(len(values), -1).shape != (len(index), len(pairs)):
        raise ValueError(
            f"The realized covariances need {len(index)} rows, and the {len(pairs)} columns "
            f"{', '.join(f'{a}_{b}' for a, b in pairs)}; they have shape {values.shape}."
        )
    return values.reshape(len(index), -1)[:, positions(size)]
