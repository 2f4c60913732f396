"""What a command starts from: a file of data, or a saved fit."""

from argparse import Namespace
from collections.abc import Collection, Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxsv
from jaxsv.cli import output
from jaxsv.cli.choices import is_recommended
from jaxsv.cli.parser import READING, pick
from jaxsv.cli.terminal import say
from jaxsv.inference.forecasting.baselines import Baseline
from jaxsv.inference.request import DRAWS
from jaxsv.inputs.observations import Observations
from jaxsv.inputs.series import names_of
from jaxsv.inputs.values import looks_like_prices
from jaxsv.models.base import Model
from jaxsv.readers.ranges import RANGE, has_ranges, ranges_in
from jaxsv.readers.returns import Options, Reading, read_file
from jaxsv.runtime.files import check_writable

SAMPLING = (
    *("chains", "draws", "warmup", "thin", "ess", "paths"),
    *("seed", "sampler", "zeros", "pooled"),
)
TEST_DAYS = 250
LEAST_RANGES = 60  # from which the recommended model takes them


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


def read(options: Namespace, path: Path, *models: Model | Baseline) -> Observations:
    """The regressors keep all of their rows, since later ones serve a forecast."""
    several = any(isinstance(model, Model) and model.is_multivariate for model in models)
    x = (
        read_regressors(options, path, options.regressors, options.regressor_kind)
        if options.regressors
        else None
    )
    w = read_regressors(options, path, options.vol_regressors) if options.vol_regressors else None
    name = options.realized_variance
    realized = read_realized(options, path, name) if name else None
    reading = pick(options, "column", "columns", "kind", *READING)
    if reading.get("columns") == ["all"] or (
        several and not options.column and not options.columns
    ):
        reading["columns"] = "all"
    found = read_file(
        path, Options(**reading, splits=splits_for(options, options.regressors or ()))
    )
    say(f"read {(y := found.returns).attrs['source']}")
    if realized is None:
        realized = _ranges(options, found, any(model.has_realized for model in models))
    named = x, w, realized if name else None
    others = [own for part in named if part is not None for own in names_of(part)]
    if y.ndim == 2 and reading["columns"] == "all":
        y = y.drop(columns=others, errors="ignore")
    elif y.ndim == 1 and y.name in others[len(options.regressors or ()) :]:
        raise ValueError(f"{y.name} was taken for the returns too. Name those with --column.")
    if options.demean:
        say(f"subtracted the mean, {', '.join(f'{mean:.4g}' for mean in np.atleast_1d(y.mean()))}")
        y = y - y.mean()
    if others and y.ndim == 1:  # such as the days that are to be forecast
        y = y.loc[: y.last_valid_index()]
    return Observations(y, x, w, realized)


def _ranges(options: Namespace, found: Reading, needed: bool) -> pd.Series | None:
    """Those that a model needs, or that the recommended one can use."""
    if needed and options.range is False:
        raise ValueError("--no-range leaves a model without the measurement that it needs.")
    if not (needed or (options.range is None and is_recommended(options) and has_ranges(found))):
        return None
    try:
        if len(found.choices) > 1:
            raise ValueError("A range is for one series at a time. Name it with --column.")
        ranges = pd.DataFrame(whole := ranges_in(found)).iloc[:, 0].rename(RANGE)
        days = len(ranges) if options.command != "backtest" else window_for(options, len(ranges))
        least = ranges.notna().rolling(min(max(days, 1), len(ranges))).sum().min()
        if least < LEAST_RANGES and not needed:
            raise ValueError(f"A fit would have only {least:.0f} days with a range.")
    except ValueError as error:
        if needed:
            raise
        say(f"using the closes alone. {error}")
        return None
    say(f"read {whole.attrs['source']}")
    return ranges


def window_for(options: Namespace, days: int) -> int:
    """A backtest's."""
    return max(days - TEST_DAYS, days // 2) if options.window is None else options.window


def splits_for(options: Namespace, regressors: Collection[str]) -> Any:
    """Those of --splits that belong to the returns. The ones without a name are under None."""
    if not (given := options.splits):
        return given
    named = {name: own for name, own in given.items() if name not in (None, *regressors)}
    if named and None in given:
        raise ValueError("In --splits, give every date its column's name, as in IBM:2017-12-27=2.")
    return given.get(None, named)


def read_realized(options: Namespace, path: Path, name: str) -> pd.Series:
    realized = jaxsv.read_returns(path, column=name, kind="returns", **pick(options, *READING))
    say(f"read the realized variance {name} as it stands")
    return realized


def read_regressors(
    options: Namespace, path: Path, names: list[str], kind: str | None = "values"
) -> pd.DataFrame:
    as_given = kind != "prices"
    reading = pick(options, *READING)
    if not as_given:
        given = options.splits
        reading["splits"] = given and {name: given[name] for name in names if name in given}
    x = jaxsv.read_returns(path, columns=names, kind="returns" if as_given else "prices", **reading)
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
            raise ValueError(
                f"{name} looks like prices. Say --regressor-kind prices for its returns, or "
                "--regressor-kind values to take it as it stands."
            )
    return x


def past_of(observations: Observations) -> dict[str, Any]:
    """x, w and the realized variance on the days of y, as `fit` takes them."""
    days = observations.y.index
    return {
        name: own
        if own is None or own.index.equals(days)
        else own[~own.index.duplicated()].reindex(days)
        for name, own in observations.covariates._asdict().items()
    }


def fit_each(
    options: Namespace, model: Model, observations: Observations
) -> dict[Hashable, jaxsv.Fit]:
    """One fit under the name None; or for a model of one series, one for each of several."""
    y, covariates, sampling = observations.y, past_of(observations), pick(options, *SAMPLING)
    many = y.ndim == 2 and y.shape[1] > 1 and not model.is_multivariate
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
            * min(options.draws or DRAWS, options.paths or (50 if many else 1000))
            * len(y)
            * max(states, default=1)
        )
        check_writable(output.path_for(save, names[0]), 8 * len(names) * min(paths, 50_000_000))
    if not many:
        return {None: jaxsv.fit(model, y, **covariates, **sampling, **pick(options, "checkpoint"))}
    if getattr(options, "checkpoint", None):
        raise ValueError(
            "--checkpoint keeps one run, so it takes one series or a model of several."
        )
    if observations.realized is not None:
        raise ValueError("--realized-variance belongs to one series. Name it with --column.")
    if options.pooled or any(own is not None for own in covariates.values()):
        seeds = enumerate(names, sampling.pop("seed"))
        return {
            name: jaxsv.fit(model, y[name], **covariates, seed=seed, **sampling)
            for seed, name in seeds
        }
    fits = jaxsv.fit_many(model, y, **sampling)
    options.unwritten += list(fits.failures)
    if not fits:
        raise ValueError("None of the series could be fitted.")
    return dict(fits)
