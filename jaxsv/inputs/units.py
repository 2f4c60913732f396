"""The name of a series' unit, for tables and axes. It travels in `attrs["unit"]`."""

from typing import TypeVar

import numpy as np
import pandas as pd

from jaxsv.inputs.dates.labels import dates_of

Returns = TypeVar("Returns", pd.Series, pd.DataFrame)

UNKNOWN = "units of y"
PERIODS = {
    "day": (1, 1),
    "week": (7, 7),
    "month": (28, 32),
    "quarter": (89, 93),
    "year": (364, 367),
}


def with_unit(y: Returns, unit: str | None) -> Returns:
    """pandas keeps `attrs` through arithmetic, so the spreads go along, to show any rescaling."""
    if unit:
        y.attrs |= {"unit": unit, "unit_spreads": _spreads(y)}
    return y


def unit_of(y: object) -> str | None:
    attrs = y.attrs if isinstance(y, pd.Series | pd.DataFrame) else {}
    if "unit_spreads" in attrs:
        kept = np.isclose(np.array(_spreads(y))[:, None], attrs["unit_spreads"], rtol=1e-9, atol=0)
        return attrs.get("unit") if kept.any(axis=1).all() else None
    return attrs.get("unit")


def unit_name(y: pd.Series | pd.DataFrame) -> str:
    """As "% per day"."""
    dates = dates_of(y.index[:500])
    dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    days = 0 if dates is None else dates.to_series().diff().median() / pd.Timedelta(days=1)
    period = next((name for name, (low, high) in PERIODS.items() if low <= days <= high), "step")
    return f"{unit_of(y) or UNKNOWN} per {period}"


def _spreads(y: pd.Series | pd.DataFrame) -> list[float]:
    return np.atleast_1d(y.std()).tolist()
