"""The result of fitting a model of several assets."""

import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxsv.inference.run import pooled, pooled_draws, spaced, with_paths
from jaxsv.inputs.dates.labels import chosen_days
from jaxsv.inputs.units import unit_name
from jaxsv.models.abilities.panel import Panel
from jaxsv.models.data import Data
from jaxsv.models.handling import without_priors
from jaxsv.models.parameters.space import Params
from jaxsv.plots import multivariate_plots
from jaxsv.plots.figures import in_units
from jaxsv.results import tables
from jaxsv.results.covariances import Covariances, covariances_of
from jaxsv.results.fit import Fit
from jaxsv.results.tables import BAND, QUANTILES
from jaxsv.runtime.devices import float64
from jaxsv.runtime.programs import program

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Statistic = Callable[..., np.ndarray]  # of a `Covariances`, and of the assets' positions

NEWS_DRAWS = 1000
NEWS_REACH = 4  # sample standard deviations to either side


class MultivariateFit(Fit):
    """A `Fit` to several assets. Its tables have the assets' names as their outer column levels."""

    model: Panel

    _plot_kinds = (*Fit._plot_kinds, "correlation", "covariance", "parameters", "news_impact")

    def correlation(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """Summarise each pair of assets' correlation over time, given all of the data.

        Args:
            quantiles: The quantiles to report, as probabilities.

        Returns:
            A row for each date. `table[first, second]` has that pair's posterior mean and
            quantiles.
        """
        return self._by_cell(correlation_in, self._pairs(False), quantiles)

    def covariance(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """Summarise each variance and covariance over time, given all of the data.

        Args:
            quantiles: The quantiles to report, as probabilities.

        Returns:
            A row for each date. `table[first, second]` has that pair's posterior mean and
            quantiles.
        """
        return self._by_cell(covariance_in, self._pairs(True), quantiles)

    def tables(self, interval: float = 0.95) -> dict[str, pd.DataFrame]:
        """Cut the summary into the tables of Ishihara, Omori and Asai (2014).

        Args:
            interval: The probability of the central credible interval.

        Returns:
            Parts of `summary`, by titles such as "dynamics" and "cross leverage".
        """
        summary = self.summary(interval)
        parts = self.model.tables(list(summary.index))
        return {title: summary[rows] for title, rows in parts.items() if rows.any()}

    def news_impact(self, quantiles: Sequence[float] = QUANTILES, points: int = 41) -> pd.DataFrame:
        """Compute news impact curves: tomorrow's covariances as one asset's return today varies.

        The state is at its mean, the other returns are zero, and so is the rest of its shock.

        Args:
            quantiles: The quantiles to report, as probabilities.
            points: How many returns to try, within four standard deviations of zero.

        Returns:
            A table whose rows are (asset, return). Its columns are (first, second, statistic): a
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

        pairs = self._pairs(True, assets)

        def transform(block: np.ndarray, _: slice) -> np.ndarray:
            own = covariances_of(model, block, params)
            values = [np.sqrt(own[i, j]) if i == j else correlation_in(own, i, j) for i, j in pairs]
            return np.stack(values, axis=-1)

        return tables.path_table(states, transform, quantiles, index, None, self._names(pairs))

    def _plots(self, **assets: Any) -> dict[str, Callable[[], "Figure"]]:
        """`assets` is passed on to the tables, for a subclass whose tables take it."""
        draw, unit, y = (
            multivariate_plots,
            unit_name(self.y),
            self.y[assets.get("assets", self.y.columns)],
        )

        def volatility(kind: str) -> "Figure":
            table = self.volatility(BAND, kind=kind, **assets)
            label = f"{table.attrs['kind'].capitalize()} volatility"
            return draw.plot_paths(table, in_units(label, self.y), y.abs())

        return super()._plots() | {
            "volatility": lambda: volatility("smoothed"),
            "filtered": lambda: volatility("filtered"),
            "correlation": lambda: draw.plot_paths(self.correlation(BAND, **assets), "Correlation"),
            "covariance": lambda: draw.plot_paths(
                self.covariance(BAND, **assets), f"Covariance\n({unit})²"
            ),
            "residuals": lambda: self._plot_residuals(y),
            "parameters": lambda: draw.plot_intervals(self.tables()),
            "news_impact": lambda: draw.plot_news_impact(self.news_impact(BAND, **assets), unit),
        }

    def _pairs(self, with_own: bool, assets: list[int] | None = None) -> list[tuple[int, int]]:
        choose = itertools.combinations_with_replacement if with_own else itertools.combinations
        if pairs := list(choose(range(self.model.p) if assets is None else assets, 2)):
            return pairs
        raise ValueError("One asset has no correlations.")

    def _names(self, cells: Sequence[tuple]) -> list[tuple]:
        columns = list(self.y.columns)
        return [tuple(columns[i] for i in cell) for cell in cells]

    def _by_cell(
        self,
        statistic: Statistic,
        cells: Sequence[tuple],
        quantiles: Sequence[float],
        dates: object = None,
    ) -> pd.DataFrame:
        """A table over time, with columns for each asset or pair in `cells`."""

        def stacked(own: Covariances) -> np.ndarray:
            return np.stack([statistic(own, *cell) for cell in cells], axis=-1)

        return self._over_days(stacked, self._names(cells), quantiles, dates)

    def _over_days(
        self, statistic: Statistic, names: list[tuple], quantiles: Sequence[float], dates: object
    ) -> pd.DataFrame:
        days, paths = chosen_days(dates, self.y.index), pooled(self.paths)
        draws, index = pooled_draws(self, with_paths(self)), self.y.index

        def transform(_: np.ndarray, block: slice) -> np.ndarray:
            return statistic(covariances_of(self.model, paths[:, days[block]], draws))

        index = index if dates is None else index[days]
        return tables.path_table(paths, transform, quantiles, index, None, names)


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


def correlation_in(covariances: Covariances, i: int, j: int) -> np.ndarray:
    return covariances[i, j] / np.sqrt(covariances[i, i] * covariances[j, j])
