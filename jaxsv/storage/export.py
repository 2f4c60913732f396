"""A fit in the layout that ArviZ expects."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsv.inference.run import Run, labels_of
from jaxsv.inputs.dates.labels import dates_of
from jaxsv.numerics.pytrees import Numbers

if TYPE_CHECKING:
    import xarray


def to_datatree(run: Run) -> "xarray.DataTree":
    """The paths have a group of their own, since they may be kept for fewer draws."""
    import xarray  # slow to import

    records, y, path_thin = run.records, run.y, run.settings.path_thin
    axes = ((name, *axis) for name, own in labels_of(run).items() for axis in enumerate(own))
    labels = {f"{name}_dim_{axis}": names for name, axis, names in axes}

    def group(values: Mapping[str, Numbers], *shared: str) -> xarray.Dataset:
        variables, lead = {}, ("chain", "draw", *shared)
        for name, value in values.items():
            extra = (f"{name}_dim_{axis}" for axis in range(np.ndim(value) - len(lead)))
            variables[name] = ((*lead, *extra), np.asarray(value))
        chains, count = np.shape(value)[:2] if values else (0, 0)
        return xarray.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(count)})

    stats = records.info | {"log_weight": records.log_weights}
    if "divergence" in stats:
        stats["diverging"] = np.asarray(stats["divergence"]) > 0
    time = {"time": _storable(y.index)}
    assets = {"asset": list(map(str, y.columns))} if y.ndim == 2 else {}
    measured = {} if run.realized is None else {"realized": (("time",), run.realized.to_numpy())}
    latent = group({"h": records.paths}, "time").assign_coords(time)
    return xarray.DataTree.from_dict(
        {
            "posterior": group(run.draws).assign_coords(labels),
            "sample_stats": group(
                {name: value for name, value in stats.items() if value is not None}
            ),
            "latent": latent.assign_coords(draw=(latent["draw"] + 1) * path_thin - 1),
            "observed_data": xarray.Dataset(
                {"y": (("time", *assets), y.to_numpy())} | measured, time | assets
            ),
        }
    )


def with_log_likelihood(
    tree: "xarray.DataTree", values: np.ndarray, observed: np.ndarray
) -> "xarray.DataTree":
    axes = ("chain", "draw", "time")
    group = tree["latent"].to_dataset().drop_vars("h").assign(y=(axes, values))
    tree["log_likelihood"] = group.isel(time=observed)
    return tree


def to_arviz(tree: "xarray.DataTree") -> Any:
    import arviz  # slow to import

    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree


def _storable(index: pd.Index) -> np.ndarray:
    """Labels that netCDF can hold. Times are as the clock read, unless it read one twice."""
    if index.dtype.kind in "iuf":
        return np.asarray(index)
    if isinstance(index, pd.TimedeltaIndex):
        return index.to_numpy()
    plain = isinstance(index, pd.MultiIndex) or index.inferred_type == "string"
    if plain or (dates := dates_of(index)) is None:
        return np.array(list(map(str, index)))
    if isinstance(dates, pd.PeriodIndex):
        return dates.to_timestamp().to_numpy()
    local = dates.tz_localize(None)
    return (local if local.is_unique or dates.tz is None else dates.tz_convert(None)).to_numpy()
