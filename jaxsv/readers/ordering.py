"""A column's values, oldest first and one to a date."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inputs.dates import calendars
from jaxsv.inputs.dates.labels import clock_changes, show
from jaxsv.inputs.dates.text import Dates
from jaxsv.readers.choosing import Choice
from jaxsv.readers.grids.grid import Rows
from jaxsv.readers.tables.stamps import runs_one_way
from jaxsv.readers.tables.table import Table

HOUR = np.timedelta64(1, "h")
SHUFFLED = 0.3  # the share of steps that run backwards, beyond which a file was never sorted
LONGEST_CLOSURE = np.timedelta64(14, "D")  # of a market for a holiday
WIDE = 3.5  # times the usual step
YEAR = np.timedelta64(360, "D")
MOST_ABSENT = 1_000_000  # rows


class Ordered(NamedTuple):
    values: pd.Series  # under labels that rise
    clock: pd.Series | None  # what the file's clock read at each, if it turned back


def in_order(
    table: Table, choice: Choice, values: Float[np.ndarray, " n"], duplicates: str | None
) -> Ordered:
    dates = table.calendar_of(choice.column).dates
    kept = np.ones(len(values), bool) if choice.rows is None else choice.rows
    if dates is None:
        return Ordered(pd.Series(values[kept], name=choice.name), None)
    if (lost := kept & np.isnat(dates.local) & ~np.isnan(values)).any():
        table.body.refuse(
            choice.column, lost.argmax(), "has no date. Give it one, or delete the row."
        )
    if not (kept := kept & ~np.isnat(dates.local)).all():
        offsets = None if dates.offsets is None else dates.offsets[kept]
        dates, values = Dates(dates.local[kept], offsets), values[kept]
    labels, turned = _labels(dates)
    _check_order(labels, table.body.grid.lines[table.body.rows[kept]])
    series = _one_to_a_date(pd.Series(values, labels.rename("date"), name=choice.name), duplicates)
    clock = pd.Series(dates.local, labels) if turned else None
    if clock is None:
        return Ordered(_with_absent_rows(series), None)
    return Ordered(series, clock[~labels.duplicated()])


def _check_order(labels: pd.DatetimeIndex, lines: Rows) -> None:
    """Refuse what a mistyped date looks like. A shuffled file is just sorted."""
    stamps = labels.tz_localize(None).to_numpy()
    if runs_one_way(stamps):
        return
    first = ~labels.duplicated()
    stamps, lines = stamps[first], lines[first]
    rising = stamps[1:] > stamps[:-1]
    against = np.flatnonzero(rising != (rising.sum() >= len(rising) / 2))
    if 0 < len(against) <= max(SHUFFLED * len(rising), 1):
        (before, after), at = map(pd.Timestamp, stamps[against[0] :][:2]), against[0]
        more = f" So are {len(against) - 1} later rows." * (len(against) > 1)
        raise ValueError(
            f"Line {lines[at + 1]} has {show(after)}, which is out of order after {show(before)} "
            f"on line {lines[at]}.{more} Correct any date that is mistyped, or has its day and "
            "month swapped. If the dates are right, sort the rows."
        )


def _with_absent_rows(values: pd.Series) -> pd.Series:
    """With an empty row for each step of the calendar in a gap that is too long for a holiday."""
    dates = values.index
    steps = np.diff(dates.tz_localize(None).to_numpy())
    if len(steps) < 3 or steps.max() <= LONGEST_CLOSURE:
        return values
    usual, typical = np.quantile(steps.view(int), [0.9, 0.5], method="lower")
    wide = (steps > LONGEST_CLOSURE) & (steps.view(int) > WIDE * usual)
    for at in np.flatnonzero(wide):
        # An end that stands a year apart would be in order even if its year were mistyped.
        if (at in (0, len(steps) - 1) and steps[at] > YEAR) or (
            steps.view(int)[: at + 1][wide[: at + 1]].sum() > MOST_ABSENT * float(typical)
        ):
            raise ValueError(
                f"There are no rows between {show(dates[at])} and {show(dates[at + 1])}. Correct "
                "the dates, or keep only the rows on one side of that gap."
            )
    if not wide.any():
        return values
    absent = calendars.between(dates, dates[:-1][wide], dates[1:][wide])
    return values.reindex(dates.union(absent).rename(dates.name))


def _labels(dates: Dates) -> tuple[pd.DatetimeIndex, bool]:
    """Local times. Across a repeated hour they are in UTC, or failing that, run on by an hour."""
    local = pd.DatetimeIndex(dates.local)
    if runs_one_way(dates.local):
        return local, False
    if dates.offsets is not None:
        instants = dates.local - dates.offsets.astype("timedelta64[s]")
        order = np.argsort(instants, kind="stable")
        backwards = (np.diff(dates.local[order]).view(int) <= 0) & (
            np.diff(instants[order]).view(int) > 0
        )
        return pd.DatetimeIndex(instants, tz="UTC") if backwards.any() else local, False
    way = -1 if len(local) and local[0] > local[-1] else 1
    changes = np.append(False, clock_changes(local[::way]))[: len(local)]
    return local + (np.cumsum(changes) * HOUR)[::way] if changes.any() else local, bool(
        changes.any()
    )


def _one_to_a_date(values: pd.Series, duplicates: str | None) -> pd.Series:
    if runs_one_way(stamps := values.index.asi8):
        return values[::-1] if len(values) and stamps[0] > stamps[-1] else values
    copies = (
        pd.DataFrame({"date": values.index, "value": values.to_numpy()}).duplicated().to_numpy()
    )
    values = values[~copies]
    values = values[values.notna() | ~values.index.duplicated(False)]
    if values.index.has_duplicates:
        if duplicates is None:
            raise ValueError(
                f"{show(values.index[values.index.duplicated()][0])} has rows with different "
                "values. Keep one with duplicates='first' or duplicates='last'."
            )
        values = values[~values.index.duplicated(duplicates)]
    return values.sort_index()
