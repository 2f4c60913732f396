"""The result of fitting a model of several assets."""

import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxsv.inference.run import Draws, pooled, pooled_draws, spaced, with_paths
from jaxsv.inputs.units import unit_name
from jaxsv.models.base import Data
from jaxsv.models.handling import without_priors
from jaxsv.models.parameters.space import Params
from jaxsv.models.several.multivariate import Multivariate
from jaxsv.models.several.panel import Panel
from jaxsv.plots import multivariate_plots
from jaxsv.plots.figures import in_units
from jaxsv.results import tables
from jaxsv.results.covariances import Covariances, covariances_of
from jaxsv.results.fit import Fit
from jaxsv.results.tables import QUANTILES
from jaxsv.runtime.devices import float64
from jaxsv.runtime.programs import program

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Pair = tuple[int, int]

TABLES = {
    "sigma": "standard deviations",
    "corr": "volatility correlations",
    "return_corr": "return correlations",
}
NEWS_DRAWS = 1000
NEWS_REACH = 4  # sample standard deviations to either side


class MultivariateFit(Fit):
    """A `Fit` to several assets. Its tables have the assets' names as their outer column levels."""

    model: Panel

    def correlation(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """As `volatility`, for each pair's correlation: `correlation()[first, second]`."""
        return self._over_time(correlation_in, self._pairs(itertools.combinations), quantiles)

    def covariance(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """The same for each variance and covariance."""
        pairs = self._pairs(itertools.combinations_with_replacement)
        return self._over_time(covariance_in, pairs, quantiles)

    def tables(self, interval: float = 0.95) -> dict[str, pd.DataFrame]:
        """The summary, cut into the paper's tables."""
        summary, model = self.summary(interval), self.model
        names = summary.index.str.split("[").str[0]
        parts = {"dynamics": summary[~names.isin(["rho", *TABLES])]}
        if isinstance(model, Multivariate):
            own = np.zeros((model.p, *model.state_shape), bool)
            own[np.arange(model.p), model.diagonal] = True
            rho = summary[names == "rho"]
            parts |= {"leverage": rho[own.ravel()], "cross leverage": rho[~own.ravel()]}
        parts |= {title: summary[names == name] for name, title in TABLES.items()}
        return {title: part for title, part in parts.items() if len(part)}

    def news_impact(self, quantiles: Sequence[float] = QUANTILES, points: int = 41) -> pd.DataFrame:
        """Tomorrow's volatilities and correlations, as today's return on one asset varies.

        The state is at its mean, the other returns are zero, and so is the rest of the state's
        shock. The rows are (asset, return). The columns are (first, second, statistic): a
        volatility where the two are one asset, and else a correlation.
        """
        return self._news_impact(list(range(self.model.p)), quantiles, points)

    def _news_impact(
        self, assets: list[int], quantiles: Sequence[float], points: int
    ) -> pd.DataFrame:
        model, chosen = self.model, np.unique(spaced(self, NEWS_DRAWS))
        params = pooled_draws(self, chosen=chosen)
        grid = np.outer(self.y.std().iloc[assets], np.linspace(-NEWS_REACH, NEWS_REACH, points))
        with float64():
            news = np.repeat(np.eye(model.p)[assets], points, axis=0) * grid.reshape(-1, 1)
            states = np.asarray(_states_after(without_priors(model), params, news))
        rows = [np.repeat(self.y.columns[assets], points), grid.ravel()]
        index = pd.MultiIndex.from_arrays(rows, names=["asset", "return"])

        def statistic(covariances: Covariances, i: int, j: int) -> np.ndarray:
            return (_volatility if i == j else correlation_in)(covariances, i, j)

        pairs = list(itertools.combinations_with_replacement(assets, 2))
        return self._table(states, params, statistic, pairs, quantiles, index)

    def _plots(self) -> dict[str, Callable[[], "Figure"]]:
        ends, draw = (0.025, 0.975), multivariate_plots
        return super()._plots() | {
            "volatility": lambda: draw.plot_paths(
                self.volatility(ends), in_units("Volatility", self.y), self.y.abs()
            ),
            "correlation": lambda: draw.plot_paths(self.correlation(ends), "Correlation"),
            "covariance": lambda: draw.plot_paths(
                self.covariance(ends), f"Covariance\n({unit_name(self.y)})²"
            ),
            "parameters": lambda: draw.plot_intervals(self.tables()),
            "news_impact": lambda: draw.plot_news_impact(self.news_impact(ends), unit_name(self.y)),
        }

    def _covariances(self, states: Float[np.ndarray, "samples m q"], draws: Draws) -> Covariances:
        return covariances_of(self.model, states, draws)

    def _pairs(self, choose: Callable) -> list[Pair]:
        if pairs := list(choose(range(self.model.p), 2)):
            return pairs
        raise ValueError("One asset has no correlations.")

    def _over_time(
        self, statistic: Callable, pairs: list[Pair], quantiles: Sequence[float]
    ) -> pd.DataFrame:
        draws = pooled_draws(self, with_paths(self))
        return self._table(pooled(self.paths), draws, statistic, pairs, quantiles, self.y.index)

    def _table(
        self,
        states: Float[np.ndarray, "samples m q"],
        draws: Draws,
        statistic: Callable[[Covariances, int, int], np.ndarray],
        pairs: list[Pair],
        quantiles: Sequence[float],
        index: pd.Index,
    ) -> pd.DataFrame:
        def transform(block: np.ndarray, _: slice) -> np.ndarray:
            covariances = self._covariances(block, draws)
            return np.stack([statistic(covariances, *pair) for pair in pairs], axis=-1)

        names = [tuple(self.y.columns[list(pair)]) for pair in pairs]
        return tables.path_table(states, transform, quantiles, index, None, names)


@program()
def _states_after(
    model: Panel, draws: Params, news: Float[Array, "m p"]
) -> Float[Array, "draws m q"]:
    def after(params: Params, y: Array) -> Array:
        data = Data(y, jnp.array(True), jnp.zeros(0))
        return model.transition(params, model.initial(params).mean, data).mean

    return jax.vmap(jax.vmap(after, (None, 0)), (0, None))(draws, news)


def covariance_in(covariances: Covariances, i: int, j: int) -> np.ndarray:
    return covariances[i, j]


def _volatility(covariances: Covariances, i: int, j: int) -> np.ndarray:
    return np.sqrt(covariances[i, j])


def correlation_in(covariances: Covariances, i: int, j: int) -> np.ndarray:
    return covariances[i, j] / np.sqrt(covariances[i, i] * covariances[j, j])
