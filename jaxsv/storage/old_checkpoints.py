"""Checkpoints of formats 1 and 2, which hold only a digest of the run that they belong to."""

import numpy as np

from jaxsv.inference.request import Request
from jaxsv.jobs.replications import Design
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.family import family_of
from jaxsv.models.handling import is_all_ours, with_priors
from jaxsv.models.pytree import altered
from jaxsv.runtime.checkpoint import Checkpoint, digest
from jaxsv.runtime.fingerprints import fingerprint, is_ours
from jaxsv.samplers.base import Sampler

# A checkpoint knows a class by its module and its name. These are the modules that it knows.
FORMER_MODULES = {
    "SV": "one_series.sv",
    **dict.fromkeys(("GeneralSV", "System"), "one_series.general"),
    **dict.fromkeys(("GARCH", "EGARCH"), "one_series.garch"),
    **{name: f"several.{name.lower()}" for name in ("BEKK", "MESV", "MSV")},
    "FactorSV": "several.factor",
    "Data": "base",
}
# It knows a model of each of these classes without these options, if they have these values.
LATER_OPTIONS: dict[str, dict[str, object]] = {
    "SV": {"random_walk": False},
    "FactorSV": {"constant": False},
    "GARCH": {"asymmetric": False, "errors": "normal", "constant": False, "realized": False},
    "EGARCH": {"errors": "normal", "constant": False},
}


def model_of_fit(kept: Checkpoint, model: Model, data: Data, request: Request) -> Model:
    """The model that the run was begun with, which may have had other default priors."""
    first = request.first_schedule(model, data)
    numbers = (
        f"Schedule(warmup={first.warmup}, thin={first.thin}, path_thin={first.path_thin}), "
        f"{request.chains}, {first.draws}, {request.seed}"
    ) + ", pooled" * request.pooled
    goal, text = (
        repr((request.draws, request.thin, request.ess)),
        identity(model, request.sampler, numbers),
    )
    kept.check(kept.about.get("goal", goal) == goal)
    former: dict = {
        k: v for k, v in (family_of(model).former_priors or {}).items() if k not in model.priors
    }
    if kept.about.get("run") == digest(text, data):
        return with_priors(model, {**model.priors, **former}) if former else model
    kept.check(
        kept.about.get("run") == digest(f"{text}, with new defaults for {list(former)}", data)
    )
    return model


def is_of_study(design: Design, kept: Checkpoint) -> bool:
    models = fingerprint(design.model), fingerprint(design.source), design.source is design.model
    run = "study", *models, fingerprint(design.request.sampler), design.request[1:10], design.n
    given = [np.shape(part) for part in design.covariates], design.truth is None
    return kept.about.get("run") == digest(repr((run, given)), (design.truth, design.covariates))


def identity(model: Model, sampler: Sampler, numbers: str) -> str:
    """All but the data that decides the draws. Existing checkpoints depend on its exact text.

    Names alone will do for jaxsv's own unscaled models, unless their defaults have ever changed.
    """
    named = is_all_ours(model) and is_ours(sampler) and not model.data_sizes
    if named and family_of(model).migration is None:
        return f"({model!r}, {sampler!r}, {numbers})"
    model = altered(model)
    for kind in type(model).__mro__:
        for name, default in LATER_OPTIONS.get(kind.__name__, {}).items():
            if vars(model).get(name) == default:
                del vars(model)[name]
    modules = {name: f"jaxsv.models.{module}" for name, module in FORMER_MODULES.items()}
    return f"{fingerprint(model, modules)} {fingerprint(sampler, modules)} ({numbers})"
