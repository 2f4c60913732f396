"""Regressors for the steps of a forecast, and the dates of those steps."""

import numpy as np
import pandas as pd

from jaxsv.inputs import regressors
from jaxsv.inputs.dates import calendars, labels
from jaxsv.inputs.dates.labels import Dates, dates_of, show


def as_future(index: pd.Index, steps: int, **pairs: tuple[object, pd.DataFrame | None]) -> tuple:
    """The steps' dates, or None; and then an array for each pair of future and past regressors.

    The first table with a date for each step decides the dates, and the others are looked up by
    them. Failing that, the calendar of the fit's `index` does.
    """
    known = None if (known := dates_of(index)) is None else known.dropna()
    frames = {name: _as_frame(*pair, steps, name) for name, pair in pairs.items()}
    dates = None
    for name, frame in frames.items():
        own = dates_of(frame.index)
        if dates is None and own is not None and not _span_steps(own, known):
            frames[name], dates = _first_rows(frame, own, known, steps, name)
    if dates is None and known is not None:
        dates = calendars.following(known, steps)
    return dates, *(_values(frame, dates, name) for name, frame in frames.items())


def _as_frame(x: object, past: pd.DataFrame | None, steps: int, name: str) -> pd.DataFrame:
    """With the fit's columns, and with any dates in order."""
    kind = regressors.KINDS[name]
    if past is None or not past.shape[1]:
        if x is not None:
            raise ValueError(f"The fit has no {kind}, so its forecast takes no {name}.")
        return pd.DataFrame(index=pd.RangeIndex(steps))
    wanted = f"a row for each of the {steps} steps, and the columns {', '.join(map(str, past))}"
    if x is None:
        raise ValueError(f"The fit has {kind}, so the forecast needs {name}, with {wanted}.")
    frame = regressors.named_like(past, x, steps, wanted, name)
    dates = dates_of(frame.index)
    if frame.shape[1] != past.shape[1] or (dates is None and len(frame) != steps):
        raise ValueError(f"{name} must have {wanted}, but has shape {frame.shape}.")
    if dates is None:
        return frame
    if dates.hasnans or not dates.is_unique:
        raise ValueError(
            f"{name} must have one row for each date ahead, but a date is missing or repeated."
        )
    return frame.set_axis(dates).sort_index()


def _span_steps(own: Dates, known: Dates | None) -> bool:
    """Whether these are periods that each hold several steps, as months do days."""
    if known is None or not isinstance(own, pd.PeriodIndex):
        return False
    return not labels.comparable(own, known)[1].is_unique


def _first_rows(
    frame: pd.DataFrame, own: Dates, known: Dates | None, steps: int, name: str
) -> tuple[pd.DataFrame, Dates | None]:
    """The rows for the steps after the fit's last date, and their dates if they can be used."""
    if known is None:
        if len(frame) != steps:
            raise ValueError(
                f"{name} must have a row for each of the {steps} steps, but has {len(frame)}."
            )
        return frame.reset_index(drop=True), own
    if (later := labels.are_later(own, known)).sum() < steps:
        raise ValueError(
            f"{name} has {later.sum()} dates after the fit's last, {show(known[-1])}, and the "
            f"forecast has {steps} steps. Give it their dates, or leave its dates out."
        )
    frame, dates = frame[later], labels.in_form_of(known, own[later])
    if not dates.is_unique:
        raise ValueError(f"{name} has two rows for {show(dates[dates.duplicated()][0])}.")
    # A table that has days which y never has, such as weekends, is read by the calendar of y.
    usual = calendars.following(known, 2 * steps + 20)
    if (spots := labels.positions(usual[:steps], own[later])).min() >= 0:
        return frame.iloc[spots].reset_index(drop=True), usual[:steps]
    _check_gaps(known, usual, dates[:steps], name)
    return frame[:steps].reset_index(drop=True), dates[:steps]


def _check_gaps(known: Dates, usual: Dates, dates: Dates, name: str) -> None:
    """Holidays put a date off by a little, but by no more than they have before."""
    if len(known) > 1:
        skipped = np.diff(known[-1:].append(usual).searchsorted(dates), prepend=0) - 1
        past = np.diff(known.asi8).astype(float)
        if skipped.max() > np.ceil(past.max() / max(np.median(past), 1)) - 0.5:
            raise ValueError(
                f"The dates of {name} leave out steps before {show(dates[skipped.argmax()])}, and "
                f"the fit's last date is {show(known[-1])}. Add those rows, or leave its dates out."
            )


def _values(frame: pd.DataFrame, dates: Dates | None, name: str) -> np.ndarray:
    if dates is not None and dates_of(frame.index) is not None:
        if ((spots := labels.positions(dates, frame.index)) < 0).any():
            raise ValueError(
                f"{name} has no row for {show(dates[spots.argmin()])}, which is a step of the "
                "forecast."
            )
        frame = frame.iloc[spots]
    try:
        numbers = regressors.as_numbers(frame, name).to_numpy()
    except TypeError as error:
        raise ValueError(str(error)) from None
    if not np.all(np.isfinite(numbers)):
        raise ValueError(f"{name} must hold a finite number for every step ahead.")
    return numbers
