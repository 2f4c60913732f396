"""The dates that are likely to follow some dates."""

import numpy as np
import pandas as pd

from jaxsv.inputs.dates.labels import DAY, Dates

RECENT = 200 * DAY  # a market may change its week or its hours
REGULAR = 0.4  # of the commonest weekday's count, or time's; a rarer one is a special session


def following(dates: Dates, steps: int) -> Dates:
    """By months, weekdays or a trading day's times, as the past went. Holidays are not foreseen."""
    if isinstance(dates, pd.PeriodIndex):
        if dates.freqstr == "D":
            return following(dates.to_timestamp(), steps).to_period("D")
        stride = max(int(np.median(np.diff(dates.asi8))), 1) if len(dates) > 1 else 1
        ordinals = dates.asi8[-1] + stride * np.arange(1, steps + 1)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=dates.freq)
    if dates.freq is not None:
        return pd.date_range(dates[-1], periods=steps + 1, freq=dates.freq)[1:]
    return _after(dates, dates[-1], steps)


def between(
    dates: pd.DatetimeIndex, starts: pd.DatetimeIndex, ends: pd.DatetimeIndex
) -> pd.DatetimeIndex:
    """The steps that the calendar of these dates has inside some gaps."""
    gap, parts = dates.to_series().diff().median(), []
    sample = dates[dates > dates[-1] - max(RECENT, 50 * gap)]
    sample = sample if len(sample) > 50 else dates
    for start, end in zip(starts, ends, strict=True):
        steps = _after(sample, start, int(1.2 * (end - start) / gap) + 1)
        parts.append(steps[steps < end - gap / 2])
    return dates[:0].append(parts)


def _after(dates: pd.DatetimeIndex, start: pd.Timestamp, steps: int) -> pd.DatetimeIndex:
    local = dates.tz_localize(None).unique()
    gap = local.to_series().diff().median() if len(local) > 1 else DAY
    ahead = (_by_months if gap >= 27 * DAY else _by_days)(
        local, gap, start.tz_localize(None), steps
    )
    return ahead.tz_localize(dates.tz, np.ones(steps, bool), "shift_forward")


def _by_months(
    dates: pd.DatetimeIndex, gap: pd.Timedelta, start: pd.Timestamp, steps: int
) -> pd.DatetimeIndex:
    months = round(gap / DAY / 30.44)
    if abs(gap / DAY - 30.44 * months) > 2 + 0.1 * months:  # such as every four weeks
        return pd.date_range(start, periods=steps + 1, freq=gap)[1:]
    ahead = pd.DatetimeIndex(
        [start + pd.DateOffset(months=months * k) for k in range(1, steps + 1)]
    )
    weekdays = len(dates) > 6 and (dates.day_of_week < 5).mean() > 0.9
    if np.median(dates.days_in_month - dates.day) < 3 and dates.day.nunique() > 1:
        ahead += pd.offsets.MonthEnd(0)
        return ahead.map(pd.offsets.BDay().rollback) if weekdays else ahead
    if np.median(dates.day) < 4 and dates.day.nunique() > 1:
        ahead -= (ahead.day - 1) * DAY
        return ahead.map(pd.offsets.BDay().rollforward) if weekdays else ahead
    return ahead


def _by_days(
    dates: pd.DatetimeIndex, gap: pd.Timedelta, start: pd.Timestamp, steps: int
) -> pd.DatetimeIndex:
    recent = dates[dates > dates[-1] - RECENT]
    dates = recent if recent.normalize().nunique() > 50 else dates
    days = dates.normalize()
    short = days[-1] - days[0] < 7 * DAY
    if gap > DAY or (short and gap < DAY and days.nunique() < 3):
        return pd.date_range(start, periods=steps + 1, freq=gap)[1:]
    open_days = {*_regular(days.unique().day_of_week), *(range(5) if short else ())}
    times = (dates - days)[-1:] if gap == DAY else dates - days
    if times.nunique() > 2 * DAY / gap:  # ticks, which keep no timetable
        return pd.date_range(start, periods=steps + 1, freq=gap)[1:]
    times = _regular(times)
    span = pd.date_range(start.normalize(), periods=7 * (steps // len(times) + 2))
    span = span[span.day_of_week.isin(open_days)]
    ahead = pd.DatetimeIndex((span.to_numpy()[:, None] + times.to_numpy()).ravel())
    return ahead[ahead > start][:steps]


def _regular(values: pd.Index) -> pd.Index:
    counts = values.value_counts()
    return counts.index[counts >= REGULAR * counts.max()].sort_values()
