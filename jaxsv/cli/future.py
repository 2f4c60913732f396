"""The regressors ahead: from --future, or else from the file's rows after the last return."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsv.cli.sources import read_regressors
from jaxsv.inputs.observations import Observations


def read(options: Namespace, observations: Observations) -> dict[str, Any]:
    """x and w, as `forecast` takes them."""
    y, x, w, _ = observations
    tables = {name: own for name, own in (("x", x), ("w", w)) if own is not None}
    if options.future and not tables:
        raise ValueError("--future gives regressors, and the fit has none.")
    kinds = {"x": options.regressor_kind, "w": "values"}
    found = {name: _ahead(options, y.index[-1], own, kinds[name]) for name, own in tables.items()}
    names = dict.fromkeys(str(name) for own in tables.values() for name in own)
    given = {name for own in found.values() for name in own}
    if given != set(names) or any(len(own) < options.steps for own in found.values()):
        example = " ".join(f"{name}=0" for name in names)
        raise ValueError(
            f"The forecast needs its regressors at each of the {options.steps} steps. Give "
            f"--future {example}, with a value for each step or one for all; or --future FILE."
        )
    return {name: _like(tables[name], own, options.steps) for name, own in found.items()}


def _ahead(options: Namespace, last: object, past: pd.DataFrame, kind: str | None) -> pd.DataFrame:
    if not options.future:
        return past[past.index > last].dropna()[: options.steps].rename(columns=str)
    if len(options.future) == 1 and "=" not in options.future[0]:
        return read_regressors(options, Path(options.future[0]), list(map(str, past)), kind)
    pairs = (given.rpartition("=") for given in options.future)
    return pd.DataFrame({name: _values(text, options.steps) for name, _, text in pairs})


def _like(past: pd.DataFrame, ahead: pd.DataFrame, steps: int) -> pd.DataFrame:
    rows = ahead if isinstance(ahead.index, pd.DatetimeIndex) else ahead[:steps]
    return rows[list(map(str, past))].set_axis(past.columns, axis=1)


def _values(text: str, steps: int) -> np.ndarray:
    try:
        return np.broadcast_to(np.array(re.split(r"[,\s]+", text.strip("[] ")), float), steps)
    except ValueError:
        raise ValueError(
            f"In --future, {text!r} must be one number, or {steps} with commas between."
        ) from None
