"""How long a run a user asked for, and how it goes on if it falls short."""

import math
from typing import NamedTuple

import numpy as np

from jaxsv.inference import diagnostics
from jaxsv.inference.chain import Course, Records, make_course
from jaxsv.inference.diagnostics import MAX_R_HAT, MIN_ESS
from jaxsv.inference.factors import labelling
from jaxsv.models import arguments
from jaxsv.models.abilities.recursive import Recursive
from jaxsv.models.base import Model
from jaxsv.models.several.factor import FactorSV
from jaxsv.numerics import weights
from jaxsv.numerics.pytrees import take

DRAWS = 1000
MAX_THIN = 4  # of a default fit
MAX_ITERATIONS = 100_000  # of each chain after its warm-up, on the way to an `ess`
HOPE = 0.6  # an effective size is estimated roughly, and may be this far below the true one
GROWTH_LIMITS = (1.3, 4)


class Request(NamedTuple):
    """None leaves a number to jaxsv. Saved fits hold it, by these names."""

    chains: int
    warmup: int
    draws: int | None
    thin: int | None
    ess: int | None
    paths: int | None
    dtype: str

    def checked(self) -> "Request":
        optional = (self.draws, self.thin, self.ess, self.paths)
        draws, thin, ess, paths = (
            None if count is None else arguments.as_count(name, count, 1)
            for name, count in zip(self._fields[2:], optional, strict=False)
        )
        counts = (
            arguments.as_count("chains", self.chains, 1),
            arguments.as_count("warmup", self.warmup, 0),
        )
        own = Request(*counts, draws, thin, ess, paths, self.dtype)
        if own.ess and own.draws and own.ess > own.chains * own.draws:
            raise ValueError(
                f"{own.chains} chains with draws={own.draws} cannot give ess={own.ess}. Ask for "
                "more draws, or leave their number open."
            )
        return own

    @property
    def least_ess(self) -> int:
        return max(self.ess or 0, MIN_ESS)

    def first_course(self, paths: int, warmup: int | None = None) -> Course:
        warmup = self.warmup if warmup is None else warmup
        return make_course(warmup, self.draws or DRAWS, self.thin or 1, paths)

    def longer(self, model: Model, paths: int, course: Course, records: Records) -> Course | None:
        """The course to go on with, if this one fell short and a longer one may do."""
        schedule, draws = course
        if (self.draws and self.thin) if self.ess else (self.draws or self.thin):
            return None
        size, r_hat = _worst(model, records)
        if math.isnan(size + r_hat) or (size >= self.least_ess and r_hat <= MAX_R_HAT):
            return None
        thinner = Course(schedule._replace(thin=2 * schedule.thin), draws)
        if not self.ess:
            in_reach = size * MAX_THIN / schedule.thin >= HOPE * MIN_ESS
            return thinner if schedule.thin < MAX_THIN and in_reach else None
        if self.draws:
            return thinner if 2 * schedule.thin * draws <= MAX_ITERATIONS else None
        wanted = draws * np.clip(1.1 * self.least_ess / size, *GROWTH_LIMITS)
        more, path_thin = min(100 * math.ceil(wanted / 100), MAX_ITERATIONS // schedule.thin), 1
        while more // (path_thin * schedule.path_thin) > paths:
            path_thin *= 2
        schedule = schedule._replace(path_thin=path_thin * schedule.path_thin)
        return Course(schedule, more) if more > draws else None


def watched(model: Model, records: Records) -> dict[str, np.ndarray]:
    """What must converge. The parameters can look well mixed while the path is stuck."""
    if isinstance(model, FactorSV):
        bare = records._replace(paths=records.paths[:, :0])
        return labelling.watched(
            model, labelling.identified(model, bare), list(map(str, range(model.p)))
        )
    free = {name: np.asarray(records.draws[name]) for name in model.space().slices}
    latent = not isinstance(model, Recursive)
    return free | ({"the last h": np.asarray(records.last_state)} if latent else {})


def sound_chains(records: Records) -> np.ndarray:
    """Which of them have not turned NaN."""
    arrays = [*records.draws.values(), records.last_state, records.paths]
    return np.all([[np.isfinite(chain).all() for chain in array] for array in arrays], axis=0)


def _worst(model: Model, records: Records) -> tuple[float, float]:
    """The least effective size and the largest R-hat."""
    if not (sound := sound_chains(records)).any():
        return math.nan, math.nan
    records = take(records._replace(paths=records.paths[:, :0]), sound)
    arrays = {name: np.asarray(values, float) for name, values in watched(model, records).items()}
    scalars = diagnostics.scalar_draws(arrays, {}).values()
    kept = 1.0
    if records.log_weights is not None:
        shares = weights.from_logs(np.asarray(records.log_weights, float))
        kept = weights.effective_size(shares) / shares.size
    size = np.min(list(map(diagnostics.effective_size, scalars)), initial=np.inf)
    return kept * size, np.max(list(map(diagnostics.r_hat, scalars)), initial=1)
