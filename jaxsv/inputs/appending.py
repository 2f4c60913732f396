"""New days after a fit's own. They go by their names, dates and units wherever both have them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxsv.inference.diagnostics import first_few
from jaxsv.inputs import realized, regressors, values
from jaxsv.inputs.containers import as_frame, is_numbered, is_scalar
from jaxsv.inputs.dates import calendars
from jaxsv.inputs.dates.labels import (
    Dates,
    are_later,
    check_order,
    comparable,
    dates_of,
    in_form_of,
    show,
)
from jaxsv.inputs.observations import Observations
from jaxsv.inputs.series import mentions_of, names_of
from jaxsv.inputs.units import unit_of, with_unit
from jaxsv.models.arguments import Covariates
from jaxsv.runtime.notices import warn

LARGER, CRASH = 25, 100  # how many times the usual size new values may have; and a lone fall
SMALLER = {2: 90, 3: 23, 4: 12, 5: 8}  # by their number: what chance gives once in 10,000 times
DECIMAL = 0.1  # the mean size below which returns may be decimals, and new ones percents
RECENT = 20
FEWEST_TO_JUDGE = 3


def appended(old: Observations, y: object, given: Covariates) -> Observations:
    new = _with_columns_of(old.y, as_rows(y, names_of(old.y)))
    if not len(new):
        raise ValueError("y has no new days.")
    for spot, name in enumerate(mentions_of(old.y)):
        new.isetitem(spot, values.as_numbers(new.iloc[:, spot], name))
        values.check_finite(new.iloc[:, spot], name)
    check_order(new.index, "y")
    index, past = _joined(old.y.index, new.index), old.y.to_numpy().reshape(len(old.y), -1)
    if dates_of(old.y.index) is None or dates_of(new.index) is None:
        _check_repeats(past, new.to_numpy())
    _check_units(old.y, unit_of(y), past, new.to_numpy())
    rows = (
        index[len(past) :] if is_numbered(new.index) and any(map(_has_dates, given)) else new.index
    )
    days = new.iloc[:, 0].set_axis(rows)
    measure = realized.as_more(given.realized, old.realized, days, old.y)
    seen = days if measure is None else days.where(days.notna(), measure.to_numpy())
    more = regressors.as_more(given.x, old.x, days), regressors.as_more(given.w, old.w, seen, "w")
    whole = pd.DataFrame(
        np.vstack([past, _snapped(new.to_numpy(), past)]), index, getattr(old.y, "columns", None)
    )
    series = whole if old.y.ndim == 2 else whole[0].rename(old.y.name)
    joined = (
        None if own is None else pd.concat([before, own], ignore_index=True).set_axis(index)
        for before, own in zip(old.covariates, (*more, measure), strict=True)
    )
    return Observations(with_unit(series, unit_of(old.y)), *joined)


def last_days(observations: Observations, count: int) -> Observations:
    y, *rest = (None if part is None else part.iloc[-count:].copy() for part in observations)
    return Observations(with_unit(y, unit_of(observations.y)), *rest)


def _snapped(new: np.ndarray, past: np.ndarray) -> np.ndarray:
    """Values that match old ones but for rounding become equal, as demeaned zeros must stay."""
    new = np.array(new, float)
    for own, old in zip(new.T, past.T, strict=True):
        if len(known := np.unique(old[~np.isnan(old)])):
            room = 1e-12 * np.abs(known).mean()
            near = known[np.searchsorted(known, own - room).clip(max=len(known) - 1)]
            np.copyto(own, near, where=np.abs(own - near) <= room)
    return new


def _has_dates(x: object) -> bool:
    return isinstance(x, pd.Series | pd.DataFrame) and dates_of(x.index) is not None


def as_rows(y: object, names: list) -> pd.DataFrame:
    """A number, a dict of numbers, or one row of a table, is one day."""
    if isinstance(y, Mapping) and all(map(is_scalar, y.values())):
        by_date = dates_of(pd.Index(list(y))) is not None
        y = y if by_date else {name: [np.asarray(value)[()]] for name, value in y.items()}
    frame = as_frame([y] if is_scalar(y) and not isinstance(y, str) else y, "y")
    if frame.shape[1] != 1 or hasattr(y, "columns") or isinstance(y, Mapping):
        return frame
    by_name = not is_numbered(frame.index) and frame.index.isin(names).any()
    return frame.T if by_name or (len(names) > 1 and dates_of(frame.index) is None) else frame


def _with_columns_of(old: pd.Series | pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    names, has = names_of(old), ", ".join(map(str, new.columns))
    if all(name in new.columns for name in names) and new.columns.is_unique:
        others = [str(name) for name in new.columns if name not in names]
        if others and old.ndim == 2:
            warn(
                f"y has {first_few(others)}, which the fit lacks, and the update leaves out. To "
                "add an asset, give assets=."
            )
        return new.iloc[:, new.columns.get_indexer(names)].copy()
    unnamed = names == [None] or is_numbered(pd.Index(names)) or is_numbered(new.columns)
    if new.shape[1] != len(names) or not (unnamed or len(names) == 1):
        wanted = "one series" if names == [None] else f"the columns {', '.join(map(str, names))}"
        advice = " To drop an asset, give assets=." * (len(names) > 1)
        raise ValueError(f"y must have {wanted}, as the fit has, but has {has}.{advice}")
    if not unnamed:
        raise ValueError(
            f"y is named {has}, and the fit's series is {names[0]}. If they are one series, give "
            "y that name."
        )
    return new.copy()


def _joined(old: pd.Index, new: pd.Index) -> pd.Index:
    before, after = dates_of(old), dates_of(new)
    if before is not None and after is not None:
        _check_dates(before.dropna(), after.dropna())
        if old.dtype == new.dtype and old.nlevels == new.nlevels:
            return old.append(new).set_names(old.names)
        return before.append(in_form_of(before, after)).rename(before.name)
    if before is not None:
        guessed = calendars.following(before.dropna(), len(new))
        warn(
            f"y has no dates, and the fit has. The new days are dated from {show(guessed[0])} on, "
            "by the fit's calendar."
        )
        return before.append(guessed).rename(before.name)
    if after is None and not is_numbered(new):
        if (again := new.isin(old)).any():
            raise ValueError(f"The fit has the label {new[again][0]} already. Give only new days.")
        if old.dtype.kind in "iuf" and new.dtype.kind in "iuf" and new[0] < old[-1]:
            raise ValueError(f"The labels go back, from the fit's {old[-1]} to {new[0]}.")
        return (
            old.append(new).set_names(old.names)
            if old.nlevels == new.nlevels
            else _numbered(old, new)
        )
    return _numbered(old, new)


def _numbered(old: pd.Index, new: pd.Index) -> pd.Index:
    if old.dtype.kind in "iu" and not is_numbered(old):
        return old.append(pd.Index(old.max() + 1 + np.arange(len(new)), name=old.name))
    return pd.RangeIndex(len(old) + len(new))


def _check_dates(old: Dates, new: Dates) -> None:
    first, last = show(new.min()), show(old.max())
    if not are_later(new, old).all():
        raise ValueError(
            f"The fit ends at {last}, and y starts at {first}, so their dates overlap or go back. "
            "Give only the days after the fit's last."
        )
    before, after = comparable(old, new)
    usual, steps = np.split(np.diff(before.append(after).asi8), [len(old) - 1])
    if steps[0] > usual.max() + np.median(usual) / 2:
        raise ValueError(
            f"The fit ends at {last}, and y starts only at {first}. Give the days between, as NaN "
            "if they have no returns."
        )
    if (close := (steps > 0) & (steps < usual.min() / 2)).any():
        raise ValueError(
            f"y has a value at {show(new[close.argmax()])}, much sooner after the one before than "
            "any of the fit's. Give one value for each of the fit's own steps."
        )


def _check_repeats(past: np.ndarray, new: np.ndarray) -> None:
    """With no dates, only the values can show that the fit has some of the days already."""
    for start in np.flatnonzero((past == new[0]).any(axis=1)):
        again = past[start : start + len(new)]
        telling = len(np.unique(again[~np.isnan(again)])) > FEWEST_TO_JUDGE
        if telling and np.array_equal(again, new[: len(again)], equal_nan=True):
            raise ValueError(
                f"y begins with {len(again):,} of the fit's own days. Give only new days."
            )


def _check_units(
    old: pd.Series | pd.DataFrame, unit: str | None, past: np.ndarray, new: np.ndarray
) -> None:
    if unit and unit_of(old) and unit != unit_of(old):
        raise ValueError(f"The fit is in {unit_of(old)}, and y is in {unit}. Convert y first.")
    if unit and unit_of(old):
        return
    odd = {
        name: ratio
        for name, before, after in zip(mentions_of(old), past.T, new.T, strict=True)
        if (ratio := _odd_ratio(*(a[np.isfinite(a) & (a != 0)] for a in (before, after))))
    }
    if odd:
        sizes = first_few([f"{name} are {ratio:.3g}" for name, ratio in odd.items()])
        raise ValueError(
            f"The new values of {sizes} times the size of the fit's. Give returns in the fit's "
            'units. If they are so already, set the same attrs["unit"] on y and on fit.y.'
        )


def _odd_ratio(before: values.Values, after: values.Values) -> float | None:
    """The new values' size over the old ones', if other units are its likely cause."""
    if not (len(before) and len(after)):
        return None
    usual, recent = np.abs(before).mean(), np.abs(before[-RECENT:]).mean()
    ratios = np.abs(after) / max(usual, recent)
    if len(after) >= FEWEST_TO_JUDGE:
        large = np.median(ratios) > (LARGER if usual > DECIMAL else LARGER / 2)
    else:
        large = (ratios > np.where((after < 0) & (usual > DECIMAL), CRASH, LARGER)).any()
    factor = SMALLER.get(min(len(after), max(SMALLER)), np.inf)
    small = np.abs(after).mean() * factor < min(usual, recent)
    return float(np.abs(after).mean() / usual) if large or small else None
