"""Any library's series or table as a pandas DataFrame, with its dates as the index.

Rows or columns that came without labels are numbered from zero.
"""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsv.inputs.dates.labels import Dates, are_same, comparable, dates_of, show

DATE_HEADINGS = ("date", "dates", "time", "datetime", "timestamp", "yyyymm", "yyyymmdd")


def as_frame(given: object, name: str) -> pd.DataFrame:
    if isinstance(given, str | os.PathLike):
        path = os.fspath(given)
        raise TypeError(
            f"{name} must hold numbers. To read a file, use jaxsv.read_returns({path!r})."
        )
    if isinstance(given, Mapping) and not hasattr(given, "data_vars"):
        return _with_dates(_from_mapping(given, name))
    table = _to_pandas(given, name)
    if isinstance(table, pd.Series):
        table = table.to_frame()
    table = table.set_axis(table.columns.to_flat_index(), axis=1)
    if list(table.columns) == [f"column_{index}" for index in range(table.shape[1])]:  # by Polars
        table.columns = pd.RangeIndex(table.shape[1])
    return _with_dates(table)


def is_numbered(labels: pd.Index) -> bool:
    """Whether these are no labels at all."""
    return labels.dtype.kind in "iu" and labels.equals(pd.RangeIndex(len(labels)))


def is_scalar(value: object) -> bool:
    return pd.api.types.is_scalar(value) or getattr(value, "shape", None) == ()


def _to_pandas(given: object, name: str) -> pd.Series | pd.DataFrame:
    if isinstance(given, pd.Series | pd.DataFrame):
        return given
    if hasattr(given, "collect"):  # a lazy table
        given = given.collect()
    if hasattr(given, "coords"):
        return _from_xarray(given, name)
    if hasattr(given, "to_pandas"):
        table = given.to_pandas()
        return table.rename(table.name or None) if isinstance(table, pd.Series) else table
    if hasattr(given, "__arrow_c_stream__") and not hasattr(given, "__array__"):
        import pyarrow  # slow to import

        return pyarrow.table(given).to_pandas()
    if isinstance(given, list | tuple) and given and isinstance(given[0], Mapping | pd.Series):
        return pd.DataFrame(list(given))
    return _from_array(given, name)


def _from_array(given: object, name: str) -> pd.Series | pd.DataFrame:
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    try:
        values = np.asarray(given)
    except ValueError:
        raise ValueError(f"The rows of {name} have different lengths.") from None
    if values.dtype.kind in "US" and not isinstance(given, np.ndarray):
        values = np.asarray(given, object)
    if values.ndim not in (1, 2):
        raise ValueError(f"{name} must have a row for each step, but has shape {values.shape}.")
    if values.ndim == 1 and not values.dtype.names:
        return pd.Series(values)
    return pd.DataFrame(values).infer_objects()


def _from_xarray(given: Any, name: str) -> pd.Series | pd.DataFrame:
    if len(given.dims) not in (1, 2):
        raise ValueError(
            f"{name} must have a row for each step, but has the dimensions {given.dims}."
        )
    if hasattr(given, "data_vars"):
        return given.to_dataframe()[list(given.data_vars)]
    table = given.to_pandas()
    if table.ndim == 2 and dates_of(table.index) is None and dates_of(table.columns) is not None:
        table = table.T
    for coordinate in given.coords.values():  # dates need not be the dimension's own labels
        if coordinate.shape == (len(table),) and dates_of(table.index) is None:
            dates = dates_of(pd.Index(coordinate.to_numpy(), name=coordinate.name))
            table = table if dates is None else table.set_axis(dates)
    return table


def _from_mapping(given: Mapping, name: str) -> pd.DataFrame:
    if given and all(map(is_scalar, given.values())):
        return pd.Series(dict(given)).to_frame()
    columns = {}
    for key, value in given.items():
        part = None if is_scalar(value) else as_frame(value, f"{name}[{key!r}]")
        if part is not None and part.shape[1] != 1:
            raise ValueError(
                f"{name}[{key!r}] must be one series, but has {part.shape[1]} columns."
            )
        if part is None:
            columns[key] = value
        else:
            labelled = isinstance(value, pd.Series) or not is_numbered(part.index)
            columns[key] = part.iloc[:, 0] if labelled else part.iloc[:, 0].array
    series = {key: column for key, column in columns.items() if isinstance(column, pd.Series)}
    frame = pd.DataFrame(columns | _on_one_calendar(series, name))
    frame.columns = frame.columns.to_flat_index()
    return frame


def _on_one_calendar(series: dict[object, pd.Series], name: str) -> dict[object, pd.Series]:
    """Series whose labels differ are joined by their dates, whatever form those have."""
    indexes = [column.index for column in series.values()]
    if all(are_same(index, indexes[0]) for index in indexes):
        return series
    dates: list[Dates] = [found for found in map(dates_of, indexes) if found is not None]
    if len(dates) < len(indexes):
        return series
    for index in [*range(len(dates))] * 2:
        dates[0], dates[index] = comparable(dates[0], dates[index])
    for key, own in zip(series, dates, strict=True):
        if not own.is_unique:
            raise ValueError(f"{name}[{key!r}] repeats the date {show(own[own.duplicated()][0])}.")
    return {key: series[key].set_axis(own) for key, own in zip(series, dates, strict=True)}


def _with_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """A column of dates labels the rows, unless they have dates already."""
    if frame.shape[1] < 2 or dates_of(frame.index) is not None:
        return frame
    for spot, (heading, column) in enumerate(frame.items()):
        if column.dtype.kind in "bfc" or (
            column.dtype.kind in "iu" and str(heading).lower() not in DATE_HEADINGS
        ):
            continue
        if (dates := dates_of(pd.Index(column))) is not None:
            rest = frame.iloc[:, np.arange(frame.shape[1]) != spot]
            return rest.set_axis(dates.rename(heading))
    return frame
