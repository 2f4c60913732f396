"""Checks on what users give to a fit's, a forecast's or a backtest's methods."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.numerics.symmetric import positions


def as_future(x: Any, past: pd.DataFrame | None, steps: int) -> Float[np.ndarray, "steps k"]:
    """Regressors for the steps ahead, with the columns in the order of the fit's."""
    if past is None or not past.shape[1]:
        if x is not None:
            raise ValueError("The fit has no regressors, so its forecast takes no x.")
        return np.zeros((steps, 0))
    wanted = f"a row for each of the {steps} steps, and the columns {', '.join(map(str, past))}"
    if x is None:
        raise ValueError(f"The fit has regressors, so the forecast needs x, with {wanted}.")
    frame = pd.DataFrame(x)
    if set(past.columns) <= set(frame.columns):
        frame = frame[past.columns]
    elif isinstance(x, pd.DataFrame | dict):
        raise ValueError(f"x must have {wanted}, but has {', '.join(map(str, frame))}.")
    if frame.shape != (steps, past.shape[1]):
        raise ValueError(f"x must have {wanted}, but has shape {frame.shape}.")
    values = frame.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if not np.all(np.isfinite(values)):
        raise ValueError("x must hold a finite number for every step ahead.")
    return values


def as_weights(weights: Any, y: pd.Series | pd.DataFrame) -> Float[np.ndarray, " p"]:
    """A portfolio's weights, given in order or by name. An asset that is not named has none."""
    names = list(y.columns) if y.ndim == 2 else [y.name]
    if weights is None and len(names) > 1:
        raise ValueError(f"A portfolio needs weights, for {', '.join(map(str, names))}.")
    if isinstance(weights, Mapping | pd.Series):
        if unknown := [name for name in dict(weights) if name not in names]:
            raise ValueError(f"weights has {unknown[0]!r}, but the assets are {names}.")
        weights = [weights.get(name, 0) for name in names]
    values = np.atleast_1d(np.asarray(1 if weights is None else weights, float))
    if values.shape != (len(names),) or not np.all(np.isfinite(values)):
        raise ValueError(f"weights must be {len(names)} finite numbers, not {weights}.")
    return values


def as_realized(realized: Any, index: pd.Index, names: list[Any]) -> Float[np.ndarray, "n p p"]:
    """Realized covariance matrices for these dates, with NaN where there is none."""
    size, pairs = len(names), list(itertools.combinations_with_replacement(names, 2))
    if isinstance(realized, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(realized)
        if not index.isin(frame.index).any():
            raise ValueError("The realized covariances have none of the backtest's dates.")
        named = [next((n for n in (f"{a}_{b}", f"{b}_{a}") if n in frame), None) for a, b in pairs]
        realized = (frame[named] if all(named) else frame).reindex(index)
    values = np.asarray(realized, float)
    if values.shape == (len(index), size, size):
        return values
    if values.reshape(len(values), -1).shape != (len(index), len(pairs)):
        raise ValueError(
            f"The realized covariances need {len(index)} rows, and the {len(pairs)} columns "
            f"{', '.join(f'{a}_{b}' for a, b in pairs)}; they have shape {values.shape}."
        )
    return values.reshape(len(index), -1)[:, positions(size)]
