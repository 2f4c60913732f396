"""A table of forecasts that were made elsewhere, checked for a backtest's tests."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxsv.inputs import values
from jaxsv.inputs.containers import as_frame
from jaxsv.inputs.dates import labels

CASE = ["portfolio", "level"]
NEEDED = "return", "value_at_risk"
COLUMNS = "return", "volatility", "log_score", "value_at_risk", "expected_shortfall", "pit", "ess"


def as_cases(table: object, level: float) -> dict[tuple[Hashable, float], pd.DataFrame]:
    """The forecasts by portfolio and level. Several are stacked under the columns `CASE`."""
    if isinstance(table, pd.DataFrame) and table.index.names[:2] == CASE:
        table = table.reset_index(CASE)
    frame = as_frame(table, "table").rename(columns=_plain)
    if not set(CASE) <= set(frame):
        return {(None, level): _as_forecasts(frame)}
    groups = frame.groupby([frame["portfolio"].astype(object).fillna(""), "level"], sort=False)
    return {
        (None if name == "" else name, own): _as_forecasts(rows) for (name, own), rows in groups
    }


def _as_forecasts(frame: pd.DataFrame) -> pd.DataFrame:
    """With every one of `COLUMNS`, oldest first. One that the table lacks is NaN."""
    if absent := [name for name in NEEDED if name not in frame]:
        shown = ", ".join(map(str, frame.columns))
        raise ValueError(f"The table needs the column {absent[0]!r}, and has {shown}.")
    if not (frame.index.is_unique and frame.columns.is_unique):
        raise ValueError("The table needs one row for each day, and one column of each name.")
    if (dates := labels.dates_of(frame.index)) is not None:
        frame = frame.set_axis(dates).sort_index()
    found = pd.DataFrame(np.nan, frame.index, list(COLUMNS))
    for name in found.columns.intersection(frame.columns):
        found[name] = values.as_numbers(frame[name], name).to_numpy()
    risk, pit = found["value_at_risk"], found["pit"]
    if risk.median() < 0:
        raise ValueError("value_at_risk is a loss, and so is positive. Change its sign.")
    for bad, fault in (
        (np.isinf(found.drop(columns=["log_score", "ess"])).any(axis=1), "A value is infinite"),
        (found["expected_shortfall"] < risk, "expected_shortfall is below value_at_risk"),
        (found["volatility"] < 0, "volatility is negative"),
        ((pit < 0) | (pit > 1), "pit is not a probability"),
    ):
        if bad.any():
            raise ValueError(f"{fault} at {labels.show(found.index[bad][0])}.")
    if found[list(NEEDED)].dropna().empty:
        raise ValueError("No row of the table has both a return and a value_at_risk.")
    return found


def _plain(name: object) -> object:
    return "_".join(name.lower().split()) if isinstance(name, str) else name
