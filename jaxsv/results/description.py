"""Models, samplers and pandas labels as JSON, and back. Only jaxsv's own classes are ever built."""

import contextlib
import dataclasses
import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxsv import priors, samplers
from jaxsv.models.bekk import BEKK
from jaxsv.models.free_levels import FreeLevels
from jaxsv.models.garch import EGARCH, GARCH
from jaxsv.models.mesv import MESV
from jaxsv.models.msv import MSV
from jaxsv.models.parameters import prior_bounds
from jaxsv.models.prior_table import Elementwise
from jaxsv.models.sv import SV


class UnsavedPriorError(ValueError):
    pass


@dataclass(frozen=True)
class Unsaved:
    """It stands for a prior from elsewhere, whose code a file does not hold."""

    name: str
    bounds: tuple[float, float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", tuple(map(float, self.bounds)))

    def log_prob(self, value: Any) -> Any:
        raise UnsavedPriorError(
            f"The file does not hold the prior {self.name}. Load it with model=."
        )


_PUBLIC = [getattr(module, name) for module in (priors, samplers) for name in module.__all__]
_CLASSES = {
    kind.__name__: kind
    for kind in (SV, MESV, MSV, GARCH, EGARCH, BEKK, FreeLevels, Unsaved, *_PUBLIC)
    if dataclasses.is_dataclass(kind) and isinstance(kind, type)
}


def describe(thing: Any) -> Any:
    name = type(thing).__name__
    if _CLASSES.get(name) is type(thing):
        return {"class": name} | {
            f.name: describe(getattr(thing, f.name)) for f in dataclasses.fields(thing)
        }
    if isinstance(thing, Mapping):
        return {"items": [[describe(key), describe(value)] for key, value in thing.items()]}
    if isinstance(thing, Elementwise | tuple | list):
        return list(map(describe, thing.parts if isinstance(thing, Elementwise) else thing))
    if hasattr(thing, "log_prob"):
        return {"class": "Unsaved", "name": name, "bounds": list(map(str, prior_bounds(thing)))}
    if isinstance(thing, datetime.date):
        return {"datetime" if isinstance(thing, datetime.datetime) else "date": thing.isoformat()}
    thing = thing.item() if isinstance(thing, np.generic) else thing
    if dataclasses.is_dataclass(thing):
        return {"foreign": repr(thing)}
    return thing if isinstance(thing, str | int | float | None) else str(thing)


def build(described: Any) -> Any:
    if isinstance(described, list):
        return tuple(map(build, described))
    if not isinstance(described, dict):
        return described
    if "class" in described:
        options = {name: build(value) for name, value in described.items() if name != "class"}
        return _CLASSES[described["class"]](**options)
    if "items" in described:
        return dict(build(described["items"]))
    if "date" in described:
        return datetime.date.fromisoformat(described["date"])
    return pd.Timestamp(described["datetime"]) if "datetime" in described else None


def describe_index(index: pd.Index) -> dict[str, Any]:
    named = {"names": describe(list(index.names)), "frequency": getattr(index, "freqstr", None)}
    if isinstance(index, pd.RangeIndex):
        return named | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.PeriodIndex):
        return named | {"periods": index.asi8.tolist()}
    if isinstance(index, pd.DatetimeIndex):
        return named | {
            "times": index.asi8.tolist(),
            "unit": index.unit,
            "zone": index.tz and str(index.tz),
        }
    return named | {"labels": describe(list(index))}


def build_index(described: dict[str, Any]) -> pd.Index:
    if "range" in described:
        index = pd.RangeIndex(*described["range"])
    elif "periods" in described:
        index = pd.PeriodIndex.from_ordinals(described["periods"], freq=described["frequency"])
    elif "times" in described:
        index = pd.DatetimeIndex(np.array(described["times"], f"datetime64[{described['unit']}]"))
        if described["zone"]:
            index = index.tz_localize("UTC").tz_convert(described["zone"])
        with contextlib.suppress(ValueError):  # a custom calendar has no name to go by
            index.freq = described["frequency"]
    else:
        index = pd.Index(
            list(build(described["labels"])), tupleize_cols=len(described["names"]) > 1
        )
    return index.set_names(build(described["names"]))
