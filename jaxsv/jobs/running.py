"""Running the chains of one posterior, and turning what they found into a result."""

import math
from functools import partial
from typing import TypeVar

import jax
import numpy as np
import pandas as pd
from jax.typing import DTypeLike

from jaxsv.inference import starts
from jaxsv.inference.chain import Records, Schedule, chain_size, working_size
from jaxsv.inference.engine import Engine, Job, run_one
from jaxsv.inference.monitoring import sound_chains
from jaxsv.inference.request import Request
from jaxsv.inference.run import Run, Settings
from jaxsv.inference.runner import Progress
from jaxsv.inputs import regressors
from jaxsv.inputs.observations import Observations
from jaxsv.jobs.pooled import run_pooled
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.family import family_of
from jaxsv.numerics.pytrees import take
from jaxsv.runtime import devices
from jaxsv.runtime.checkpoint import Checkpoint
from jaxsv.runtime.memory import check_memory, check_working

Result = TypeVar("Result", bound=Run)

LEAST_PATHS = 100  # over all chains, however large they are


def check_run(model: Model, observations: Observations, data: Data, request: Request) -> None:
    """Refuse a design with no information, or a run that would not fit in memory."""
    observed = np.asarray(data.observed)
    if size := model.regression_size:
        regressors.check_design(np.asarray(data.x)[observed], size)
    if observations.w is not None and not model.w_moves_state:
        regressors.check_volatility_design(observations.w[observed])
    size = request.chains * chain_size(model, data, request.first_schedule(model, data))
    check_memory(size, "The fit", "chains, draws or paths")
    check_working(request.chains * working_size(model, len(data.y)), "The fit", "chains")


def run_afresh(
    model: Model,
    data: Data,
    request: Request,
    show_bar: bool | None,
    kept: Checkpoint | None = None,
) -> Progress:
    """From a search for a start, or from what a checkpoint has kept."""
    schedule, padded = request.first_schedule(model, data), request.sampler.padded(data)
    if request.pooled:
        return run_pooled(model, data, request, show_bar, kept)
    if kept and kept.found and kept.shape[:1] != [len(padded.y)]:  # it was begun with no padding
        padded = data
    chains = starts.chains_for(request.seed, model, padded, request.chains, len(data.y))
    return run_job(model, data, request, Job(None, chains), schedule, show_bar, kept)


def run_job(
    model: Model,
    data: Data,
    request: Request,
    job: Job[None],
    schedule: Schedule,
    show_bar: bool | None,
    kept: Checkpoint | None = None,
) -> Progress:
    def longer(_: None, now: Progress) -> Schedule | None:
        return request.next_schedule(model, data, now.schedule, now.records)

    return run_one(Engine(request.sampler, schedule, longer), job, show_bar, kept)


def conclude(
    kind: type[Result],
    model: Model,
    observations: Observations,
    treated: pd.Series | pd.DataFrame,
    request: Request,
    done: Progress,
) -> Result:
    """The result in float64, without any chain that turned NaN."""
    records = done.records._replace(paths=done.records.paths[:, :, : len(treated)])
    records, schedule = _within_budget(model, request, records, done.schedule)
    if not (sound := sound_chains(records)).any():
        raise FloatingPointError(
            "Every chain turned NaN or infinite. Check the series for errors, and that the "
            "priors suit its units."
        )
    records = jax.tree.map(
        partial(np.asarray, dtype=float), records if sound.all() else take(records, sound)
    )
    if relabel := family_of(model).relabel:
        records = relabel(model, records, schedule.path_thin)
    ends = map(partial(starts.carried_by, request.sampler), done.chains, done.states)
    resumable = sound.all() and not request.pooled
    onward = request._replace(
        start=jax.tree.map(lambda *parts: np.array(parts, float), *ends) if resumable else None,
        tuned_on=request.tuned_on if request.start else len(treated),
    )
    settings = Settings(request.sampler, *schedule[:3], request.seed, request.zeros)
    (y, x, w, realized), dropped = observations, tuple(np.flatnonzero(~sound).tolist())
    return kind(model, y, x, settings, records, treated, dropped, onward, w, realized)


def _within_budget(
    model: Model, request: Request, records: Records, schedule: Schedule
) -> tuple[Records, Schedule]:
    """With every k-th path, if the family has a budget for them and the user gave no number.

    They are thinned after the run, since existing checkpoints hold all of them.
    """
    budget, paths = family_of(model).path_values, records.paths
    if budget is None or request.paths is not None:
        return records, schedule
    chains, count = paths.shape[:2]
    every = min(math.ceil(paths.size / budget), count // math.ceil(LEAST_PATHS / chains))
    if every <= 1:
        return records, schedule
    fewer = records._replace(paths=paths[:, every - 1 :: every].copy())
    return fewer, schedule._replace(path_thin=every * schedule.path_thin)


def check_lags(model: Model, treated: pd.Series) -> None:
    """Before the data are laid out, which takes long for many lags."""
    known = treated.notna().rolling(model.lags + 1).min() > 0
    regressors.check_room(int(known.sum()), model.regression_size)


def working_dtype(dtype: DTypeLike | None) -> np.dtype:
    default = "float32" if devices.platform() == "tpu" else "float64"
    name = default if dtype is None else dtype if isinstance(dtype, str) else np.dtype(dtype).name
    arguments.check_choice("dtype", name, ("float32", "float64"))
    return np.dtype(name)
