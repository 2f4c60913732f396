"""One posterior to draw from, and how its chains are run and become a result."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import jax
import numpy as np
import pandas as pd
from jax.typing import DTypeLike

from jaxsv.inference import runner, starts
from jaxsv.inference.chain import Course, Records, chain_size, most_paths
from jaxsv.inference.factors import labelling
from jaxsv.inference.request import Request, sound_chains
from jaxsv.inference.run import Handover, Run, Settings
from jaxsv.inputs import regressors
from jaxsv.inputs.observations import Observations
from jaxsv.inputs.zeros import Treatment
from jaxsv.jobs.old_checkpoints import migrated
from jaxsv.models import arguments
from jaxsv.models.base import Data, Model
from jaxsv.models.handling import is_all_ours
from jaxsv.models.several.factor import FactorSV
from jaxsv.models.several.multivariate import Multivariate
from jaxsv.numerics.pytrees import take
from jaxsv.runtime import devices
from jaxsv.runtime.checkpoint import Checkpoint
from jaxsv.runtime.fingerprints import fingerprint, is_ours
from jaxsv.runtime.memory import check_memory, check_working, host_bytes
from jaxsv.samplers.base import Sampler

Result = TypeVar("Result", bound=Run)


class Job(NamedTuple):
    model: Model  # with its priors scaled
    observations: Observations
    treated: pd.Series | pd.DataFrame
    data: Data
    sampler: Sampler
    request: Request
    seed: int
    zeros: Treatment

    @property
    def paths(self) -> int:
        return most_paths(self.model, self.data, self.request.chains, self.request.paths)

    def check(self) -> None:
        if size := self.model.regression_size:
            regressors.check_design(np.asarray(self.data.x)[np.asarray(self.data.observed)], size)
        if (w := self.observations.w) is not None and not self.model.w_moves_state:
            regressors.check_volatility_design(w[np.asarray(self.data.observed)])
        for check in (check_memory, check_working):
            check(
                self.size(self.request.first_course(self.paths)),
                "The fit",
                "chains, draws or paths",
            )

    def size(self, course: Course) -> int:
        """Roughly how many values its chains hold."""
        return self.request.chains * chain_size(self.model, self.data, course)

    def chains(self, data: Data, age: int | None = None) -> list[starts.Chain]:
        """On these data, which are its own with any padding."""
        counts = self.request.chains, len(self.data.y)
        return starts.chains_for(self.seed, self.model, data, *counts, age)

    def longer(self, course: Course, records: Records) -> Course | None:
        onward = self.request.longer(self.model, self.paths, course, records)
        return onward if onward and 8 * self.size(onward) <= host_bytes() / 2 else None


def run_afresh(
    kind: type[Result], job: Job, progress: bool | None, checkpoint: Path | None = None
) -> Result:
    course, kept = job.request.first_course(job.paths), None
    data = job.sampler.padded(job.data)
    if checkpoint is not None:
        numbers = course.schedule, job.request.chains, course.draws, job.seed
        goal = job.request.draws, job.request.thin, job.request.ess
        kept = Checkpoint(checkpoint, _identity(job.model, job.sampler, *numbers), job.data, goal)
        if kept.found and kept.shape[:1] != [len(data.y)]:  # it was begun with no padding
            data = job.data
    chains = job.chains(data)
    reached = runner.start_chains(job.sampler, chains, course)
    if kept and kept.found and not kept.shape:
        kept.found = migrated(kept.found, chains, reached)
    reached = runner.restored(kept, reached) if kept else reached
    reached = runner.run_chains(job.sampler, chains, reached, progress, job.longer, kept)
    return conclude(kind, job, chains, reached, len(job.data.y))


def conclude(
    kind: type[Result],
    job: Job,
    chains: Sequence[starts.Chain],
    reached: runner.Reached,
    tuned_on: int,
) -> Result:
    """The result in float64, without any chain that turned NaN."""
    records = reached.records._replace(paths=reached.records.paths[:, :, : len(job.data.y)])
    if not (sound := sound_chains(records)).any():
        raise FloatingPointError(
            "Every chain turned NaN or infinite. Check the series for errors, and that the "
            "priors suit its units."
        )
    records = jax.tree.map(
        partial(np.asarray, dtype=float), records if sound.all() else take(records, sound)
    )
    if isinstance(job.model, FactorSV):
        records = labelling.identified(job.model, records, reached.course.schedule.path_thin)
    ends = map(partial(starts.carried_by, job.sampler), chains, reached.states)
    stacked = jax.tree.map(lambda *parts: np.array(parts, float), *ends) if sound.all() else None
    return kind(
        job.model,
        job.observations.y,
        job.observations.x,
        Settings(job.sampler, *reached.course.schedule, job.seed, job.zeros),
        records,
        job.treated,
        tuple(np.flatnonzero(~sound).tolist()),
        Handover(job.request, tuned_on, stacked),
        job.observations.w,
        job.observations.realized,
    )


def check_lags(model: Model, treated: pd.Series) -> None:
    """Before the data are laid out, which takes long for many lags."""
    known = treated.notna().rolling(model.lags + 1).min() > 0
    regressors.check_room(int(known.sum()), model.regression_size)


def working_dtype(dtype: DTypeLike | None) -> np.dtype:
    default = "float32" if devices.platform() == "tpu" else "float64"
    name = default if dtype is None else dtype if isinstance(dtype, str) else np.dtype(dtype).name
    arguments.check_choice("dtype", name, ("float32", "float64"))
    return np.dtype(name)


def _identity(model: Model, sampler: Sampler, *numbers: object) -> str:
    """All but the data that decides the draws. Names alone do for jaxsv's own unscaled models."""
    named = is_all_ours(model) and is_ours(sampler) and not model.data_sizes
    if named and not isinstance(model, Multivariate):  # whose default has changed before
        return repr((model, sampler, *numbers))
    return f"{fingerprint(model)} {fingerprint(sampler)} {numbers}"
