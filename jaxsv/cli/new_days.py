"""The days in a file that are to be added to a saved fit, or to correct it."""

import contextlib
from argparse import Namespace
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxsv
from jaxsv.cli import sources
from jaxsv.cli.parser import READING, pick
from jaxsv.cli.terminal import say
from jaxsv.inference.run import covariates_of
from jaxsv.inputs.dates.labels import are_later, dates_of, positions, show
from jaxsv.inputs.observations import Observations
from jaxsv.inputs.units import LOG_RETURNS, Returns, log_return_of, unit_of, with_unit
from jaxsv.inputs.values import MIN_OBSERVATIONS
from jaxsv.readers.ranges import RANGE, has_ranges, ranges_in
from jaxsv.readers.returns import Options, Reading, read_file

REVISION = 0.02  # of a standard deviation: adjusted prices differ by rounding from day to day
DOUBTFUL = 0.15  # of the fit's mean size, below which a few returns might be decimals
FEW = 5


class News(NamedTuple):
    kept: int  # how many of the fit's days stay as they are
    days: Observations  # those that follow them
    changes: bool  # whether any of those is new or corrected


def read(options: Namespace, fit: jaxsv.Fit) -> News:
    found, y = _returns(options, fit)
    say(f"read {y.attrs['source']}")
    y, first_price = _in_unit(y, fit.y, options.unit), y.attrs.get("first_price")
    x = _like(options, fit.x, options.regressor_kind)
    realized = None
    if fit.realized is not None and fit.realized.name == RANGE:
        realized = _ranges(found, fit.realized)
    elif fit.realized is not None:
        realized = sources.read_realized(options, options.file, str(fit.realized.name))
    days = Observations(y, x, _like(options, fit.w, "values"), realized)
    before, dates = dates_of(fit.y.index), dates_of(y.index)
    if before is not None and dates is not None and not are_later(dates, before).all():
        if options.only_new:
            return _from_overlap(fit, days)
    elif options.only_new and (before is None or dates is None):
        raise ValueError("--only-new needs dates, in the fit and in the file.")
    else:
        _check_alone(fit.y, y, first_price)
    return News(len(fit.y), days, True)


def _ranges(found: Reading, past: pd.Series) -> pd.Series:
    days = found.returns.index
    if not has_ranges(found):
        say("the file has no highs and lows, so its days get no range")
        return pd.Series(np.nan, days, name=RANGE)
    before, dates = dates_of(past.index), dates_of(days)
    if before is not None and dates is not None:
        past = past[~are_later(before, dates[:1]) & (positions(before, dates[:1]) < 0)]
    ranges = ranges_in(found, past)
    say(f"read {ranges.attrs['source']}")
    return pd.DataFrame(ranges).iloc[:, 0].rename(RANGE)


def _like(options: Namespace, past: pd.DataFrame | None, kind: str | None) -> pd.DataFrame | None:
    if past is None or not past.shape[1]:
        return None
    table = sources.read_regressors(options, options.file, list(map(str, past.columns)), kind)
    return table.set_axis(past.columns, axis=1)


def _returns(options: Namespace, fit: jaxsv.Fit) -> tuple[Reading, pd.Series | pd.DataFrame]:
    """By default, the columns that are named as the fit's series are."""
    reading = pick(options, "column", "columns", "kind", *READING)
    reading["splits"] = sources.splits_for(options, [] if fit.x is None else list(map(str, fit.x)))
    if options.assets:
        if fit.y.ndim == 1 or reading.keys() & {"column", "columns"}:
            raise ValueError("--assets is for a model of several assets, and names their columns.")
        reading["columns"] = options.assets
    if reading.get("columns") == ["all"]:
        reading["columns"] = "all"
    if fit.y.ndim == 2:
        reading.setdefault("columns", list(map(str, fit.y)))
        found = read_file(options.file, Options(**reading))
        return found, found.returns.rename(columns={str(name): name for name in fit.y.columns})
    if "column" in reading or fit.y.name is None:
        return (found := read_file(options.file, Options(**reading))), found.returns.rename(
            fit.y.name
        )
    with contextlib.suppress(ValueError):
        found = read_file(options.file, Options(str(fit.y.name), **reading))
        if found.returns.name == str(fit.y.name):
            return found, found.returns.rename(fit.y.name)
    y = (found := read_file(options.file, Options(**reading))).returns
    if y.ndim == 1 and not options.only_new:  # or else the shared days show what it is
        raise ValueError(
            f"The fit is of {fit.y.name!r}, and the file has {y.name!r}. If they are one series, "
            f"say column={y.name!r}."
        )
    return found, y


def _in_unit(y: Returns, old: Returns, unit: str | None) -> Returns:
    """In the fit's unit, if the user has named the file's. A fit with none is taken to share it."""
    if unit is None:
        return y
    if unit_of(old) is None:
        log_return_of(unit, old)
        with_unit(old, unit)
    return with_unit(y * (log_return_of(unit, y) / log_return_of(None, old)), unit_of(old))


def _check_alone(old: Returns, y: Returns, first_price: str | None) -> None:
    """A file with none of the fit's days has nothing to show that it carries them on."""
    if _is_demeaned(old):
        raise ValueError(
            "The fit's mean was subtracted, and the new days must lose it too. Give --only-new, "
            "and a file that has some of the fit's days."
        )
    if y.ndim == 1 and y.name != old.name:
        raise ValueError(f"The fit is of {old.name!r}. To go on with another, give --column.")
    before = dates_of(old.index)
    if first_price and before is not None and are_later(pd.DatetimeIndex([first_price]), before)[0]:
        raise ValueError(
            f"The file's prices must begin by the fit's last day, {show(old.index[-1])}, or the "
            "first new day's return is lost."
        )
    small = (y.abs().max() < DOUBTFUL * old.abs().mean()) & (y.abs().max() > 0)
    known = LOG_RETURNS.get(str(unit_of(old)).lower(), 1) < 1
    if known and not unit_of(y) and len(y) < FEW and np.all(small):
        raise ValueError(
            f"The fit is in {unit_of(old)}, and the new returns are small enough to be decimals. "
            "Name their unit, as in --unit percent or --unit decimal."
        )


def _from_overlap(fit: jaxsv.Fit, days: Observations) -> News:
    """The file takes over from the first day that it corrects, or else from the fit's last."""
    old, y = fit.y, days.y
    if y.ndim == 2 and not y.columns.isin(old.columns).any():
        raise ValueError("The file has none of the fit's assets.")
    y = y.rename(old.name) if y.ndim == 1 else y
    shared = old if y.ndim == 1 else old.loc[:, old.columns.isin(y.columns)]
    y = with_unit(_less_mean(shared, y), unit_of(days.y))
    y = y.loc[: y.last_valid_index()]
    days, before, dates = days._replace(y=y), dates_of(old.index), dates_of(y.index)
    assert before is not None
    assert dates is not None
    differs = _differs(shared, y)
    if differs.sum() > max(np.sum(positions(before, dates) >= 0) / 2, 2):
        raise ValueError(
            "The file's values differ from the fit's on the days that both have, first at "
            f"{show(old.index[differs.argmax()])}. Check its columns and units."
        )
    for own, new in zip(covariates_of(fit), days.covariates, strict=True):
        differs |= new is not None and _differs(own, new)
    later = are_later(dates, before)
    if differs.any():
        day = show(old.index[differs.argmax()])
        if differs.argmax() < MIN_OBSERVATIONS or are_later(before[-1:], dates).any():
            raise ValueError(f"The file differs from the fit at {day}. Fit all of the days again.")
        say(f"the file corrects the fit from {day} on")
    kept = int(differs.argmax()) if differs.any() else len(old) - 1
    if not later.any() and not differs.any():  # the fit's own last day stands in for the file
        own = (None if part is None else part.iloc[kept:] for part in covariates_of(fit))
        y = old if y.ndim == 1 else shared.join(y.drop(columns=shared.columns))
        days, dates = Observations(y, *own), before
    rest = are_later(dates, before[:kept])
    if y.ndim == 2 and not y.columns.isin(old.columns).all():  # new assets bring their history
        y, rest = y.mask(~rest[:, None] & y.columns.isin(old.columns)), rest | True
    days = days._replace(y=with_unit(y[rest], unit_of(old)))
    return News(kept, days, bool(later.any() or differs.any()))


def _less_mean(old: Returns, y: Returns) -> Returns:
    """Less any constant that was taken from the fit's days, as by --demean."""
    gaps = (_on_days_of(old, y) - pd.DataFrame(old)).dropna(how="all")
    shift = gaps.median().fillna(0)
    steady = ((gaps - shift).abs().median() < shift.abs() / 10) & (len(gaps) > 2)
    shift = shift.where((steady | _is_demeaned(old)) & (shift.abs() > 1e-8 * np.max(old.std())), 0)
    if shift.any():
        say(f"subtracted {', '.join(f'{own:.4g}' for own in shift)}, as from the fit's own days")
    if y.ndim == 1:
        return y - shift.iloc[0]
    if _is_demeaned(old):  # and so are any new assets
        return y - shift.reindex(y.columns).fillna(y.mean())
    return y - shift.reindex(y.columns, fill_value=0)


def _on_days_of(old: Returns, new: Returns) -> pd.DataFrame:
    ours, spots = pd.DataFrame(old), positions(old.index, new.index)
    values = (new[old.columns] if old.ndim == 2 else pd.DataFrame(new)).to_numpy()[spots]
    return pd.DataFrame(np.where(spots[:, None] < 0, np.nan, values), ours.index, ours.columns)


def _differs(old: Returns, new: Returns) -> np.ndarray:
    """For each of the fit's days, whether the file has another value, or has filled a gap."""
    ours, theirs = pd.DataFrame(old), _on_days_of(old, new)
    changed = ((theirs - ours).abs() > REVISION * ours.std()) | (ours.isna() & theirs.notna())
    return np.array(changed.any(axis=1))


def _is_demeaned(y: Returns) -> bool:
    return bool(np.all(np.abs(y.mean()) < 1e-9 * y.std()))
