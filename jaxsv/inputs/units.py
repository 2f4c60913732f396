"""The name of a series' unit, for tables and axes. It travels in `attrs["unit"]`."""

from typing import TypeVar

import numpy as np
import pandas as pd

from jaxsv.inputs.dates.labels import dates_of
from jaxsv.runtime.notices import warn

Returns = TypeVar("Returns", pd.Series, pd.DataFrame)

UNKNOWN, MONEY = "units of y", "money"
LOG_RETURNS = {"%": 0.01, "percent": 0.01, "decimal": 1.0, "fraction": 1.0, "bp": 1e-4}
PLAUSIBLE = 2e-5, 0.4  # for the median size of a log return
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


def log_return_of(unit: object, y: pd.Series | pd.DataFrame) -> float:
    """The log return that y = 1 stands for, by the unit that is given, or else by y's own."""
    own = unit_of(y)
    if (name := own if unit is None else unit) is None:
        raise ValueError(
            "To revalue positions, y must be log returns of a known unit. Give unit='%' or "
            "unit='decimal'."
        )
    if (size := LOG_RETURNS.get(str(name).lower())) is None:
        raise ValueError(f"unit must be '%', 'decimal' or 'bp' to revalue positions, not {name!r}.")
    typical = size * np.nanmedian(np.abs(y.to_numpy()[y.to_numpy() != 0]))
    if LOG_RETURNS.get(str(own).lower(), size) != size:
        warn(f"y is marked as being in {own}, and is taken to be in {name} as you asked.")
    elif not PLAUSIBLE[0] < typical < PLAUSIBLE[1]:
        warn(f"With unit={name!r}, a typical return is {100 * typical:.2g}%. Check the unit.")
    return size


def _spreads(y: pd.Series | pd.DataFrame) -> list[float]:
    return np.atleast_1d(y.std()).tolist()
