"""Checks on a user's series, made before anything compiles."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.models.base import Model
from jaxsv.models.panel import Panel

MIN_OBSERVATIONS = 10


def as_series_for(model: Model, y: Any, has_regressors: bool) -> pd.Series | pd.DataFrame:
    if has_regressors and isinstance(model, Panel):
        raise ValueError(f"{model} takes no regressors.")
    return (
        as_panel(y) if isinstance(model, Panel) else as_returns(y, has_regressors or model.has_mean)
    )


def as_returns(y: Any, has_mean: bool = False, name: str = "y") -> pd.Series:
    """A float64 copy of `y` with its labels, or an error that says what is wrong with it.

    If the model has a mean, y need not look like returns.
    """
    return _checked(_as_series(y), name, has_mean)


def as_panel(y: Any) -> pd.DataFrame:
    """The same for several assets, with a column each."""
    if isinstance(y, str):
        _as_series(y)
    if not isinstance(y, pd.DataFrame | dict) and np.ndim(y) not in (1, 2):
        raise ValueError(f"y must have a column for each asset, but has shape {np.shape(y)}.")
    frame = pd.DataFrame(y)
    if not frame.columns.astype(str).is_unique or not frame.shape[1]:
        raise ValueError(f"y needs columns with distinct names, not {list(frame.columns)}.")
    if frame.shape[1] > len(frame):
        raise ValueError(
            f"y has {frame.shape[1]} columns but {len(frame)} rows. Assets go in columns."
        )
    frame = frame.set_axis(frame.columns.to_flat_index(), axis=1)
    checked = [_checked(column, f"y[{name!r}]", False).to_numpy() for name, column in frame.items()]
    frame = pd.DataFrame(np.column_stack(checked), frame.index, frame.columns)
    whole = frame.dropna().to_numpy()
    if len(whole) > 2 * frame.shape[1]:
        sizes = np.linalg.svd(whole / frame.std().to_numpy(), compute_uv=False)
        if sizes[-1] < 1e-6 * sizes[0]:
            raise ValueError("One column of y is a combination of the others. Leave it out.")
    return frame


def _checked(series: pd.Series, name: str, has_mean: bool) -> pd.Series:
    series = _as_numbers(series, name)
    seen = series.dropna()
    if np.isinf(seen).any():
        raise ValueError(
            f"{name} is infinite at {seen.index[np.isinf(seen)][0]}. A price of zero does that to "
            "log returns. Correct the value, or mark it as missing with NaN."
        )
    check_count(series, name)
    if seen.nunique() == 1:
        raise ValueError(f"{name} is constant (always {seen.iloc[0]:g}), so it has no volatility.")
    if isinstance(series.index, pd.DatetimeIndex | pd.PeriodIndex):
        _check_order(series.index)
    for doubt in _doubts(seen.to_numpy(), has_mean):
        warnings.warn(f"{name} {doubt}", UserWarning, stacklevel=5)
    return series


def check_count(y: pd.Series | pd.DataFrame, name: str = "y") -> None:
    if (count := np.min(y.count())) < MIN_OBSERVATIONS:
        raise ValueError(
            f"{name} has {count} observed values, and a fit needs at least {MIN_OBSERVATIONS}."
        )


def as_regressors(x: Any, y: pd.Series) -> pd.DataFrame:
    """A float64 copy of `x` with the dates of `y`, or an error that says what is wrong with it."""
    frame = pd.DataFrame(x)
    if not isinstance(x, pd.DataFrame | dict) and getattr(x, "name", None) is None:
        frame.columns = [f"x{index}" for index in range(frame.shape[1])]
    if len(frame) != len(y):
        raise ValueError(f"x has {len(frame)} rows, and y has {len(y)}.")
    labelled = not any(index.equals(pd.RangeIndex(len(y))) for index in (frame.index, y.index))
    if labelled and not frame.index.equals(y.index):
        raise ValueError("x and y have different dates. Line them up, as with x.reindex(y.index).")
    columns = [_as_numbers(column, "x").set_axis(y.index) for _, column in frame.items()]
    for column in columns:
        if (bad := (~np.isfinite(column) & y.notna()).to_numpy()).any():
            raise ValueError(
                f"x is not finite in column {column.name!r} at {y.index[bad][0]}. "
                "Correct it, or mark y as missing there."
            )
    return pd.concat(columns, axis=1) if columns else frame


def check_design(design: Float[np.ndarray, "observed k"], coefficients: int) -> None:
    """`design` holds the lags and regressors of the steps that count as observed."""
    if len(design) < MIN_OBSERVATIONS + coefficients:
        raise ValueError(
            f"Only {len(design)} observations have all of their lags and regressors, and "
            f"{coefficients} coefficients need at least {MIN_OBSERVATIONS + coefficients}."
        )
    full = np.column_stack([np.ones((len(design), coefficients - design.shape[1])), design])
    if np.linalg.matrix_rank(full / np.maximum(np.abs(full).max(0), 1e-300)) < coefficients:
        message = "The regressors are collinear, so only the prior tells their coefficients apart."
        warnings.warn(message, UserWarning, stacklevel=3)


def looks_like_prices(values: Float[np.ndarray, " n"]) -> bool:
    """Whether the series wanders: its changes are much smaller than its spread."""
    return bool(np.mean(np.abs(np.diff(values))) < 0.5 * np.mean(np.abs(values - values.mean())))


def _as_series(y: Any) -> pd.Series:
    if isinstance(y, pd.DataFrame):
        if y.shape[1] != 1:
            raise ValueError(
                f"y has {y.shape[1]} columns, and this model takes one series. "
                f"Pick one of {', '.join(map(str, y.columns))}, or fit them all with MESV or MSV."
            )
        return y.iloc[:, 0]
    if isinstance(y, pd.Series):
        return y
    if isinstance(y, str):
        raise TypeError(f"y must hold numbers. To read a file, use jaxsv.read_returns({y!r}).")
    values = (
        np.ma.filled(y.astype(float), np.nan) if isinstance(y, np.ma.MaskedArray) else np.asarray(y)
    )
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(f"y must be one series, of shape (n,), but has shape {values.shape}.")
    return pd.Series(values)


def _as_numbers(series: pd.Series, name: str = "y") -> pd.Series:
    if series.dtype.kind in "bcmM":
        raise TypeError(f"{name} must hold real numbers, not {series.dtype}.")
    numbers = pd.to_numeric(series, errors="coerce")
    if (text := (numbers.isna() & series.notna()).to_numpy()).any():
        raise TypeError(
            f"{name} must hold numbers, but has {series[text].iloc[0]!r} at "
            f"{series.index[text][0]}. Mark a missing value with NaN."
        )
    values = numbers.to_numpy(float, na_value=np.nan, copy=True)
    return pd.Series(values, index=series.index, name=series.name)


def _check_order(dates: pd.Index) -> None:
    if not dates.is_monotonic_increasing:
        raise ValueError("The dates of y must run from oldest to newest. Use y.sort_index().")


def _doubts(values: Float[np.ndarray, " n"], has_mean: bool) -> list[str]:
    doubts, unsigned = [], values.min() >= 0 and not has_mean
    if unsigned and looks_like_prices(values):
        doubts.append(
            "looks like prices, and the model is for returns: 100 * np.log(prices).diff()."
        )
    elif unsigned:
        doubts.append(
            "is never negative, like squared, absolute or gross returns. "
            "The model is for returns with their signs."
        )
    return doubts
