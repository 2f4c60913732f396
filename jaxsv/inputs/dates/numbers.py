"""Dates written as numbers."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inputs.dates.cells import YEARS

Numbers = Float[np.ndarray, " n"]

SERIAL_DAYS = (10_000, 80_000)  # a spreadsheet's, from 1927 to 2119
EPOCH_SECONDS = (3e8, 5e9)  # from 1979 to 2128


def from_digits(values: Numbers) -> np.ndarray | None:
    """202401, 20240131, or the same with the hour, the minute and the second."""
    if (
        not len(values)
        or not 1e5 <= values[0] < 1e14
        or len(str(int(values[0]))) % 2
        or np.any(np.floor(values) != values)
    ):
        return None
    width = len(str(int(values[0])))
    if not np.all((values >= 10 ** (width - 1)) & (values < 10**width)):
        return None
    whole = values.astype(np.int64) * 10 ** (14 - width) + (10**6 if width == 6 else 0)
    return from_parts(whole // 10**10, *(whole // 10**power % 100 for power in (8, 6, 4, 2, 0)))


def from_parts(
    year: np.ndarray,
    month: np.ndarray | int = 1,
    day: np.ndarray | int = 1,
    hour: np.ndarray | int = 0,
    minute: np.ndarray | int = 0,
    second: np.ndarray | int = 0,
) -> np.ndarray | None:
    """None unless every one is a date."""
    limits = ((year, YEARS[0], YEARS[-1]), (month, 1, 12), (day, 1, 31), (hour, 0, 24))
    for part, low, high in (*limits, (minute, 0, 59), (np.floor(second), 0, 60)):
        if not np.all((part >= low) & (part <= high) & (part % 1 == 0)):
            return None
    starts = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    days = starts.astype("datetime64[D]") + np.asarray(day - 1, np.int64).astype("timedelta64[D]")
    if np.any(days.astype("datetime64[M]") != starts):
        return None
    return days + np.round(1e6 * (3600 * hour + 60 * minute + second)).astype("timedelta64[us]")


def from_epoch(values: Numbers, earliest: float = EPOCH_SECONDS[0]) -> np.ndarray | None:
    """Unix time, in seconds or any finer unit, which the latest date tells."""
    first, last = values.min(), values.max()
    for scale in (1, 1e3, 1e6, 1e9):
        if EPOCH_SECONDS[0] <= last / scale <= EPOCH_SECONDS[1] and first / scale >= earliest:
            return np.round(values * (1e6 / scale)).astype(np.int64).view("datetime64[us]")
    return None


def from_serial(values: Numbers) -> np.ndarray | None:
    """A spreadsheet's count of days, to the second."""
    if not SERIAL_DAYS[0] <= values.min() <= values.max() <= SERIAL_DAYS[1]:
        return None
    return np.datetime64("1899-12-30", "us") + np.round(values * 86400).astype("timedelta64[s]")


def from_years(values: Numbers) -> np.ndarray | None:
    """2024; 2024.01 to 2024.12; 2024.1 to 2024.4; or a year and its fraction, as in R's `ts`."""
    years, parts = np.floor(values), values % 1
    if not YEARS[0] <= years.min() <= years.max() <= YEARS[-1]:
        return None
    for count, scale, first in ((4, 10, 1), (12, 100, 1), (12, 12, 0)):
        steps = np.round(parts * scale)
        close = np.abs(parts * scale - steps) < (1e-6 if first else 0.07)
        if np.all(close & (steps >= first) & (steps < count + first)):
            return from_parts(years, (steps - first) * 12 // count + 1)
    starts = pd.to_datetime(years.astype(int).astype(str), format="%Y").as_unit("us")
    seconds = np.round(parts * (365 + starts.is_leap_year) * 86400)
    return starts.to_numpy() + seconds.astype("timedelta64[s]")
