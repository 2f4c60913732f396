"""Regressors for a fit's days. They go by their names and dates wherever both sides have them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inputs import values
from jaxsv.inputs.containers import as_frame, is_numbered, is_scalar
from jaxsv.inputs.dates import labels
from jaxsv.inputs.dates.labels import dates_of, show
from jaxsv.runtime.notices import warn

KINDS = {"x": "regressors", "w": "regressors in its volatility"}
FAR_FROM_ZERO = 30  # standard deviations


def as_past(x: object, y: pd.Series, strict: bool = True, name: str = "x") -> pd.DataFrame:
    """A float64 table with the rows of y."""
    frame = as_numbers(as_frame(x, name), name)
    if is_numbered(frame.columns) and not isinstance(x, pd.DataFrame | Mapping):
        frame.columns = _stand_in_names(frame.shape[1], name)
    frame = lined_up(frame, y, name).set_axis(y.index)
    bad = ~np.isfinite(frame.to_numpy()) & y.notna().to_numpy()[:, None]
    if strict and bad.any():
        column, row = np.argwhere(bad.T)[0]
        raise ValueError(
            f"{name} is not finite in column {frame.columns[column]!r} at {show(y.index[row])}. "
            "Correct it, or mark y as missing there."
        )
    return frame


def check_design(design: Float[np.ndarray, "observed k"], coefficients: int) -> None:
    """`design` holds the lags and regressors of the steps that count as observed."""
    check_room(len(design), coefficients)
    full = np.column_stack([np.ones((len(design), coefficients - design.shape[1])), design])
    if np.linalg.matrix_rank(full / np.maximum(np.abs(full).max(0), 1e-300)) < coefficients:
        warn("The regressors are collinear, so only the prior tells their coefficients apart.")


def check_volatility_design(w: pd.DataFrame) -> None:
    """On the days that count as observed. μ is their constant."""
    check_room(len(w), w.shape[1])
    if (constant := w.nunique() == 1).any():
        raise ValueError(f"w is constant in column {constant.idxmax()!r}, like mu. Leave it out.")
    if np.linalg.matrix_rank((w - w.mean()) / w.std()) < w.shape[1]:
        warn(
            "The columns of w are collinear with each other or with mu, so only the prior tells "
            "their coefficients apart. Of a full set of dummies, leave one out."
        )
    if (far := w.mean().abs() > FAR_FROM_ZERO * w.std()).any():
        raise ValueError(
            f"w is far from zero in column {far.idxmax()!r}, and mu is the level at w = 0, so the "
            "prior for mu would overrule the data. Subtract the column's mean."
        )


def check_room(observed: int, coefficients: int) -> None:
    if observed < values.MIN_OBSERVATIONS + coefficients:
        raise ValueError(
            f"Only {observed} observations have all of their lags and regressors, and "
            f"{coefficients} coefficients need at least {values.MIN_OBSERVATIONS + coefficients}."
        )


def as_more(
    x: object, past: pd.DataFrame | None, y: pd.Series, name: str = "x"
) -> pd.DataFrame | None:
    """Regressors for new days, with the rows of y and the columns of the fit's."""
    if past is None or not past.shape[1]:
        if x is not None:
            raise ValueError(f"The fit has no {KINDS[name]}, so its update takes no {name}.")
        return None if past is None else pd.DataFrame(index=y.index, columns=past.columns)
    wanted = f"a row for each new day, and the columns {', '.join(map(str, past))}"
    if x is None:
        raise ValueError(f"The fit has {KINDS[name]}, so the update needs {name}, with {wanted}.")
    frame = named_like(past, x, len(y), wanted, name)
    if frame.shape[1] != past.shape[1]:
        raise ValueError(f"{name} must have {wanted}, but has shape {frame.shape}.")
    return as_past(frame.set_axis(past.columns, axis=1), y, name=name)


def named_like(past: pd.DataFrame, x: object, steps: int, wanted: str, name: str) -> pd.DataFrame:
    frame = _as_rows(x, past.columns, steps, name)
    known = [own in frame.columns for own in past.columns]
    unnamed = is_numbered(past.columns) or list(past) == _stand_in_names(past.shape[1], name)
    if all(known) and past.columns.is_unique:
        return frame.loc[:, list(past.columns)]
    if not (unnamed or is_numbered(frame.columns) or frame.columns.equals(past.columns)):
        raise ValueError(f"{name} must have {wanted}, but has {', '.join(map(str, frame))}.")
    return frame


def _stand_in_names(count: int, name: str) -> list[str]:
    return [f"{name}{index}" for index in range(count)]


def as_numbers(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    columns = [values.as_numbers(column, name, booleans=True) for _, column in frame.items()]
    table = np.column_stack(columns) if columns else np.zeros(frame.shape)
    return pd.DataFrame(table, frame.index, frame.columns)


def lined_up(frame: pd.DataFrame, y: pd.Series, name: str, gaps: bool = False) -> pd.DataFrame:
    """With the rows of y. With `gaps`, a date that it lacks is NaN even where y is known."""
    if labels.are_same(frame.index, y.index):
        return frame
    if is_numbered(frame.index) or is_numbered(y.index):
        if len(frame) != len(y):
            raise ValueError(f"{name} has {len(frame)} rows, and y has {len(y)}.")
        order = frame.index if (dates := dates_of(frame.index)) is None else dates
        if (dates is not None or order.dtype.kind in "iu") and not order.is_monotonic_increasing:
            raise ValueError(
                f"The labels or dates of {name} do not run from oldest to newest, and y has none "
                f"to match them with. Sort {name}, or give y the same labels."
            )
        return frame
    dates = dates_of(frame.index), dates_of(y.index)
    if all(found is not None for found in dates) and np.array_equal(*labels.comparable(*dates)):
        return frame
    try:
        spots = labels.positions(y.index, frame.index)
    except ValueError as error:
        raise ValueError(
            f"{name} {error}, so its dates cannot be matched with those of y."
        ) from None
    if not gaps and (lacking := (spots < 0) & y.notna().to_numpy()).any():
        raise ValueError(
            f"{name} and y have different dates: {name} has {len(frame)} rows, and none for "
            f"{show(y.index[lacking][0])}. Add the row, or mark y as missing there."
        )
    return frame.iloc[spots].mul(np.where(spots < 0, np.nan, 1), axis=0)


def _as_rows(x: Any, names: pd.Index, steps: int, name: str) -> pd.DataFrame:
    """A dict of numbers, or one row of a table, is one step."""
    x = x._asdict() if hasattr(x, "_asdict") else x
    single = isinstance(x, Mapping) and all(map(is_scalar, x.values()))
    if single and dates_of(pd.Index(list(x))) is None:
        x = {own: [np.asarray(value)[()]] for own, value in x.items()}
    frame = as_frame([x] if is_scalar(x) and not isinstance(x, str) else x, name)
    if frame.shape[1] != 1 or hasattr(x, "columns") or isinstance(x, Mapping):
        return frame
    by_name = not is_numbered(frame.index) and frame.index.isin(names).any()
    return frame.T if by_name or (steps == 1 and len(frame) == len(names) > 1) else frame
