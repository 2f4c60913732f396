"""The days in a file that are to be added to a saved fit."""

import contextlib
from argparse import Namespace

import numpy as np
import pandas as pd

import jaxsv
from jaxsv.cli.parser import READING, pick
from jaxsv.cli.sources import read_realized, read_regressors
from jaxsv.cli.terminal import say
from jaxsv.inputs.dates.labels import are_later, dates_of, positions, show
from jaxsv.inputs.observations import Observations
from jaxsv.inputs.units import Returns, unit_of, with_unit

REVISION = 0.02  # of a standard deviation: adjusted prices differ by rounding from day to day


def read(options: Namespace, fit: jaxsv.Fit) -> Observations:
    y = _returns(options, fit)
    say(f"read {y.attrs['source']}")
    if options.only_new:
        y = with_unit((_with_new_assets if options.assets else _after)(fit.y, y), unit_of(y))
    else:
        _warn_of_what_only_old_days_show(fit.y, y)
    x = _like(options, fit.x, options.regressor_kind)
    realized = None
    if fit.realized is not None:
        realized = read_realized(options, options.file, str(fit.realized.name))
    return Observations(y, x, _like(options, fit.w, "values"), realized)


def count(fit: jaxsv.Fit, y: Returns, options: Namespace) -> int:
    """How many days are new. With --assets, the others hold the new assets' history."""
    before, dates = dates_of(fit.y.index), dates_of(y.index)
    if not (options.assets and len(y)) or before is None or dates is None:
        return len(y)
    return int(are_later(dates, before).sum())


def _like(options: Namespace, past: pd.DataFrame | None, kind: str | None) -> pd.DataFrame | None:
    if past is None or not past.shape[1]:
        return None
    table = read_regressors(options, options.file, list(map(str, past.columns)), kind)
    return table.set_axis(past.columns, axis=1)


def _returns(options: Namespace, fit: jaxsv.Fit) -> pd.Series | pd.DataFrame:
    """By default, the columns that are named as the fit's series are."""
    reading = pick(options, "column", "columns", "kind", *READING)
    if options.assets:
        if fit.y.ndim == 1 or reading.keys() & {"column", "columns"}:
            raise ValueError("--assets is for a model of several assets, and names their columns.")
        reading["columns"] = options.assets
    if reading.get("columns") == ["all"]:
        reading["columns"] = "all"
    if options.assets:
        y = jaxsv.read_returns(options.file, **reading)
        return y.rename(columns={str(name): name for name in fit.y.columns})
    if fit.y.ndim == 2 and "columns" not in reading:
        y = jaxsv.read_returns(options.file, columns=list(map(str, fit.y.columns)), **reading)
        return y.set_axis(fit.y.columns, axis=1)
    if fit.y.ndim == 1 and fit.y.name is not None and not reading.keys() & {"column", "columns"}:
        with contextlib.suppress(ValueError):
            return jaxsv.read_returns(options.file, column=str(fit.y.name), **reading)
    return jaxsv.read_returns(options.file, **reading)


def _with_new_assets(old: pd.DataFrame, y: pd.DataFrame) -> pd.DataFrame:
    """The later days of the fit's assets, and all days of the others."""
    shared = [name for name in y.columns if name in old.columns]
    if not shared:
        raise ValueError("The file has none of the fit's assets.")
    later, others = _after(old[shared], y[shared]), y.drop(columns=shared)
    if others.shape[1] and _is_demeaned(old):
        say("warning: the fit's mean was subtracted, and new assets are taken as they stand.")
    days = y.loc[: later.index[-1]].index if len(later) else later.index
    return pd.concat([later.reindex(days), others.loc[days]], axis=1)


def _after(old: Returns, y: Returns) -> Returns:
    """The later days, less any constant that was taken from the fit's, as by --demean."""
    before, dates = dates_of(old.index), dates_of(y.index)
    if before is None or dates is None:
        raise ValueError("--only-new needs dates, in the fit and in the file.")
    known, later = old[~old.index.duplicated(keep="last")], y[are_later(dates, before)]
    spots = positions(y.index, known.index)
    if (spots < 0).all():
        _warn_of_what_only_old_days_show(old, y)
        return later.loc[: later.last_valid_index()]
    ours, theirs = pd.DataFrame(known.iloc[spots[spots >= 0]]), pd.DataFrame(y[spots >= 0])
    if ours.shape != theirs.shape:
        raise ValueError(f"The fit has {ours.shape[1]} series, and the file {theirs.shape[1]}.")
    ours = ours[theirs.columns] if set(ours) == set(theirs) else ours
    gaps, room = theirs - ours.to_numpy(), REVISION * np.max(old.std())
    shift = gaps.median().where(
        lambda median: (gaps - median).abs().median() < median.abs() / 10, 0
    )
    shift = shift.where(shift.abs() > 1e-6 * room, 0) if len(gaps) > 1 else 0 * shift
    differs = ((gaps - shift).abs() > room).any(axis=1)
    if differs.mean() > 0.5:
        raise ValueError(
            "The file's values differ from the fit's on the days that both have, first at "
            f"{show(differs.idxmax())}. Check its columns and units."
        )
    if differs.any():
        say(f"warning: the file differs at {show(differs.idxmax())}. The fit's value is kept.")
    if shift.any():
        say(f"subtracted {', '.join(f'{s:.4g}' for s in shift)}, as from the fit's own days")
    return later.loc[: later.last_valid_index()] - (shift if y.ndim == 2 else shift.iloc[0])


def _warn_of_what_only_old_days_show(old: Returns, y: Returns) -> None:
    if _is_demeaned(old):
        say(
            "warning: the fit's mean was subtracted, and the new days are taken as they stand. "
            "With --only-new and a file that has old days too, they would lose the same mean."
        )
    if "from the prices" in y.attrs["source"]:
        say("warning: the file's first price must be the fit's last day's, or a return is lost.")


def _is_demeaned(y: Returns) -> bool:
    return bool(np.all(np.abs(y.mean()) < 1e-9 * y.std()))
