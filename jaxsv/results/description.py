"""Models, priors and samplers as JSON, and back. Only jaxsv's own classes are ever built."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jaxsv import priors, samplers
from jaxsv.models.bekk import BEKK
from jaxsv.models.free_levels import FreeLevels
from jaxsv.models.garch import EGARCH, GARCH, InterceptPrior
from jaxsv.models.mesv import MESV
from jaxsv.models.msv import MSV
from jaxsv.models.parameters import prior_bounds
from jaxsv.models.prior_table import Elementwise
from jaxsv.models.sv import SV
from jaxsv.results.stored_labels import build_label, describe_label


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
    for kind in (SV, MESV, MSV, GARCH, EGARCH, BEKK, FreeLevels, InterceptPrior, Unsaved, *_PUBLIC)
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
    if dataclasses.is_dataclass(thing):
        return {"foreign": repr(thing)}
    return describe_label(thing)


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
    return None if "foreign" in described else build_label(described)
