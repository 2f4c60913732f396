"""The name of a series' unit, for tables and axes. It travels in `attrs["unit"]`."""

from typing import TypeVar

import numpy as np
import pandas as pd

from jaxsv.inputs.dates.labels import dates_of

Returns = TypeVar("Returns", pd.Series, pd.DataFrame)

UNKNOWN, MONEY = "units of y", "money"
LOG_RETURNS = {"%": 0.01, "percent": 0.01, "decimal": 1.0, "fraction": 1.0, "bp": 1e-4}
PLAUSIBLE = 3e-4, 0.1  # for the median size of a day's log return
LARGEST = 0.5  # the same, for a step of any length
FEWEST_TO_JUDGE = 20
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
    size = LOG_RETURNS.get(str(attrs.get("unit")).lower())
    return None if size and _contradiction(size, y) else attrs.get("unit")


def unit_name(y: pd.Series | pd.DataFrame) -> str:
    """As "% per day"."""
    days = _step_in_days(y)
    period = next((name for name, (low, high) in PERIODS.items() if low <= days <= high), "step")
    return f"{unit_of(y) or UNKNOWN} per {period}"


def log_return_of(unit: object, y: pd.Series | pd.DataFrame) -> float:
    """The log return that y = 1 stands for, by the unit that is given, or else by y's own."""
    own = unit_of(y)
    if (name := own if unit is None else unit) is None:
        raise ValueError(
            "For money or percentages, y must be log returns of a known unit. Give unit='%' or "
            "unit='decimal'."
        )
    if (size := LOG_RETURNS.get(str(name).lower())) is None:
        raise ValueError(f"unit must be '%', 'decimal' or 'bp' to revalue positions, not {name!r}.")
    if (marked := LOG_RETURNS.get(str(own).lower())) not in (None, size):
        raise ValueError(f"y is in {own}, and not in {name}. Leave out unit=.")
    if marked is None and (typical := _contradiction(size, y)):
        small = " If that is right, give the returns as decimals." * (typical < PLAUSIBLE[0])
        raise ValueError(
            f"With unit={name!r}, a typical return would be {100 * typical:.2g}%. Give the unit "
            f"that y is in.{small}"
        )
    return size


def _contradiction(size: float, y: pd.Series | pd.DataFrame) -> float | None:
    """The typical log return, if this unit makes it so odd that another unit is likelier."""
    sizes = np.abs(pd.DataFrame(y).select_dtypes("number").to_numpy(float, na_value=np.nan))
    if len(sizes := sizes[sizes > 0]) < FEWEST_TO_JUDGE:
        return None
    typical, scale = size * float(np.median(sizes)), (_step_in_days(y) or 1) ** 0.5
    too_small = typical < PLAUSIBLE[0] * scale and size < 1
    return typical if too_small or typical > min(PLAUSIBLE[1] * scale, LARGEST) else None


def _step_in_days(y: pd.Series | pd.DataFrame) -> float:
    """Zero if y has no dates."""
    dates = dates_of(y.index[:500])
    dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    if dates is None or len(dates) < 2:
        return 0
    return abs(dates.to_series().diff().median() / pd.Timedelta(days=1))


def _spreads(y: pd.Series | pd.DataFrame) -> list[float]:
    """A lone value has none, so its own size stands in."""
    lone = np.nan_to_num(np.atleast_1d(y.abs().max()))
    return np.where(np.atleast_1d(y.count()) > 1, np.atleast_1d(y.std()), lone).tolist()
