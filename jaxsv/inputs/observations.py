"""What a model is to be fitted to, checked before anything compiles."""

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from jaxsv.inputs import realized, regressors, values
from jaxsv.inputs.containers import as_frame, is_numbered, is_scalar
from jaxsv.inputs.dates.labels import check_order, dates_of, show
from jaxsv.inputs.series import mentions_of
from jaxsv.inputs.units import unit_of, with_unit
from jaxsv.models.abilities.panel import Panel
from jaxsv.models.arguments import NO_COVARIATES, Covariates, check_realized_given
from jaxsv.models.base import Model
from jaxsv.models.family import family_of
from jaxsv.runtime.fingerprints import is_ours


class Observations(NamedTuple):
    """Copies in float64, oldest first, with the labels that they came with."""

    y: pd.Series | pd.DataFrame
    x: pd.DataFrame | None  # with the rows of y, like the next two
    w: pd.DataFrame | None = None
    realized: pd.Series | None = None

    @property
    def covariates(self) -> Covariates:
        return Covariates(self.x, self.w, self.realized)


def observe(
    model: Model, y: object, given: Covariates = NO_COVARIATES, name: str = "y", strict: bool = True
) -> Observations:
    """Without `strict`, a series may be short or constant, and a regressor may be missing."""
    several = model.is_multivariate
    x, w, measure = given
    if several and (x is not None or w is not None) and not (model.x_columns or model.w_columns):
        raise ValueError(f"{model} takes no regressors.")
    check_realized_given(model, measure is not None)
    frame = as_frame(y, name)
    columns = _columns(y, frame, name, cast(Panel, model).wide_from if several else None, strict)
    seen = first = next(iter(columns.values()))
    if several:  # the regressors are needed on the days that have any series
        seen = pd.Series(np.fmax.reduce(list(columns.values())), frame.index)
    design = None if x is None else regressors.as_past(x, seen, strict)
    for own, column in columns.items():
        if is_ours(model) or not model.has_mean:  # a user's mean may follow any trend
            has_mean = model.has_mean or x is not None
            values.check_like_returns(column, own, has_mean, model.lags, design)
    if not several:
        measure = None if measure is None else realized.as_past(measure, first, strict)
        if measure is not None and not model.measures_range:
            realized.check_independent(measure, first)
        w = None if w is None else _as_w(model, w, first, measure, strict)
        if strict:
            _check_together(model, first)
        return Observations(with_unit(first, unit_of(y)), design, w, measure)
    frame = pd.DataFrame(np.column_stack(list(columns.values())), frame.index, frame.columns)
    if strict:
        _check_together(model, frame)
    w = None if w is None else _as_w(model, w, seen, None, strict)
    return Observations(with_unit(frame, unit_of(y)), design, w)


def observe_alone(y: object, measure: object = None) -> Observations:
    """One series or several, with no model to say which. A realized variance is for one."""
    several = (frame := as_frame(y, "y")).shape[1] > 1 and measure is None
    columns = _columns(y, frame, "y", np.inf if several else None, strict=not several)
    for own, column in columns.items():
        values.check_like_returns(column, own, False, 0, None)
    table = pd.DataFrame(np.column_stack(list(columns.values())), frame.index, frame.columns)
    past = None if measure is None else realized.as_past(measure, columns["y"])
    return Observations(with_unit(table if several else columns["y"], unit_of(y)), None, None, past)


def _columns(
    y: object, frame: pd.DataFrame, name: str, wide_from: float | None, strict: bool
) -> dict[str, pd.Series]:
    """Each series as numbers, by its name in messages. `wide_from` is None for a lone series."""
    _check_long(frame, name)
    if wide_from is None:
        _check_single(frame, name)
    else:
        _check_panel(frame, name, wide_from)
    names = [name] if wide_from is None else [f"{name}[{own!r}]" for own in frame.columns]
    columns = {own: values.as_numbers(frame.iloc[:, i], own) for i, own in enumerate(names)}
    for own, column in columns.items():
        values.check_finite(column, own)
        if strict:
            values.check_variation(column, own)
    check_order(frame.index, name)
    if wide_from is None and isinstance(y, pd.Series):
        columns[name].name = y.name
    elif wide_from is None and is_numbered(frame.columns) and not isinstance(y, pd.DataFrame):
        columns[name].name = None
    return columns


def each_series(y: object) -> dict[Hashable, object]:
    """The series of a table or a dict by name, each yet to be checked."""
    if isinstance(y, Mapping) and not hasattr(y, "data_vars") and not _has_date_column(y):
        return dict(y)
    frame = as_frame(y, "y")
    if isinstance(y, pd.Series) or (getattr(y, "ndim", 2) == 1 and is_numbered(frame.columns)):
        raise ValueError(
            "y must be a table or a matrix with a column a series, or a dict. "
            "Stacked series become one by y.unstack()."
        )
    _check_long(frame, "y")
    if not frame.columns.is_unique:
        raise ValueError("The columns of y need distinct names.")
    return dict(frame.items())


def check_returns(model: Model, y: pd.Series | pd.DataFrame) -> None:
    """The strict checks of `observe`, for a part of the days or of the assets."""
    for (_, column), name in zip(pd.DataFrame(y).items(), mentions_of(y), strict=True):
        values.check_variation(column, name)
    _check_together(model, y)


def _check_together(model: Model, y: pd.Series | pd.DataFrame) -> None:
    if check := family_of(model).check_data:
        check(model, y)
    if y.ndim == 2:
        values.check_independent(y)


def _as_w(
    model: Model, w: object, y: pd.Series, measure: pd.Series | None, strict: bool
) -> pd.DataFrame | None:
    seen = y if measure is None else y.where(y.notna(), measure.to_numpy())
    frame = regressors.as_past(w, seen, strict, "w")
    if model.w_moves_state and (unknown := frame.isna().any(axis=1).to_numpy()).any():
        raise ValueError(
            f"w is missing at {show(frame.index[unknown][0])}. It moves the state of {model}, so "
            "it is needed on days with no return too."
        )
    return frame if frame.shape[1] else None


def _has_date_column(columns: Mapping) -> bool:
    flat = (c for c in columns.values() if not is_scalar(c) and np.ndim(c) == 1)
    labels = (pd.Index(np.asarray(column)) for column in flat)
    return any(part.dtype.kind not in "fiub" and dates_of(part) is not None for part in labels)


def _check_long(frame: pd.DataFrame, name: str) -> None:
    """A table with a row for each date and ticker."""
    if frame.shape[1] < 2 or frame.index.is_unique:
        return
    for heading, column in frame.items():
        if pd.api.types.infer_dtype(column) in ("string", "categorical") and column.nunique() > 1:
            raise ValueError(
                f"{name} has several series stacked, by the column {heading!r}, so its dates "
                f"repeat. Give each a column, as with pivot(columns={heading!r})."
            )


def _check_single(frame: pd.DataFrame, name: str) -> None:
    if frame.shape[1] == 1:
        return
    if is_numbered(frame.columns):
        raise ValueError(f"{name} must be one series, of shape (n,), but has shape {frame.shape}.")
    raise ValueError(
        f"{name} has {frame.shape[1]} columns, and this model takes one series. "
        f"Pick one of {', '.join(map(str, frame.columns))}, or fit them all with MESV or MSV."
    )


def _check_panel(frame: pd.DataFrame, name: str, wide_from: float) -> None:
    if not frame.columns.astype(str).is_unique or not frame.shape[1]:
        raise ValueError(f"{name} needs columns with distinct names, not {list(frame.columns)}.")
    named = is_numbered(frame.index) and pd.api.types.is_string_dtype(frame.columns)
    labelled = named or dates_of(frame.index) is not None
    may_be_wide = len(frame) >= wide_from or (labelled and math.isfinite(wide_from))
    if frame.shape[1] > len(frame) and not (may_be_wide and dates_of(frame.columns) is None):
        raise ValueError(
            f"{name} has {frame.shape[1]} columns but {len(frame)} rows. Assets go in columns."
        )
