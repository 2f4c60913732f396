"""A realized variance beside the returns: its dates, its signs and its units."""

import numpy as np
import pandas as pd

from jaxsv.inputs import regressors, values
from jaxsv.inputs.containers import as_frame, is_scalar
from jaxsv.inputs.dates.labels import show
from jaxsv.runtime.notices import warn

LOG_SQUARE_MEAN = -1.27  # of a standard normal
SIZE_LIMIT = 8  # nights, heavy tails and noise leave a true realized variance well within it
SLOPE_LIMIT = 1.4  # of log y² on log r, which is 1 for a variance and 2 for a volatility
# A value is next to nothing if it is below this share of the median, and this far out in its logs.
LEAST_SHARE, MOST_DEVIATIONS = 1e-3, 5
PLAIN_SLOPE = 1.6  # a volatility has 2, and years of a stock's ranges have up to 1.56
TRADING_DAYS = 252
NEW_LIMIT = 30  # by which new values may differ from recent ones, unless the returns do too
RECENT = 5
MOST_DEPENDENCE = 0.27  # realized variances have up to 0.26, and ranges from 0.39
WANTED = "It should be each day's variance, in the units of y²."


def as_past(realized: object, y: pd.Series, strict: bool = True) -> pd.Series:
    """A float64 series with the rows of y. A day that it lacks is missing."""
    _check_not_squares(series := as_days_of(realized, y), y)
    series = _without_patches(series, series)
    if (shared := (series.notna() & y.notna()).sum()) < values.MIN_OBSERVATIONS and strict:
        raise ValueError(
            f"realized has a value on {shared} of the days of y, and a fit needs at least "
            f"{values.MIN_OBSERVATIONS}. Check its dates."
        )
    if shared >= values.MIN_OBSERVATIONS:
        values.check_variation(series, "realized")
        _check_not_volatility(series, y)
    return series


def as_more(
    realized: object, past: pd.Series | None, y: pd.Series, past_y: pd.Series
) -> pd.Series | None:
    """For new days."""
    if past is None:
        if realized is not None:
            raise ValueError("The fit has no realized variance, so its update takes none.")
        return None
    if realized is None:
        raise ValueError("The update needs realized=, with NaN for any day that has none.")
    series = as_days_of([realized] if is_scalar(realized) else realized, y)
    # One value that is next to nothing is a patched zero, and several alone are in other units.
    patches = _are_patches(series, past)
    judged = series if patches.sum() == series.count() > 1 else series.mask(patches)
    logs, new = np.log(past.dropna()), np.log(judged).mean()
    usual = [logs.mean(), logs.iloc[-RECENT:].mean()]
    shown = np.log(past.mean() * max(np.nan_to_num((y**2).mean() / (past_y**2).mean()), 1e-300))
    if new > max(*usual, shown) + np.log(NEW_LIMIT) or new < min(usual) - np.log(NEW_LIMIT):
        raise ValueError(
            f"The new realized variances are {np.exp(new - usual[0]):.2g} times the fit's. Give "
            "them in its units, or mark them as missing with NaN."
        )
    return _without_patches(series, past).rename(past.name)


def check_independent(realized: pd.Series, y: pd.Series) -> None:
    """Refuse a measurement that plainly depends on its day's return, beyond their common level."""
    correlation, days = dependence(realized, y)
    if correlation - 2 / np.sqrt(max(days, 1)) > MOST_DEPENDENCE:
        raise ValueError(
            f"realized rises with the size of its own day's return (a correlation of "
            f"{correlation:.2f}), as a range does. Taken as independent of it, it would make the "
            "forecasts worse. Use SV(realized='range')."
        )


def dependence(realized: pd.Series, y: pd.Series) -> tuple[float, int]:
    """A rank correlation of the two, each over the level of the days around; and their number."""
    logs = np.log(realized).dropna()
    level = (logs.rolling(5, center=True).sum() - logs) / 4
    sizes = (y - y.median()).abs()[realized.notna()] * np.exp(-level / 2)
    ranks = pd.DataFrame({0: (logs - level).to_numpy(), 1: sizes.to_numpy()}).dropna().rank()
    return float(ranks.corr().iloc[0, 1]), len(ranks)


def as_days_of(realized: object, y: pd.Series) -> pd.Series:
    frame = as_frame(realized, "realized")
    if frame.shape[1] != 1:
        raise ValueError(f"realized must be one series, but has {frame.shape[1]} columns.")
    numbers = values.as_numbers(frame.iloc[:, 0], "realized").to_frame()
    series = regressors.lined_up(numbers, y, "realized", gaps=True).iloc[:, 0].set_axis(y.index)
    if numbers.notna().any(axis=None) and series.isna().all():
        raise ValueError("realized has a value on none of the dates of y.")
    for bad, what, remedy in (
        (series < 0, "negative", "Give the variance itself, and not its logarithm or a return."),
        (series == 0, "zero", "If nothing was measured, mark the day as missing with NaN."),
        (np.isinf(series), "infinite", "Correct it, or mark the day as missing with NaN."),
    ):
        if bad.any():
            raise ValueError(f"realized is {what} at {show(series.index[bad][0])}. {remedy}")
    return series


def _are_patches(series: pd.Series, usual: pd.Series) -> pd.Series:
    logs = np.log(usual)
    spread = 1.48 * (logs - logs.median()).abs().median()
    return np.log(series) < logs.median() - max(-np.log(LEAST_SHARE), MOST_DEVIATIONS * spread)


def _without_patches(series: pd.Series, usual: pd.Series) -> pd.Series:
    """Values such as 1e-12, which stand for a zero, become missing."""
    if not (tiny := _are_patches(series, usual)).any():
        return series
    warn(
        f"realized is next to nothing on {tiny.sum():,} of its days, first "
        f"{series[tiny].iloc[0]:.2g} at {show(series.index[tiny][0])}, against a usual "
        f"{usual.median():.2g}. Those days are taken as not measured. Mark them with NaN, "
        "or check their units."
    )
    return series.mask(tiny)


def _check_not_squares(realized: pd.Series, y: pd.Series) -> None:
    both = (realized.notna() & y.notna()).to_numpy()
    own, sizes = realized.to_numpy()[both], np.abs(y.to_numpy()[both])
    if len(own) < values.MIN_OBSERVATIONS or not (np.ptp(own) and np.ptp(sizes)):
        return
    if max(np.corrcoef(own, sizes**power)[0, 1] for power in (1, 2)) > 0.999:
        raise ValueError(f"realized is the square or the size of y itself. {WANTED}")


def _check_not_volatility(realized: pd.Series, y: pd.Series) -> None:
    """Any other unit, such as a year's variance, only moves ξ."""
    moves = (y - y.mean()).to_numpy()
    both = realized.notna().to_numpy() & (np.abs(moves) > 0)
    logs, squares = np.log(realized.to_numpy()[both]), np.log(moves[both] ** 2) - LOG_SQUARE_MEAN
    if len(logs) < values.MIN_OBSERVATIONS or not (logs.std() and squares.std()):
        return
    slope, error = _slope(_as_its_neighbours_have_it(logs), squares)
    gap, gap_if_squared = (np.mean(power * logs - squares) for power in (1, 2))
    off = abs(gap) > np.log(SIZE_LIMIT)
    squared_fits = np.abs(gap_if_squared - np.log([1, TRADING_DAYS])).min() < np.log(3)
    if (slope > PLAIN_SLOPE and slope - 1 > 4.5 * error) or (
        off and squared_fits and slope > SLOPE_LIMIT - 2 * error
    ):
        raise ValueError(f"realized looks like a volatility. {WANTED} Square it.")


def _as_its_neighbours_have_it(logs: np.ndarray) -> np.ndarray:
    """Fitted on the days around, since a range also rises with its own day's shock."""
    centred = logs - logs.mean()
    around = np.convolve(centred, [1, 1, 1, 1, 0, 1, 1, 1, 1], "same")
    return around * (around @ centred) / (around @ around)


def _slope(logs: np.ndarray, squares: np.ndarray) -> tuple[float, float]:
    """With its error. It fits the mean of |y|, which is less noisy than a line through log y²."""
    design = np.column_stack([np.ones_like(logs), logs - logs.mean()])
    line = np.linalg.lstsq(design, squares)[0]
    for _ in range(8):
        misses = 2 * np.expm1(np.minimum((squares - design @ line) / 2, 2))
        line += np.linalg.lstsq(design, misses)[0]
    return line[1], misses.std() / np.linalg.norm(design[:, 1])
