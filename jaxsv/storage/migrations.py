"""Giving a loaded model the priors that its fit was made with, whatever the defaults are now."""

import numpy as np

from jaxsv.models.base import Model
from jaxsv.models.family import family_of
from jaxsv.models.handling import with_priors, with_sizes
from jaxsv.models.parameters.sizes import Sizes
from jaxsv.priors.foreign import Unsaved
from jaxsv.storage.description import build, describe
from jaxsv.storage.stored_labels import Json


def with_its_priors(model: Model, about: dict[str, Json], version: int, y: np.ndarray) -> Model:
    """Formats 1 and 2 name only the priors that were given, and have no defaults scaled to y."""
    if version >= 3:
        sizes = about["sizes"] and Sizes(*map(tuple, about["sizes"]))
        return pinned(with_sizes(model, sizes), build(about["priors"]))
    migration = family_of(model).migration
    return migration(model, about["model"], version, y) if migration else model


def pinned(model: Model, stored: dict) -> Model:
    """With those of the stored priors that are no longer its defaults given explicitly."""
    now, given = model.space().priors, {n for key in model.priors for n in _names(key)}
    changed = {
        key: prior
        for key, prior in stored.items()
        if given.isdisjoint(_names(key))
        and not isinstance(prior, Unsaved)
        and describe(prior) != describe(now.get(key))
    }
    return with_priors(model, {**model.priors, **changed}) if changed else model


def _names(key: str | tuple[str, ...]) -> tuple[str, ...]:
    return (key,) if isinstance(key, str) else key
