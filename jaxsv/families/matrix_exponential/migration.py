"""The default priors that `MESV` and `MSV` had in formats 1 and 2, whose files do not hold them."""

import dataclasses

import numpy as np

from jaxsv.families.matrix_exponential.model import Multivariate
from jaxsv.models.base import Model
from jaxsv.storage.migrations import pinned
from jaxsv.storage.stored_labels import Json


def with_former_defaults(model: Multivariate, options: Json, version: int, y: np.ndarray) -> Model:
    hundreds = round(float(np.mean(np.log10(np.nanstd(y, axis=0)))) / 2)
    if model.unit is None and (unit := options.get("unit", 100.0**hundreds)):
        model = dataclasses.replace(model, unit=unit)
    if version == 1 and model.has_default_shock_prior:  # it was the published one for any size
        return pinned(model, {model.paper_prior().names: model.paper_prior()})
    return model
