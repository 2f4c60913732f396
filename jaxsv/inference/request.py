"""What a user asked of a run, and how the run is extended if it falls short."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxsv.inference.chain import Records, Schedule, chain_size, make_schedule, most_paths
from jaxsv.inference.diagnostics import MAX_R_HAT, MIN_ESS
from jaxsv.inference.monitoring import worst_diagnostics
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.numerics.convergence import Groups, superchains_of
from jaxsv.runtime.layout import agreed
from jaxsv.runtime.memory import host_bytes
from jaxsv.samplers.base import Sampler, WarmStart

DRAWS = 1000
MAX_THIN = 4  # of a default fit
MAX_ITERATIONS = 100_000  # of each chain after its warm-up, on the way to an `ess`
UNDERESTIMATE = 0.6  # an estimated effective size may be as little as this share of the true one
GROWTH_LIMITS = (1.3, 4)
COUNTS = ("chains", "warmup", "draws", "thin", "ess", "paths", "dtype")  # as saved fits name them


class Request(NamedTuple):
    """What was asked. None leaves a number to jaxsv.

    A fit keeps its request for `update`, with `start` set to where its chains ended.
    """

    sampler: Sampler
    seed: int
    zeros: Any  # the treatment of exact zeros
    chains: int
    warmup: int
    draws: int | None
    thin: int | None
    ess: int | None
    paths: int | None
    dtype: str
    start: WarmStart | None = None  # with a leading axis for the chains
    tuned_on: int = 0  # how many days there were when `start` had its last whole warm-up
    pooled: bool = False

    def checked(self) -> "Request":
        counts: dict[str, Any] = {
            name: arguments.as_count(name, count, 1)
            for name in ("draws", "thin", "ess", "paths")
            if (count := getattr(self, name)) is not None
        }
        own = self._replace(
            chains=arguments.as_count("chains", self.chains, 1),
            warmup=arguments.as_count("warmup", self.warmup, 0),
            seed=arguments.as_seed(self.seed),
            **counts,
        )
        if own.ess and own.draws and own.ess > own.chains * own.draws:
            raise ValueError(
                f"{own.chains} chains with draws={own.draws} cannot give ess={own.ess}. Ask for "
                "more draws, or leave their number open."
            )
        return own

    @property
    def least_ess(self) -> int:
        return max(self.ess or 0, MIN_ESS)

    @property
    def superchains(self) -> Groups | None:
        return superchains_of(self.chains) if self.pooled else None

    def most_paths(self, model: Model, data: Data) -> int:
        return most_paths(model, data, self.chains, self.paths, self.pooled)

    def first_schedule(self, model: Model, data: Data) -> Schedule:
        paths = self.most_paths(model, data)
        return make_schedule(self.warmup, self.draws or DRAWS, self.thin or 1, paths)

    def next_schedule(
        self, model: Model, data: Data, old: Schedule, records: Records, doubling: bool = False
    ) -> Schedule | None:
        """A longer schedule, if the old one fell short and one that fits in memory may do.

        With `doubling`, all runs that fall short get the same one, and so can go on together.
        """
        if (self.draws and self.thin) if self.ess else (self.draws or self.thin):
            return None
        size, r_hat = worst_diagnostics(model, records, self.superchains)
        if math.isnan(size + r_hat) or (size >= self.least_ess and r_hat <= MAX_R_HAT):
            return None
        new = self._longer(old, size, self.most_paths(model, data), doubling)
        fits = new and 8 * self.chains * chain_size(model, data, new) <= agreed(host_bytes()) / 2
        return new if fits else None

    def _longer(self, old: Schedule, size: float, paths: int, doubling: bool) -> Schedule | None:
        thinner = old._replace(thin=2 * old.thin)
        if not self.ess:
            in_reach = size * MAX_THIN / old.thin >= UNDERESTIMATE * MIN_ESS
            return thinner if old.thin < MAX_THIN and in_reach else None
        if self.draws:
            return thinner if thinner.thin * old.draws <= MAX_ITERATIONS else None
        growth = 2 if doubling else np.clip(1.1 * self.least_ess / size, *GROWTH_LIMITS)
        wanted = old.draws * growth
        draws = min(100 * math.ceil(wanted / 100), MAX_ITERATIONS // old.thin)
        new = old._replace(draws=draws)
        while new.paths > paths:
            new = new._replace(path_thin=2 * new.path_thin)
        return new if draws > old.draws else None
