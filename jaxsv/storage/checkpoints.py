"""Which run a checkpoint belongs to. It describes models and samplers as a saved fit does."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

from jaxsv.inference.request import Request
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.family import ROWS
from jaxsv.models.handling import is_all_ours
from jaxsv.runtime.checkpoint import Checkpoint, digest
from jaxsv.runtime.fingerprints import fingerprint, is_ours
from jaxsv.runtime.notices import warn
from jaxsv.samplers.base import Sampler
from jaxsv.storage import old_checkpoints
from jaxsv.storage.description import build, describe
from jaxsv.storage.migrations import pinned
from jaxsv.storage.old_states import todays_states
from jaxsv.storage.stored_labels import Json


def for_fit(path: Path, model: Model, data: Data, request: Request) -> tuple[Model, Checkpoint]:
    """With the model to run, which keeps any default prior that has changed since it was begun."""
    numbers = (
        tuple(request.first_schedule(model, data)),
        *(request.chains, request.seed, request.pooled, request.draws, request.thin, request.ess),
    )
    about = _about([model], request.sampler, ("fit", *numbers), data)
    kept, begun = Checkpoint(path), model
    kept.migrate = todays_states
    if kept.is_old:
        begun = old_checkpoints.model_of_fit(kept, model, data, request)
    elif kept.found is not None:
        _check(kept, about)
        begun = pinned(model, build(kept.about["priors"][0]))
    if changed := {name: own for name, own in begun.priors.items() if name not in model.priors}:
        warn(f"{path} was begun under the former default priors {changed}, and keeps them.")
    kept.about = about | {"priors": [describe(begun.space().priors)]}
    return begun, kept


def for_results(
    path: Path,
    models: Sequence[Model],
    sampler: Sampler,
    numbers: tuple,
    arrays: object,
    is_its_own: Callable[[Checkpoint], bool] = lambda _: False,
) -> Checkpoint:
    """For finished replications or windows. `is_its_own` judges a file of an older format."""
    priors = _as_read([describe(model.space().priors) for model in models])
    kept, about = Checkpoint(path), _about(models, sampler, numbers, arrays)
    if kept.is_old:
        kept.check(is_its_own(kept))
    elif kept.found is not None:
        _check(kept, about)
        kept.check(kept.about["priors"] == priors)
    kept.about = about | {"priors": priors}
    return kept


def _about(
    models: Sequence[Model], sampler: Sampler, numbers: tuple, arrays: object
) -> dict[str, Json]:
    """`numbers` and `arrays` are whatever else decides the draws. A user's code gets a digest."""
    parts = [
        describe(own) if is_all_ours(own) and type(own) in ROWS else fingerprint(own)
        for own in models
    ]
    parts.append(describe(sampler) if is_ours(sampler) else fingerprint(sampler))
    return {"parts": _as_read(parts), "run": digest(repr(numbers), arrays)}


def _check(kept: Checkpoint, about: dict[str, Json]) -> None:
    """The stored parts are built anew, so that an option added since has its default."""
    kept.check(kept.about["run"] == about["run"])
    kept.check(_as_read(describe(build(kept.about["parts"]))) == about["parts"])


def _as_read(described: Json) -> Json:
    return json.loads(json.dumps(described))
