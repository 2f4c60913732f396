"""Models, priors and samplers as JSON, and back. Only registered or jaxsv's classes are built."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxsv import priors, samplers
from jaxsv.models.family import ROWS
from jaxsv.priors.conditional import InterceptPrior
from jaxsv.priors.foreign import Unsaved, prior_bounds
from jaxsv.priors.shocks import FreeLevels
from jaxsv.priors.shrinkage import ColumnCauchy
from jaxsv.priors.table import Elementwise
from jaxsv.runtime.fingerprints import fingerprint, is_ours
from jaxsv.storage.stored_labels import Json, build_label, describe_label

_PUBLIC = [getattr(module, name) for module in (priors, samplers) for name in module.__all__]
_CLASSES = {
    kind.__name__: kind
    for kind in (ColumnCauchy, FreeLevels, InterceptPrior, Unsaved, *_PUBLIC)
    if dataclasses.is_dataclass(kind) and isinstance(kind, type)
}


def known_classes() -> dict[str, type]:
    return _CLASSES | {kind.__name__: kind for kind in ROWS}


def describe(thing: Any) -> Json:
    name = type(thing).__name__
    if known_classes().get(name) is type(thing) and dataclasses.is_dataclass(thing):
        options = {f.name: describe(getattr(thing, f.name)) for f in dataclasses.fields(thing)}
        if is_ours(thing):
            return {"class": name} | options
        if _is_given_by(options, thing):
            return {"foreign": repr(thing), "family": name, "options": options}
    if isinstance(thing, Mapping):
        return {"items": [[describe(key), describe(value)] for key, value in thing.items()]}
    if isinstance(thing, Elementwise | tuple | list):
        return list(map(describe, thing.parts if isinstance(thing, Elementwise) else thing))
    if hasattr(thing, "log_prob"):
        return {"class": "Unsaved", "name": name, "bounds": list(map(str, prior_bounds(thing)))}
    if dataclasses.is_dataclass(thing):
        return {"foreign": repr(thing)}
    return describe_label(thing)


def build(described: Json) -> Any:
    if isinstance(described, list):
        return tuple(map(build, described))
    if not isinstance(described, dict):
        return described
    if "class" in described:
        options = {name: build(value) for name, value in described.items() if name != "class"}
        return known_classes()[described["class"]](**options)
    if described.get("family") in known_classes():
        return build({"class": described["family"]} | described["options"])
    if "items" in described:
        return dict(build(described["items"]))
    return None if "foreign" in described else build_label(described)


def _is_given_by(options: dict[str, Json], model: object) -> bool:
    """Whether the JSON holds all of the attributes of a model from outside jaxsv."""
    names = vars(model).keys() - {"priors", "_data_sizes"}
    return all(
        name in options and fingerprint(build(options[name])) == fingerprint(getattr(model, name))
        for name in names
    )
