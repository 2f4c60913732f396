"""The registry's rows for `MESV` and `MSV`."""

import dataclasses
import math
from functools import partial
from typing import Any

import numpy as np

from jaxsv.families.matrix_exponential.mesv import MESV
from jaxsv.families.matrix_exponential.model import Multivariate
from jaxsv.families.matrix_exponential.msv import MSV
from jaxsv.families.matrix_exponential.particles import ShockParticles
from jaxsv.families.matrix_exponential.sampler import kernel
from jaxsv.families.matrix_exponential.sampler.gibbs import ConjugateMoves
from jaxsv.families.matrix_exponential.sampler.split import JointSplit
from jaxsv.models.abilities.panel import resized
from jaxsv.models.base import Model
from jaxsv.models.family import BuiltInFamily
from jaxsv.storage.migrations import pinned
from jaxsv.storage.stored_labels import Json


def with_former_defaults(model: Multivariate, options: Json, version: int, y: np.ndarray) -> Model:
    hundreds = round(float(np.mean(np.log10(np.nanstd(y, axis=0)))) / 2)
    if model.unit is None and (unit := options.get("unit", 100.0**hundreds)):
        model = dataclasses.replace(model, unit=unit)
    if version == 1 and model.has_default_shock_prior:  # it was the published one for any size
        return pinned(model, {model.paper_prior().names: model.paper_prior()})
    return model


_row = partial(
    BuiltInFamily,
    flags={"errors": "the tails"},
    evidence="chib",
    kernel=kernel,
    gibbs=ConjugateMoves,
    particles=ShockParticles,
    split=JointSplit,
    for_assets=resized,
    migration=with_former_defaults,
)


def _two_assets(states: int) -> dict[str, Any]:
    daily = {"mu": 0.1, "phi": 0.9, "sigma": 0.25}
    return {name: np.full(states, value) for name, value in daily.items()} | {
        "rho": np.full((2, states), -0.2),
        "corr": np.full(math.comb(states, 2), 0.3),
    }


MATRIX_EXPONENTIAL_ROWS = (
    _row(model=MESV, name="mesv", example=lambda: (MESV(), _two_assets(3))),
    _row(
        model=MSV,
        name="msv",
        example=lambda: (MSV(errors="t"), _two_assets(2) | {"return_corr": [0.4], "nu": 8.0}),
    ),
)
