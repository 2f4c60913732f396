"""Checkpoints of formats 1 and 2, which hold only a digest of the run that they belong to."""

import jax
import numpy as np

from jaxsv.inference.request import Request
from jaxsv.inference.runner import Progress
from jaxsv.jobs.replications import Design
from jaxsv.models.abilities.moving_volatility import has_error_offset
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.family import family_of
from jaxsv.models.handling import is_all_ours, with_priors
from jaxsv.models.pytree import altered
from jaxsv.runtime.checkpoint import Checkpoint, digest
from jaxsv.runtime.fingerprints import fingerprint, is_ours
from jaxsv.samplers.base import Sampler
from jaxsv.samplers.whitening import series_kernel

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
    "GARCH": {"asymmetric": False, "errors": "normal"},
    "EGARCH": {"errors": "normal"},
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


def todays_states(shape: list[int], found: list[np.ndarray], new: Progress) -> list[np.ndarray]:
    """For a checkpoint whose whitened state had another form than it does now.

    It held the scales λ_t in format 1, and in format 2 for a subclass of `SV` with t errors and
    leverage. With skewed errors, format 2 may lack the reference's offset.
    """
    if shape and list(map(np.shape, jax.tree.leaves(new.saved))) == list(map(np.shape, found)):
        return found
    chains, model = new.chains, new.chains[0].model
    fresh, tables = new.states[0], len(jax.tree.leaves(new.records))
    had_scales = scales_of(model).needed and not has_error_offset(model)
    if not isinstance(fresh, series_kernel.WhitenedState) or not (
        had_scales or has_error_offset(model)
    ):
        return found
    # A state begins with these, and ends with its tuning.
    names = sorted({*fresh.position, *["scale"] * had_scales})
    size = (len(found) - 1 - tables) // len(chains)
    tuned, structure = jax.tree.flatten(fresh.tuning[1:])
    states = []
    for index, chain in enumerate(chains):
        old, key = found[1 + index * size :][:size], jax.random.wrap_key_data(chain.run_key)
        position = dict(zip(names, old, strict=False))
        state = jax.jit(series_kernel.init)(key, chain.model, chain.data, position)
        tuning = series_kernel.Tuning(
            state.tuning.reference, *jax.tree.unflatten(structure, old[-len(tuned) :])
        )
        states.append(state._replace(tuning=tuning))
    return [found[0], *jax.tree.leaves(jax.device_get(states)), *found[-tables:]]
