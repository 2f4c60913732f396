"""The result of `jaxsv.fit`."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inference.chain import Records
from jaxsv.models.base import Model
from jaxsv.results import diagnostics, export, plots, tables
from jaxsv.samplers.base import Sampler

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Settings(NamedTuple):
    sampler: Sampler
    warmup: int
    thin: int
    path_thin: int
    seed: int


class Fit:
    """Posterior draws, with the model and the data that they came from. `jaxsv.fit` makes one.

    Attributes:
        model: the model that was fitted.
        y: the series, with its dates.
        settings: the `sampler`, `warmup`, `thin`, `path_thin` and `seed` of the run.
        draws: each parameter's draws, of shape (chains, draws).
        paths: draws of the latent path h, of shape (chains, paths, n). They belong to every
            `path_thin`-th draw.
    """

    def __init__(self, model: Model, y: pd.Series, settings: Settings, records: Records) -> None:
        self.model, self.y, self.settings, self._records = model, y, settings, records
        self.draws = {name: np.asarray(records.draws[name]) for name in model.parameters()}
        self.paths: Float[np.ndarray, "chains paths n *r"] = np.asarray(records.paths)

    def summary(self, interval: float = 0.95) -> pd.DataFrame:
        """A row a parameter: mean, sd, the central interval's ends, ess, r_hat and inefficiency.

        `ess` is the bulk effective sample size, and `inefficiency` the number of draws over it.
        """
        return tables.parameter_table(self.draws, interval)

    def volatility(self, quantiles: Sequence[float] = (0.025, 0.5, 0.975)) -> pd.DataFrame:
        """A row a date: the posterior mean and quantiles of exp(h/2), in the units of y."""
        pooled = self.paths.reshape(-1, *self.paths.shape[2:])
        return tables.path_table(pooled, self.model.volatility, quantiles, self.y.index)

    def plot(self) -> "Figure":
        """A Matplotlib figure of the returns, and of the volatility with its 95% band."""
        return plots.plot_volatility(self.y, self.volatility((0.025, 0.975)))

    def to_arviz(self) -> Any:
        """The draws for ArviZ: an `InferenceData` before ArviZ 1.0, a `DataTree` since."""
        return export.to_arviz(
            export.to_datatree(self.draws, self._records, self.y, self.settings.path_thin)
        )

    @property
    def acceptance(self) -> dict[str, float]:
        """The mean acceptance rate of each of the sampler's moves."""
        return {
            name: float(np.mean(rate))
            for name, rate in self._records.info._asdict().items()
            if rate is not None
        }

    @cached_property
    def problems(self) -> list[str]:
        """Why the draws should not be trusted yet, and what to try. Empty once converged."""
        free = {name: self.draws[name] for name in self.model.space().slices}
        # The parameters can look well mixed while the path is stuck.
        free["the last h"] = np.asarray(self._records.last_state)
        return diagnostics.find_problems(tables.scalar_draws(free))

    @property
    def converged(self) -> bool:
        """Whether every R-hat is at most 1.01 and every effective sample size at least 400."""
        return not self.problems

    def __repr__(self) -> str:
        chains, draws = self._records.last_state.shape[:2]
        head = (
            f"{self.model}, {self.y.count():,} observations\n"
            f"{chains} × {draws:,} draws from the {self.settings.sampler.name} sampler\n"
        )
        tail = "\n\n" + "\n".join(self.problems) if self.problems else ""
        return f"{head}\n{tables.format_summary(self.summary())}{tail}"
