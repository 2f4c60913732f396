"""Telling whether a model is the one that a saved fit was made with, by its density at one draw."""

import contextlib
import math
from pathlib import Path
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv.inference.run import Run, covariates_of
from jaxsv.models import arguments
from jaxsv.models.abilities.path_density import path_log_density
from jaxsv.models.abilities.recursive import exact_log_likelihood
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.handling import without_priors
from jaxsv.models.parameters.space import Params
from jaxsv.priors.foreign import UnsavedPriorError
from jaxsv.runtime.devices import float64
from jaxsv.runtime.programs import program

RELATIVE, ABSOLUTE = 1e-7, 1e-3  # a user's model may hold constants in single precision


class Densities(NamedTuple):
    """Logs, at the first chain's first draw that has a path."""

    joint: float | None
    prior: float | None


def densities_of(run: Run, model: Model) -> Densities:
    """Those that a model gives to a fit's draw and data."""
    params = {name: draws[0, run.settings.path_thin - 1] for name, draws in run.draws.items()}
    with float64():
        values = {name: jnp.asarray(value, float) for name, value in params.items()}
        data = arguments.sized(model, run.treated.to_numpy(float), covariates_of(run))[1]
        joint = _joint(without_priors(model), values, data, np.asarray(run.paths[0, 0], float))
        prior = None
        with contextlib.suppress(UnsavedPriorError):
            prior = float(model.space().log_prior(values))
    return Densities(float(joint), prior)


def check_model(run: Run, saved: Densities, path: Path) -> None:
    """Refuse a model with other equations, or other priors."""
    own = densities_of(run, run.model)
    if _differ(own.joint, saved.joint):
        raise ValueError(
            f"{run.model} is not the model that {path} was fitted with. It gives a saved draw and "
            f"the data a log density of {own.joint:.8g}, and that one gave {saved.joint:.8g}."
        )
    if _differ(own.prior, saved.prior):
        raise ValueError(
            f"{run.model} has other priors than {path} was fitted with. Load it with those, or "
            "fit again under the new ones."
        )


def _differ(own: float | None, saved: float | None) -> bool:
    if own is None or saved is None or math.isnan(saved):
        return False
    return not math.isclose(own, saved, rel_tol=RELATIVE, abs_tol=ABSOLUTE)


@program()
def _joint(model: Model, params: Params, data: Data, h: Array) -> Array:
    if not model.has_latent_path:
        return cast(Array, exact_log_likelihood(model, params, data))
    noise = jnp.linspace(-1, 1, len(h), dtype=h.dtype) if scales_of(model).needed else None
    return path_log_density(model, params, data._replace(noise=noise), h)
