"""The dates that the labels of some rows stand for, and what their order says."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxsv.inputs.dates import numbers, text

Dates: TypeAlias = pd.DatetimeIndex | pd.PeriodIndex

PARTS = ("year", "month", "day", "hour", "minute", "second")
DAY = pd.Timedelta(days=1)
DAMAGE = 0.1  # the share of labels that may be no dates, in labels that are still taken for dates


def dates_of(labels: pd.Index) -> Dates | None:
    """None if the labels are not dates. A single label that is none becomes NaT."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    if isinstance(labels, pd.RangeIndex) or not len(labels):
        return None
    if isinstance(labels, pd.MultiIndex):
        return _of_levels(labels)
    if isinstance(labels, pd.CategoricalIndex):
        return dates_of(pd.Index(np.asarray(labels), name=labels.name))
    if isinstance(labels.dtype, pd.ArrowDtype) and labels.dtype.kind == "M":
        return pd.DatetimeIndex(labels.tolist())
    if labels.dtype.kind in "iu" and not labels.hasnans:
        values = labels.to_numpy(float)
        if str(labels.name).lower() == "year":
            return _as_index(numbers.from_parts(values))
        # Six digits might be the numbers of rows, unless they cross a year as months do.
        if values.min() >= 1e6 or np.ptp(values // 100) > 0:
            return _as_index(numbers.from_digits(values))
        return None
    kind = pd.api.types.infer_dtype(labels, skipna=True)
    if kind == "period":
        return pd.PeriodIndex(labels)
    if kind in ("date", "datetime", "datetime64"):
        aware = any(getattr(label, "tzinfo", None) for label in labels)
        return pd.DatetimeIndex(pd.to_datetime(labels, utc=aware))
    return _of_text(labels) if kind == "string" else None


def check_order(labels: pd.Index, name: str) -> None:
    """Refuse dates that are not those of one series, from oldest to newest."""
    if (dates := dates_of(labels)) is None:
        return
    if (level := _stacking_level(labels, dates)) is not None:
        first = ", ".join(map(str, labels.unique(level)[:3]))
        raise ValueError(
            f"{name} has several series stacked ({first}), with a value of each for a date. Give "
            f"each a column, as with y.unstack({level})."
        )
    if dates.hasnans:
        raise ValueError(
            f"The label {labels[dates.isna()][0]!r} of {name} is not a date like the others. "
            "Correct it, or drop its row."
        )
    steps = np.diff(dates.asi8)
    steps[clock_changes(dates)] = 1
    if (steps < 0).any():
        at, how = int(np.argmax(steps < 0)), "y[::-1]" if (steps <= 0).all() else "y.sort_index()"
        raise ValueError(
            f"The dates of {name} must run from oldest to newest, but {show(labels[at + 1])} comes "
            f"after {show(labels[at])}. Sort the rows by date, as with {how}, before taking any "
            "returns."
        )
    if count := np.sum(steps == 0):
        raise ValueError(
            f"{name} repeats {count:,} of its dates, first {show(labels[np.argmax(steps == 0)])}. "
            "Drop any duplicates, or give stacked series a column each. If each row is a step in "
            "time, leave the dates out, as with y.to_numpy()."
        )


def clock_changes(dates: Dates) -> np.ndarray:
    """For each step, whether it is a clock's turning back by an hour, late in a night."""
    if not isinstance(dates, pd.DatetimeIndex) or dates.tz is not None:
        return np.zeros(max(len(dates) - 1, 0), bool)
    steps = np.diff(dates.to_numpy())
    back = (steps <= np.timedelta64(0, "h")) & (steps > -np.timedelta64(1, "h"))
    spots = np.flatnonzero(back)
    after = dates[spots + 1]
    season = after.month.isin((4, 9, 10, 11)) & (after.day_of_week == 6)
    back[spots] = season & after.hour.isin((1, 2, 3)) & ~after.normalize().duplicated(False)
    return back


def positions(wanted: pd.Index, among: pd.Index) -> np.ndarray:
    """Where each label is among the others, or −1. Dates match in whatever form they come."""
    ours, theirs = dates_of(wanted), dates_of(among)
    if ours is not None and theirs is not None:
        wanted, among = comparable(ours, theirs)
    if not among.is_unique:
        raise ValueError(f"has two rows for {show(among[among.duplicated()][0])}")
    return among.get_indexer(wanted)


def chosen_days(dates: object, among: pd.Index) -> np.ndarray:
    """The positions of a label, of several, or of what pandas takes a slice or "2020-03" for."""
    if dates is None:
        return np.arange(len(among))
    known = dates_of(among)
    if isinstance(dates, slice) or (isinstance(dates, str) and known is not None):
        span = dates if isinstance(dates, slice) else slice(dates, dates)
        spots = np.arange(len(among))[
            (among if known is None else known).slice_indexer(span.start, span.stop, span.step)
        ]
    else:
        wanted = pd.Index(dates if pd.api.types.is_list_like(dates) else [dates])
        if ((spots := positions(wanted, among)) < 0).any():
            dates, spots = wanted[spots.argmin()], spots[:0]
    if not len(spots):
        ends = f"{show(among[0])} to {show(among[-1])}"
        raise ValueError(f"y has no day at {show(dates)}. Its days run from {ends}.")
    return spots


def comparable(first: Dates, second: Dates) -> tuple[Dates, Dates]:
    """Both as periods if one is; as instants if both have zones; or else as their clocks read."""
    pair = (first, second)
    zoned = all(getattr(dates, "tz", None) is not None for dates in pair)
    if zoned and not all(dates.is_normalized for dates in pair):
        return first.tz_convert("UTC"), second.tz_convert("UTC")
    first, second = (d.tz_localize(None) if isinstance(d, pd.DatetimeIndex) else d for d in pair)
    for dates in pair:
        if isinstance(dates, pd.PeriodIndex):
            return _as_periods(first, dates.freq), _as_periods(second, dates.freq)
    return first, second


def in_form_of(old: Dates, new: Dates) -> Dates:
    """New dates as periods, or in the zone, that the old ones have."""
    if isinstance(old, pd.PeriodIndex):
        return comparable(old, new)[1]
    if isinstance(new, pd.PeriodIndex):
        new = new.to_timestamp(how="end" if old.is_month_end.all() else "start").normalize()
    if old.tz and new.tz and not (old.is_normalized and new.is_normalized):
        return new.tz_convert(old.tz)
    return new.tz_localize(None).tz_localize(old.tz)


def are_later(new: Dates, old: Dates) -> np.ndarray:
    """Which new dates follow the last old one. With a value a day, another time of day does not."""
    before, after = comparable(old, new)
    later = np.asarray(after > before.max())
    if isinstance(before, pd.PeriodIndex) or (before[1:] - before[:-1] < 0.8 * DAY).any():
        return later
    if old.tz and new.tz and not new.is_normalized:
        new = new.tz_convert(old.tz)
    return later & (new.tz_localize(None).normalize() > old.max().tz_localize(None).normalize())


def are_same(first: pd.Index, second: pd.Index) -> bool:
    return first.dtype == second.dtype and first.equals(second)


def show(label: object) -> str:
    return str(label).removesuffix(" 00:00:00")


def _as_periods(dates: Dates, frequency: pd.DateOffset) -> pd.PeriodIndex:
    if isinstance(dates, pd.PeriodIndex):
        return dates.asfreq(frequency)
    return dates.to_period(frequency)


def _as_index(stamps: np.ndarray | None) -> pd.DatetimeIndex | None:
    return None if stamps is None else pd.DatetimeIndex(stamps)


def _of_text(labels: pd.Index) -> pd.DatetimeIndex | None:
    cells = labels.fillna("").str.strip()
    if cells.str.fullmatch(r"[1-9]\d{5,13}").all():
        return dates_of(cells.astype(np.int64))
    sample = cells[:: max(1, len(cells) // 20)]
    if np.mean([text.read_cell(cell) is None for cell in sample]) > 0.5:
        return None
    dates = text.as_instants(text.read_column(cells.tolist()))
    return dates if dates.isna().mean() <= DAMAGE else None


def _of_levels(labels: pd.MultiIndex) -> Dates | None:
    levels = {
        str(name).lower() if name is not None else index: labels.get_level_values(index)
        for index, name in enumerate(labels.names)
    }
    parts = {name: levels[name] for name in (*PARTS, "quarter") if name in levels}
    if "year" in parts and all(part.dtype.kind in "iu" for part in parts.values()):
        values = {name: part.to_numpy() for name, part in parts.items()}
        quarter = values.pop("quarter", 1)
        return _as_index(numbers.from_parts(**{"month": 3 * quarter - 2} | values))
    dated = [dates for dates in map(dates_of, levels.values()) if dates is not None]
    return max(dated, key=lambda dates: dates.nunique()) if dated else None


def _stacking_level(labels: pd.Index, dates: Dates) -> int | None:
    """A level of names that tells apart the rows of one date."""
    if not isinstance(labels, pd.MultiIndex) or dates.is_unique:
        return None
    others = (
        i for i, name in enumerate(labels.names) if str(name).lower() not in (*PARTS, "quarter")
    )
    others = (i for i in others if dates_of(labels.get_level_values(i)) is None)
    return next((i for i in others if len(labels.unique(i)) > 1), None)
