"""The result of `jaxsv.fit`."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inference.chain import Records
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.results import diagnostics, export, plots, tables, weights
from jaxsv.samplers.base import Sampler

if TYPE_CHECKING:
    from matplotlib.figure import Figure

QUANTILES = (0.025, 0.5, 0.975)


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
        x: the regressors, or None.
        settings: the `sampler`, `warmup`, `thin`, `path_thin` and `seed` of the run.
        draws: each parameter's draws, of shape (chains, draws), with one more axis for a vector.
        paths: draws of the latent path h, of shape (chains, paths, n), with one more axis for
            several components. They belong to every `path_thin`-th draw.
        weights: None, unless the sampler was told not to be exact. Then they are the draws'
            importance weights, which add up to one, and every summary uses them.
    """

    def __init__(
        self,
        model: Model,
        y: pd.Series | pd.DataFrame,
        x: pd.DataFrame | None,
        settings: Settings,
        records: Records,
    ) -> None:
        self.model, self.y, self.x, self.settings, self._records = model, y, x, settings, records
        self.draws = {name: np.asarray(records.draws[name]) for name in model.parameters()}
        self.paths: Float[np.ndarray, "chains paths n *r"] = np.asarray(records.paths)
        self.weights: Float[np.ndarray, "chains draws"] | None = self._weights(slice(None))
        self._labels = model.labels(*(list(map(str, getattr(a, "columns", []))) for a in (y, x)))

    def summary(self, interval: float = 0.95) -> pd.DataFrame:
        """A row a parameter: mean, sd, the central interval's ends, ess, r_hat and inefficiency.

        `ess` is the bulk effective sample size, times the weights' efficiency if there are any.
        `inefficiency` is the number of draws over it.
        """
        shares = None if self.weights is None else self.weights.ravel()
        return tables.parameter_table(
            tables.scalar_draws(self.draws, self._labels), interval, shares
        )

    def volatility(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """A row a date: the posterior mean and quantiles of exp(h/2), in the units of y."""
        pooled, every = self.paths.reshape(-1, *self.paths.shape[2:]), self.settings.path_thin
        shares = self._weights(slice(every - 1, None, every))
        shares = None if shares is None else shares.ravel()
        return tables.path_table(pooled, self.model.volatility, quantiles, self.y.index, shares)

    def diagnostics(self, bandwidth: int | None = None) -> pd.DataFrame:
        """A row for each parameter and chain: the papers' inefficiency factor, and Geweke's test.

        `bandwidth` is the Parzen window's length; the test's shorter stretches get a tenth of it.
        """
        return tables.chain_table(tables.scalar_draws(self.draws, self._labels), bandwidth)

    def plot(self, kind: str = "volatility") -> "Figure":
        """A Matplotlib figure; by default of the returns, and the volatility with its 95% band.

        A fit to several assets also has "correlation", "covariance", "parameters" and "news_impact".
        """
        arguments.check_choice("kind", kind, tuple(self._plots()))
        return self._plots()[kind]()

    def to_arviz(self) -> Any:
        """The draws for ArviZ: an `InferenceData` before ArviZ 1.0, a `DataTree` since."""
        if self.weights is not None:
            message = "ArviZ ignores this fit's weights, which are in sample_stats.log_weight."
            warnings.warn(message, UserWarning, stacklevel=2)
        tree = export.to_datatree(self.draws, self._records, self.y, self.settings.path_thin)
        return export.to_arviz(export.with_labels(tree, self._labels))

    @property
    def acceptance(self) -> dict[str, float]:
        """The mean acceptance rate of each of the sampler's moves."""
        rates = self._records.info._asdict()
        return {name: float(np.mean(rate)) for name, rate in rates.items() if rate is not None}

    @property
    def weights_ess(self) -> float | None:
        """The number of equally weighted draws that the weighted ones are worth, if any."""
        return None if self.weights is None else weights.effective_size(self.weights)

    @cached_property
    def problems(self) -> list[str]:
        """Why the draws should not be trusted yet, and what to try. Empty once converged."""
        free = {name: self.draws[name] for name in self.model.space().slices}
        # The parameters can look well mixed while the path is stuck.
        free["the last h"] = np.asarray(self._records.last_state)
        return diagnostics.find_problems(tables.scalar_draws(free, self._labels), self.weights_ess)

    @property
    def converged(self) -> bool:
        """Whether every R-hat is at most 1.01 and every effective sample size at least 400."""
        return not self.problems

    def __repr__(self) -> str:
        chains, draws = self._records.last_state.shape[:2]
        run = f"{chains} × {draws:,} draws from the {self.settings.sampler.name} sampler"
        if self.weights is not None:
            run += f", with importance weights of effective size {self.weights_ess:,.0f}"
        parts = [f"{self.model}, {len(self.y.dropna(how='all')):,} observations\n{run}"]
        parts += [tables.format_summary(self.summary()), "\n".join(self.problems)]
        return "\n\n".join(filter(None, parts))

    def _plots(self) -> dict[str, Callable[[], "Figure"]]:
        return {
            "volatility": lambda: plots.plot_volatility(self.y, self.volatility((0.025, 0.975)))
        }

    def _weights(self, draws: slice) -> Float[np.ndarray, "chains draws"] | None:
        logs = self._records.log_weights
        return None if logs is None else weights.from_logs(np.asarray(logs)[:, draws])
