"""A forecast's scenario: the returns that are given for its first steps."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from jaxsv.inputs import values
from jaxsv.inputs.containers import as_frame, is_numbered, is_scalar
from jaxsv.inputs.dates import labels
from jaxsv.inputs.portfolios import by_name
from jaxsv.inputs.series import SeriesOrTable, names_of
from jaxsv.models.conditioning import Scenario

SCENARIO_VALUES = 256  # on each path; scenarios that fit in so many share their programs


def as_given(given: object, y: SeriesOrTable, steps: int) -> pd.DataFrame:
    """A row for each step up to the last that has a return, and a column for each named asset."""
    table = _with_assets_across(given, names_of(y))
    by_name(pd.Series(0, table.columns), names_of(y), "given")
    if (dates := labels.dates_of(table.index)) is not None:
        if dates.hasnans or not dates.is_unique:
            raise ValueError("given needs one row for each date, and a column an asset.")
        table = table.iloc[dates.argsort()]
    numbers = np.array([values.as_numbers(own, "given") for _, own in table.items()], float).T
    if np.isinf(numbers).any() or np.isnan(numbers).all():
        raise ValueError(
            "given is empty or infinite. It needs finite returns, or NaN for a free one."
        )
    if (days := np.argwhere(~np.isnan(numbers))[-1, 0] + 1) > steps:
        raise ValueError(f"given has {days} steps, so the forecast needs at least as many.")
    return pd.DataFrame(numbers[:days], pd.RangeIndex(1, days + 1, name="step"), table.columns)


def for_assets(given: pd.DataFrame, y: SeriesOrTable) -> np.ndarray:
    """With a column for every asset of y."""
    names = names_of(y)
    returns = np.full((len(given), len(names)), np.nan)
    returns[:, list(map(names.index, given.columns))] = given
    return returns


def as_scenario(returns: np.ndarray, shape: tuple[int, ...]) -> Scenario:
    """With a leading axis for the days. `shape` is that of one day's returns."""
    (days, assets), counts = returns.shape, (~np.isnan(returns)).sum(axis=1)
    room = min(assets, max(1 << int(counts.max() - 1).bit_length(), SCENARIO_VALUES // assets))
    order = np.argsort(np.isnan(returns), axis=1, kind="stable")[:, :room]
    marks = np.eye(assets)[order] * (np.arange(room) < counts[:, None])[..., None]
    given = np.nan_to_num(np.take_along_axis(returns, order, axis=1))
    return Scenario(marks.reshape(days, room, *shape), given, counts.astype(np.int32))


def _with_assets_across(given: object, names: list[Hashable]) -> pd.DataFrame:
    if isinstance(given, Mapping) and all(map(is_scalar, given.values())):
        return pd.Series(given, dtype=object).to_frame().T
    table = as_frame([given] if is_scalar(given) else given, "given")
    is_plain = not isinstance(given, Mapping | pd.Series) and is_numbered(table.columns)
    if is_plain and is_numbered(table.index):
        if table.shape[1] != len(names):
            raise ValueError(f"given goes by the assets' names, as in {{{names[0]!r}: -5.0}}.")
    elif table.shape[1] > 1 or isinstance(given, Mapping):
        return table
    elif labels.dates_of(table.index) is None and (len(names) > 1 or table.index.dtype.kind != "i"):
        is_asset = table.columns[0] in names and not table.index.isin(names).all()
        return table if is_asset else table.T  # one step's returns may run down a column
    elif len(names) > 1:
        return table
    return table.set_axis(pd.Index(names, object), axis=1)
