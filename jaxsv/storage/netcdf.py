"""A fit as a netCDF file: ArviZ's groups, those that only jaxsv needs, and JSON for the rest."""

import json
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from jaxsv.inference.chain import Records
from jaxsv.inference.request import COUNTS, Request
from jaxsv.inference.run import Run, Settings, request_of
from jaxsv.inputs.series import names_of
from jaxsv.inputs.units import unit_of, with_unit
from jaxsv.models.base import Model
from jaxsv.models.handling import is_all_ours, with_sizes
from jaxsv.runtime.files import write_whole
from jaxsv.runtime.notices import warn
from jaxsv.samplers.base import WarmStart
from jaxsv.storage.description import build, describe
from jaxsv.storage.export import to_datatree
from jaxsv.storage.identity import Densities, check_model, densities_of
from jaxsv.storage.migrations import with_its_priors
from jaxsv.storage.stored_labels import (
    Json,
    build_index,
    build_label,
    describe_index,
    describe_label,
)

if TYPE_CHECKING:
    import xarray

Result = TypeVar("Result", bound=Run)

FORMAT = 5
COLUMNS = {"x": "regressor", "w": "vol_regressor"}  # their axes, whose names the JSON has too


def write(fit: Run, path: Path) -> None:
    import xarray  # slow to import

    tree, last = to_datatree(fit), np.asarray(fit.records.last_state)
    tree["last_state"] = xarray.Dataset({"h": (("chain", "draw", "h_dim_0")[: last.ndim], last)})
    tables = {name: table for name, table in (("x", fit.x), ("w", fit.w)) if table is not None}
    if tables:
        tree["constant_data"] = xarray.Dataset(
            {name: (("time", COLUMNS[name]), table.to_numpy()) for name, table in tables.items()}
        )
    tree["observed_data"]["treated"] = (
        tree["observed_data"].dataset["y"].copy(data=fit.treated.to_numpy())
    )
    request = request_of(fit)
    for kind, arrays in request.start._asdict().items() if request.start else ():
        tree[f"chain_{kind}"] = xarray.Dataset(
            {
                name: (("chain", *(f"{name}_dim_{axis}" for axis in range(a.ndim - 1))), a)
                for name, a in arrays.items()
            }
        )
    about = {
        "request": {name: getattr(request, name) for name in COUNTS},
        "tuned_on": request.tuned_on,
        "pooled": request.pooled,
        "model": describe(fit.model),
        "unit": unit_of(fit.y),
        "sizes": fit.model.data_sizes,
        "priors": describe(fit.model.space().priors),
        "settings": describe(fit.settings._asdict()),
        "moves": list(fit.records.info),
        "dropped_chains": fit.dropped_chains,
        "index": describe_index(fit.y.index),
        "series": describe_index(fit.y.columns) if fit.y.ndim == 2 else describe_label(fit.y.name),
        "regressors": None if fit.x is None else describe_index(fit.x.columns),
        "vol_regressors": None if fit.w is None else describe_index(fit.w.columns),
        "realized": None if fit.realized is None else describe_label(fit.realized.name),
    }
    if not is_all_ours(fit.model) and fit.paths.size:  # the file cannot hold a user's code
        about["densities"] = densities_of(fit, fit.model)
    text = json.dumps(about)
    tree.attrs = {"jaxsv_format": FORMAT, "jaxsv": text, "jaxsv_checksum": _checksum(text, tree)}
    # In memory first: HDF5 takes the interpreter down with it if a disk fills up under it.
    # The view must be released, or Python 3.12 crashes as it collects a failed write's frames.
    with tree.to_netcdf(engine="h5netcdf") as content:
        write_whole(path, content)


def read(path: Path, model: Model | None, kind_for: Callable[[Model], type[Result]]) -> Result:
    """A fit of the class that serves its model. A model that is given must be the fit's own."""
    about, tree = _open(path)
    parts = _parts(path, about, tree, model)
    fit = kind_for(parts["model"])(**parts)
    if (model is None and "foreign" not in about["model"]) or not fit.paths.size:
        return fit
    if "densities" in about:
        check_model(fit, Densities(*about["densities"]), path)
    elif "foreign" not in about["model"]:
        check_model(fit, densities_of(fit, _parts(path, about, tree, None)["model"]), path)
    elif (saved := about["model"]["foreign"]) != repr(fit.model):
        warn(
            f"{path} is a fit of {saved}, and is too old for {fit.model} to be checked against it."
        )
    return fit


def _parts(path: Path, about: Json, tree: "xarray.DataTree", model: Model | None) -> dict[str, Any]:
    """By the names of `Fit`'s arguments."""
    index, values = build_index(about["index"]), tree["observed_data"]["y"].to_numpy()
    if values.ndim == 2:
        y = pd.DataFrame(values, index, build_index(about["series"]))
    else:
        y = pd.Series(values, index, name=build_label(about["series"]))
    x, w = (
        (names := about.get(f"{axis}s"))
        and pd.DataFrame(tree["constant_data"][name].to_numpy(), index, build_index(names))
        for name, axis in COLUMNS.items()
    )
    realized = None
    if "realized" in (seen := tree["observed_data"].dataset):
        realized = pd.Series(
            seen["realized"].to_numpy(), index, name=build_label(about["realized"])
        )
    draws, stats = (
        {k: v.to_numpy() for k, v in tree[g].data_vars.items()}
        for g in ("posterior", "sample_stats")
    )
    stored = build(about["model"])
    if stored is None and model is None:
        hint = " Or register its family first." * ("family" in about["model"])
        raise ValueError(
            f"{path} is a fit of {about['model']['foreign']}. Load it with model=.{hint}"
        )
    model = stored if model is None else _sized(model, y, x, w)
    if {k: p.shape for k, p in model.parameters().items()} != {
        k: v.shape[2:] for k, v in draws.items()
    }:
        raise ValueError(
            f"{model} does not have the parameters in {path}: {', '.join(map(str, draws))}."
        )
    model = with_its_priors(model, about, int(tree.attrs["jaxsv_format"]), y.to_numpy())
    info = {name: stats.get(name) for name in about["moves"]}
    last, paths = (tree[group]["h"].to_numpy() for group in ("last_state", "latent"))
    return {
        "model": model,
        "y": with_unit(y, about.get("unit")),
        "x": x,
        "w": w,
        "realized": realized,
        "settings": (settings := Settings(**build(about["settings"]))),
        "records": Records._make([draws, last, info, stats.get("log_weight"), paths]),
        "treated": 0 * y + tree["observed_data"]["treated"].to_numpy(),
        "dropped_chains": tuple(about["dropped_chains"]),
        "handover": _request(about, tree, settings),
    }


def _request(about: Json, tree: "xarray.DataTree", settings: Settings) -> Request | None:
    if "request" not in about:
        return None
    parts = [
        {name: values.to_numpy() for name, values in tree[group].data_vars.items()}
        for kind in WarmStart._fields
        if (group := f"chain_{kind}") in tree.children
    ]
    onward = {"start": WarmStart._make(parts) if parts else None, "tuned_on": about["tuned_on"]}
    onward["pooled"] = about.get("pooled", False)
    return Request(settings.sampler, settings.seed, settings.zeros, **about["request"], **onward)


def _sized(
    model: Model, y: pd.Series | pd.DataFrame, x: pd.DataFrame | None, w: pd.DataFrame | None
) -> Model:
    model = with_sizes(model.for_names(names_of(y)), None).for_series(y.to_numpy())[0]
    model = model.with_w(0 if w is None else w.shape[1])
    return model.with_regressors(0 if x is None else x.shape[1])


def _open(path: Path) -> tuple[Json, "xarray.DataTree"]:
    import xarray

    path.open("rb").close()  # an absent or unreadable file keeps its own error
    damaged = f"{path} is damaged, or is not a file that Fit.save wrote"
    try:
        # The dates come from the JSON. xarray would fail on any outside 1677 to 2262.
        with xarray.open_datatree(path, engine="h5netcdf", decode_times=False) as opened:
            tree = opened.load()
        version = int(tree.attrs["jaxsv_format"])
    except Exception as error:  # HDF5 reports damage through many kinds of error
        raise ValueError(f"{damaged} ({type(error).__name__}: {error}).") from None
    if version > FORMAT:
        raise ValueError(
            f"{path} has format {version}, from a newer jaxsv, and this one reads up to {FORMAT}. "
            "Upgrade jaxsv to open it."
        )
    if tree.attrs.get("jaxsv_checksum") != _checksum(str(tree.attrs.get("jaxsv")), tree):
        raise ValueError(f"{damaged}: its contents do not match their checksum.")
    return json.loads(tree.attrs["jaxsv"]), tree


def _checksum(text: str, tree: "xarray.DataTree") -> int:
    total = zlib.crc32(text.encode())
    for group in sorted(tree.children):
        for name in sorted(map(str, tree[group].data_vars)):
            total = zlib.crc32(np.ascontiguousarray(tree[group][name], "<f8").data, total)
    return total
