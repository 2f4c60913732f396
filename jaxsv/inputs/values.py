"""Checks on the numbers in one series."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inputs.dates.labels import show

Values = Float[np.ndarray, " n"]

MIN_OBSERVATIONS = 10
UNIT_ROOT = 60  # n (changes / spread)², which about 999 random walks in 1,000 stay under


def as_numbers(series: pd.Series, name: str, booleans: bool = False) -> pd.Series:
    """A float64 copy, with NaN for whatever marks a missing value."""
    if series.dtype.kind in "cmM" or (series.dtype.kind == "b" and not booleans):
        raise TypeError(f"{name} must hold real numbers, not {series.dtype}.")
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    numbers = pd.to_numeric(series, errors="coerce")
    values = numbers.to_numpy(float, na_value=np.nan, copy=True)
    if (
        series.dtype.kind not in "fiub"
        and (text := np.isnan(values) & series.notna().to_numpy()).any()
    ):
        remedy = "Make a category into dummies." if booleans else "Mark a missing value with NaN."
        raise TypeError(
            f"{name} must hold numbers, but has {series[text].iloc[0]!r} at "
            f"{show(series.index[text][0])}. {remedy}"
        )
    return pd.Series(values, index=series.index, name=series.name)


def check_finite(series: pd.Series, name: str) -> None:
    if (infinite := np.isinf(series.to_numpy())).any():
        raise ValueError(
            f"{name} is infinite at {show(series.index[infinite][0])}. A price of zero does that "
            "to log returns. Correct the value, or mark it as missing with NaN."
        )


def check_count(y: pd.Series | pd.DataFrame, name: str = "y") -> None:
    if (count := np.min(y.count())) < MIN_OBSERVATIONS:
        raise ValueError(
            f"{name} has {count} observed values, and a fit needs at least {MIN_OBSERVATIONS}."
        )


def check_variation(series: pd.Series, name: str) -> None:
    check_count(series, name)
    if series.min() == series.max():
        raise ValueError(f"{name} is constant (always {series.min():g}), so it has no volatility.")


def check_independent(frame: pd.DataFrame) -> None:
    whole = frame.dropna().to_numpy()
    if len(whole) > 2 * frame.shape[1]:
        sizes = np.linalg.svd(whole / frame.std().to_numpy(), compute_uv=False)
        if sizes[-1] < 1e-6 * sizes[0]:
            raise ValueError("One column of y is a combination of the others. Leave it out.")


def check_like_returns(
    series: pd.Series, name: str, has_mean: bool, lags: int, x: pd.DataFrame | None
) -> None:
    """A mean excuses a series that is never negative. Only lags or x excuse one that wanders."""
    seen = series.notna().to_numpy() & (
        True if x is None else np.isfinite(x).all(axis=1).to_numpy()
    )
    values = rest = series.to_numpy()[seen]
    if len(values) < MIN_OBSERVATIONS:
        return
    if x is not None and x.shape[1]:
        design = np.column_stack([np.ones(len(values)), x.to_numpy()[seen]])
        design /= np.maximum(np.abs(design).max(0), 1e-300)
        rest = values - design @ np.linalg.lstsq(design, values)[0]
    wanders = looks_like_prices(values) and looks_like_prices(rest)
    if wanders and (
        not lags or (values.min() > 0 and len(rest) * _roughness(rest) ** 2 < UNIT_ROOT)
    ):
        way = "subtract their mean" if lags else "give the model lags with ar="
        raise ValueError(
            f"{name} looks like prices, and the model is for returns: 100 * np.log(prices).diff(). "
            f"If you mean to model such levels, {way}. A model of your own says has_mean = True."
        )
    if values.min() >= 0 and values.max() > 0 and not has_mean:
        raise ValueError(
            f"{name} is never negative, like squared, absolute or gross returns. Give returns with "
            "their signs, or a model with a mean: constant=True, or has_mean = True in your own."
        )


def looks_like_prices(values: Values) -> bool:
    """Whether the series wanders: its changes are much smaller than its spread."""
    return _roughness(values) < 0.5


def _roughness(values: Values) -> float:
    spread = np.mean(np.abs(values - values.mean()))
    return float(np.mean(np.abs(np.diff(values))) / spread) if spread else np.inf
