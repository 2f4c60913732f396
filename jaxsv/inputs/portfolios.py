"""Portfolios and realized covariances, by the names and dates of the assets."""

import itertools
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsv.inputs import values
from jaxsv.inputs.containers import as_frame, is_numbered
from jaxsv.inputs.dates import labels
from jaxsv.inputs.series import SeriesOrTable, names_of
from jaxsv.inputs.units import log_return_of
from jaxsv.numerics.symmetric import positions


class Holdings(NamedTuple):
    amounts: Float[np.ndarray, "*days_and_portfolios p"]
    unit: Float[np.ndarray, ""] | None  # the log return of y = 1, if the amounts are money


def as_holdings(weights: object, positions: object, unit: object, y: SeriesOrTable) -> Holdings:
    """One portfolio, from whichever of its weights and its positions was given."""
    given, name, size = _weights_or_positions(weights, positions, unit, y)
    if (table := _by_date(given, y, name)) is not None:
        if (row := _rows_in_force(table, y, name)[-1]) < 0:
            raise ValueError(f"{name} begins after the last day, {labels.show(y.index[-1])}.")
        given = table.iloc[row]
    return Holdings(as_weights(given, y, name), size)


def as_portfolios(
    weights: object, positions: object, unit: object, y: SeriesOrTable
) -> tuple[list[Hashable], Holdings]:
    """The names of one portfolio or several, and what each holds over each day of y.

    That is NaN before a table by date begins. The default has equal weights.
    """
    given, name, size = _weights_or_positions(weights, positions, unit, y)
    count = len(names_of(y))
    each = each_portfolio(np.full(count, 1 / count) if given is None else given, y, name)
    rows = np.stack(np.broadcast_arrays(*(_daily(own, y, name) for own in each.values())), axis=1)
    return list(each), Holdings(np.broadcast_to(rows, (len(y), *rows.shape[1:])), size)


def as_weights(weights: object, y: SeriesOrTable, name: str = "weights") -> Float[np.ndarray, " p"]:
    """A number for each asset, given in order or by name. An asset that is not named has zero."""
    names = names_of(y)
    if weights is None and len(names) > 1:
        raise ValueError(f"A portfolio needs weights, for {', '.join(map(str, names))}.")
    if isinstance(weights := _row_or_column(weights, name), Mapping | pd.Series):
        if not (named := by_name(weights, names, name)):
            raise ValueError(f"{name} is empty.")
        weights = [named.get(own, 0) for own in names]
    return _numbers(1 if weights is None else weights, len(names), name)


def _weights_or_positions(
    weights: object, positions: object, unit: object, y: SeriesOrTable
) -> tuple[object, str, np.ndarray | None]:
    """Whichever was given, its name, and for positions the log return of y = 1."""
    if positions is None:
        if unit is not None:
            raise ValueError("unit is for positions. With weights, a loss is in the units of y.")
        return weights, "weights", None
    if weights is not None:
        raise ValueError("Give weights or positions, and not both.")
    return positions, "positions", np.array(log_return_of(unit, y))


def each_portfolio(given: object, y: SeriesOrTable, name: str) -> dict[Hashable, object]:
    """Several are a dict of portfolios, a table with the assets along one side, or rows."""
    if _by_date(given, y, name) is not None:
        return {None: given}
    if isinstance(given, Mapping):
        nested = (isinstance(own, Mapping) or np.ndim(own) for own in given.values())
        return dict(given) if given and all(nested) else {None: given}
    if hasattr(given, "columns") and min((table := as_frame(given, name)).shape) > 1:
        sides = [side for side in (table, table.T) if side.index.isin(names_of(y)).all()]
        if len(sides) != 1 or not sides[0].columns.is_unique:
            raise ValueError(
                f"A table of {name} needs the assets' names along one side, and distinct names "
                "for the portfolios along the other."
            )
        return dict(sides[0].items())
    if isinstance(given, list | tuple | np.ndarray) and all(map(np.ndim, np.atleast_1d(given))):
        return dict(enumerate(given)) or {None: given}
    return {None: given}


def _daily(given: object, y: SeriesOrTable, name: str) -> Float[np.ndarray, "days p"]:
    """One row serves every day, unless the portfolio goes by date."""
    if (table := _by_date(given, y, name)) is None:
        return as_weights(given, y, name)[None]
    by_name(table.iloc[0], names_of(y), name)
    table = table.reindex(columns=names_of(y), fill_value=0)
    amounts = np.column_stack([values.as_numbers(own, name) for _, own in table.items()])
    rows = _rows_in_force(table, y, name)[:-1]
    begun = np.maximum.accumulate(~np.isnan(amounts).all(axis=1))  # as after a shift
    rows = np.where(begun[rows], rows, -1)
    if (bad := np.argwhere(~np.isfinite(amounts[rows]) & (rows >= 0)[:, None])).size:
        row, column = rows[bad[0, 0]], bad[0, 1]
        raise ValueError(
            f"{name} has no number for {table.columns[column]!r} at "
            f"{labels.show(table.index[row])}. Give 0 for an asset that is not held."
        )
    return np.where(rows[:, None] < 0, np.nan, amounts[rows])


def _by_date(given: object, y: SeriesOrTable, name: str) -> pd.DataFrame | None:
    """Holdings with a row for each date, oldest first; or None if they do not go by date."""
    names = names_of(y)
    if isinstance(given, Mapping) and given and labels.dates_of(pd.Index(list(given))) is not None:
        rows = [as_weights(own, y, name) for own in given.values()]
        given = given if set(given) <= set(names) else pd.DataFrame(rows, list(given), names)
    if not (isinstance(given, pd.Series) or hasattr(given, "columns") or hasattr(given, "coords")):
        return None
    frame = as_frame(given, name)
    for table in [frame, frame.T][: 1 + (frame.shape[1] > 1)]:  # one row of a table is no schedule
        dates = labels.dates_of(table.index)
        steps = dates is None and len(y) > len(names) and labels.are_same(table.index, y.index)
        if (dates is not None or steps) and not table.index.isin(names).all():
            if table.shape[1] == len(names) and (len(names) == 1 or is_numbered(table.columns)):
                table = table.set_axis(names, axis=1)
            if dates is not None and (dates.hasnans or not dates.is_unique):
                raise ValueError(f"{name} needs one row for each date, and a column an asset.")
            return table if dates is None else table.set_axis(dates).sort_index()
    return None


def _rows_in_force(table: pd.DataFrame, y: SeriesOrTable, name: str) -> Int[np.ndarray, " n+1"]:
    """Which row is held over each day of y, and then over the next; or −1 for none yet."""
    own, days = labels.dates_of(table.index), labels.dates_of(y.index)
    if own is None:
        return np.arange(-1, len(y))
    if days is None:
        raise ValueError(f"{name} goes by date, and y has no dates.")
    own, days = labels.comparable(own, days)
    starts = days[:-1]
    if isinstance(days, pd.DatetimeIndex):
        if days.normalize().is_unique:
            own, days = own.normalize(), days.normalize()
            daily = days.to_series().diff().median() == labels.DAY
            starts = days[1:] - labels.DAY if daily else days[:-1]  # a row may be for a holiday
        elif own.is_normalized:  # a date stands for its close, and not for its first moment
            own += labels.DAY
            starts = days[1:]
    return np.append(-1, own.searchsorted(starts.append(days[-1:]), side="right") - 1)


def _row_or_column(given: object, name: str) -> object:
    if hasattr(given, "columns") or hasattr(given, "coords"):
        table = as_frame(given, name)
        table = table.T if len(table) == 1 else table
        if table.shape[1] == 1:
            return table.iloc[:, 0].to_numpy() if is_numbered(table.index) else table.iloc[:, 0]
    return given


def by_name(given: Mapping | pd.Series, names: list[Hashable], name: str) -> dict:
    if isinstance(given, pd.Series) and not given.index.is_unique:
        raise ValueError(f"{name} has {given.index[given.index.duplicated()][0]!r} twice.")
    if unknown := [own for own in dict(given) if own not in names]:
        raise ValueError(f"{name} has {unknown[0]!r}, but the assets are {names}.")
    return dict(given)


def _numbers(given: object, count: int, name: str) -> Float[np.ndarray, " count"]:
    try:
        found = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        found = np.zeros(0)
    if found.shape != (count,) or not np.all(np.isfinite(found)):
        zero = " Give 0 for an asset that is not held." * np.isnan(found).any().item()
        shown = found.tolist() if found.size else given
        raise ValueError(f"{name} must be {count} finite numbers, not {shown}.{zero}")
    return found


def as_realized(
    realized: object, index: pd.Index, names: list[Hashable]
) -> Float[np.ndarray, "n p p"]:
    """Realized covariance matrices for these dates, with NaN where there is none."""
    size, pairs = len(names), list(itertools.combinations_with_replacement(names, 2))
    if not isinstance(realized, list | tuple) and getattr(realized, "ndim", 2) <= 2:
        frame = as_frame(realized, "realized")
        named = [next((n for n in (f"{a}_{b}", f"{b}_{a}") if n in frame), None) for a, b in pairs]
        if any(named) and not all(named):
            absent = "_".join(map(str, pairs[named.index(None)]))
            raise ValueError(f"The realized covariances go by name, and have no {absent}.")
        frame = frame[named] if all(named) else frame
        if isinstance(realized, pd.Series | pd.DataFrame) or not is_numbered(frame.index):
            try:
                spots = labels.positions(index, frame.index)
            except ValueError as error:
                raise ValueError(f"The table of realized covariances {error}.") from None
            if (spots < 0).all():
                raise ValueError("The realized covariances have none of the backtest's dates.")
            frame = frame.iloc[spots].mul(np.where(spots < 0, np.nan, 1), axis=0)
        realized = frame
    table = np.asarray(realized, float)
    if table.shape == (len(index), size, size):
        return table
    if table.reshape(len(table), -1).shape != (len(index), len(pairs)):
        raise ValueError(
            f"The realized covariances need {len(index)} rows, and the {len(pairs)} columns "
            f"{', '.join(f'{a}_{b}' for a, b in pairs)}; they have shape {table.shape}."
        )
    return table.reshape(len(index), -1)[:, positions(size)]
