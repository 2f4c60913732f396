"""A fit in the layout that ArviZ expects."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsv.inference.chain import Records

if TYPE_CHECKING:
    import xarray


def to_datatree(
    draws: Mapping[str, np.ndarray], records: Records, y: pd.Series | pd.DataFrame, path_thin: int
) -> "xarray.DataTree":
    """The paths have a group of their own, since they may be kept for fewer draws."""
    import xarray  # slow to import

    def group(values: Mapping[str, Any], *shared: str) -> xarray.Dataset:
        variables, lead = {}, ("chain", "draw", *shared)
        for name, value in values.items():
            extra = (f"{name}_dim_{axis}" for axis in range(np.ndim(value) - len(lead)))
            variables[name] = ((*lead, *extra), np.asarray(value))
        chains, count = np.shape(value)[:2] if values else (0, 0)
        return xarray.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(count)})

    stats = records.info._asdict() | {"log_weight": records.log_weights}
    time = {"time": y.index.to_flat_index().rename("time")}
    assets = {"asset": list(map(str, y.columns))} if y.ndim == 2 else {}
    latent = group({"h": records.paths}, "time").assign_coords(time)
    return xarray.DataTree.from_dict(
        {
            "posterior": group(draws),
            "sample_stats": group(
                {name: value for name, value in stats.items() if value is not None}
            ),
            "latent": latent.assign_coords(draw=(latent["draw"] + 1) * path_thin - 1),
            "observed_data": xarray.Dataset(
                {"y": (("time", *assets), y.to_numpy())}, time | assets
            ),
        }
    )


def with_labels(
    tree: "xarray.DataTree", labels: Mapping[str, Sequence[Sequence[str]]]
) -> "xarray.DataTree":
    coordinates = {
        f"{name}_dim_{axis}": list(names)
        for name, axes in labels.items()
        for axis, names in enumerate(axes)
    }
    tree["posterior"] = tree["posterior"].to_dataset().assign_coords(coordinates)
    return tree


def to_arviz(tree: "xarray.DataTree") -> Any:
    import arviz  # slow to import

    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
