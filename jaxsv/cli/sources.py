"""What a command starts from: a file of data, or a saved fit."""

import re
from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd

import jaxsv
from jaxsv.cli import output
from jaxsv.cli.parser import READING, pick
from jaxsv.cli.terminal import say
from jaxsv.inference.request import DRAWS
from jaxsv.inputs.observations import Observations
from jaxsv.inputs.values import looks_like_prices
from jaxsv.models.base import Model
from jaxsv.models.several.panel import Panel
from jaxsv.runtime.files import check_writable

SAMPLING = ("chains", "draws", "warmup", "thin", "ess", "seed", "sampler", "zeros")


def is_saved(path: Path) -> bool:
    if not path.is_file() and path.exists():  # a pipe can be read only once
        return False
    with path.open("rb") as file:
        return path.suffix.lower() == ".nc" or file.read(4) == b"\x89HDF"


def load(options: Namespace, path: Path, *useful: str) -> jaxsv.Fit:
    """`useful` names the options of the fitting that still have an effect."""
    if idle := [flag for name, flag in options.for_fitting.items() if name not in useful]:
        raise ValueError(f"{path} is a saved fit, so {', '.join(idle)} would have no effect.")
    fitted = jaxsv.load(path)
    say(f"read a fit of {fitted.model} to {len(fitted.y):,} days from {path}")
    return fitted


def read(options: Namespace, path: Path, model: Model) -> Observations:
    """The regressors keep all of their rows, since later ones serve a forecast."""
    x = (
        read_regressors(options, path, options.regressors, options.regressor_kind)
        if options.regressors
        else None
    )
    reading = pick(options, "column", "columns", "kind", *READING)
    if reading.get("columns") == ["all"] or (
        isinstance(model, Panel) and not options.column and not options.columns
    ):
        reading["columns"] = "all"
    y = jaxsv.read_returns(path, **reading)
    say(f"read {y.attrs['source']}")
    if x is not None and y.ndim == 2 and reading["columns"] == "all":
        y = y.drop(columns=x.columns, errors="ignore")
    if options.demean:
        say(f"subtracted the mean, {', '.join(f'{mean:.4g}' for mean in np.atleast_1d(y.mean()))}")
        y = y - y.mean()
    if x is not None and y.ndim == 1:  # such as the days that are to be forecast
        y = y.loc[: y.last_valid_index()]
    return Observations(y, x)


def read_regressors(
    options: Namespace, path: Path, names: list[str], kind: str | None
) -> pd.DataFrame:
    as_given = kind != "prices"
    x = jaxsv.read_returns(
        path, columns=names, kind="returns" if as_given else "prices", **pick(options, *READING)
    )
    say(
        f"read the regressors {', '.join(names)} "
        + ("as they stand" if as_given else "as percent log returns")
    )
    for name, column in x.items():
        if (
            kind is None
            and len(column) > 30
            and column.min() > 0
            and looks_like_prices(column.dropna().to_numpy())
        ):
            say(f"warning: {name} looks like prices. For its returns, say --regressor-kind prices.")
    return x


def past_of(observations: Observations) -> pd.DataFrame | None:
    y, x = observations
    return x if x is None or x.index.equals(y.index) else x[~x.index.duplicated()].reindex(y.index)


def future_of(
    options: Namespace, y: pd.Series | pd.DataFrame, x: pd.DataFrame | None
) -> pd.DataFrame | None:
    """From --future, or else from the rows of the file that follow the last return."""
    if x is None:
        if options.future:
            raise ValueError("--future gives regressors, and the fit has none.")
        return None
    names = list(map(str, x.columns))
    if not options.future:
        ahead = x[x.index > y.index[-1]].dropna()[: options.steps]
    elif len(options.future) == 1 and "=" not in options.future[0]:
        ahead = read_regressors(options, Path(options.future[0]), names, options.regressor_kind)
    else:
        ahead = pd.DataFrame(
            {
                name: _values(text, options.steps)
                for name, _, text in (g.rpartition("=") for g in options.future)
            }
        )
    if len(ahead) < options.steps or set(ahead.columns) != set(names):
        example = " ".join(f"{name}=0" for name in names)
        raise ValueError(
            f"The forecast needs its regressors at each of the {options.steps} steps. Give "
            f"--future {example}, with a value for each step or one for all; or --future FILE."
        )
    dated = isinstance(ahead.index, pd.DatetimeIndex)
    return (ahead if dated else ahead[: options.steps])[names].set_axis(x.columns, axis=1)


def fit_each(
    options: Namespace, model: Model, observations: Observations
) -> dict[Hashable, jaxsv.Fit]:
    """One fit under the name None; or for a model of one series, one for each of several."""
    y, x, sampling = observations.y, past_of(observations), pick(options, *SAMPLING)
    many = y.ndim == 2 and y.shape[1] > 1 and not isinstance(model, Panel)
    names = list(y.columns) if many else [None]
    output.check_outputs(options, [getattr(options, "file", None)], names)
    if save := getattr(options, "save", None):
        states = (
            model.for_series(y.to_numpy())[0].state_shape
            if not many and y.ndim == 2
            else model.state_shape
        )
        paths = (
            options.chains
            * min(options.draws or DRAWS, 50 if many else 1000)
            * len(y)
            * max(states, default=1)
        )
        check_writable(output.path_for(save, names[0]), 8 * len(names) * min(paths, 50_000_000))
    if not many:
        return {None: jaxsv.fit(model, y, x=x, **sampling, **pick(options, "checkpoint"))}
    if getattr(options, "checkpoint", None):
        raise ValueError(
            "--checkpoint keeps one run, so it takes one series or a model of several."
        )
    if x is not None:
        seeds = enumerate(names, sampling.pop("seed"))
        return {name: jaxsv.fit(model, y[name], x=x, seed=seed, **sampling) for seed, name in seeds}
    fits = jaxsv.fit_many(model, y, **sampling)
    options.unwritten += list(fits.failures)
    if not fits:
        raise ValueError("None of the series could be fitted.")
    return dict(fits)


def _values(text: str, steps: int) -> np.ndarray:
    try:
        return np.broadcast_to(np.array(re.split(r"[,\s]+", text.strip("[] ")), float), steps)
    except ValueError:
        raise ValueError(
            f"In --future, {text!r} must be one number, or {steps} with commas between."
        ) from None
