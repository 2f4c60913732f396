"""The result of fitting a model of several assets."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxsv.inference.run import pooled, pooled_draws, spaced, with_paths
from jaxsv.inputs.dates.labels import chosen_days
from jaxsv.inputs.series import chosen_assets
from jaxsv.inputs.units import unit_name
from jaxsv.models import arguments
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


class Limits(NamedTuple):
    """For a family that serves hundreds of assets."""

    cells: float = math.inf  # pairs times dates, in one table
    news_assets: float = math.inf
    plotted_assets: int | None = None


class MultivariateFit(Fit):
    """A `Fit` to several assets. Its tables have the assets' names as their outer column levels."""

    model: Panel

    _limits: ClassVar[Limits] = Limits()
    _plot_kinds = (*Fit._plot_kinds, "correlation", "covariance", "parameters", "news_impact")

    def volatility(
        self,
        quantiles: Sequence[float] = QUANTILES,
        *,
        assets: object = None,
        dates: object = None,
        kind: str = "smoothed",
        per_year: float | None = None,
    ) -> pd.DataFrame:
        """Summarise each asset's smoothed or filtered volatility, which is its standard deviation.

        Args:
            quantiles: The quantiles to report, as probabilities.
            assets: An asset's name, or several. The default is all of them.
            dates: One date, several, a slice, or a month or year such as "2020-03". The default is
                all.
            kind: "smoothed" is given all of the data, and so knows each day's future: a trading
                rule tested on it has hindsight. "filtered" is given the returns up to and on that
                day. Its parameters are still the whole sample's, fixed at their posterior mean, so
                only `backtest` is free of all hindsight.
                A factor model's filter is approximate.
            per_year: The steps in a year, such as 252, for annualised figures.

        Returns:
            A row for each date. `table[asset]` has that asset's posterior mean and quantiles.
        """
        chosen = chosen_assets(assets, self.y)
        if self._needs_filter(kind):
            table = self._filtered(quantiles).iloc[chosen_days(dates, self.y.index)]
            return self._labelled(table[list(self.y.columns[chosen])], kind, per_year)
        cells = [(i,) for i in chosen]
        table = self._by_cell(lambda own, i: np.sqrt(own[i, i]), cells, quantiles, dates)
        return self._labelled(table, kind, per_year)

    def correlation(
        self, quantiles: Sequence[float] = QUANTILES, *, assets: object = None, dates: object = None
    ) -> pd.DataFrame:
        """Summarise each pair of assets' correlation over time, given all of the data.

        Args:
            quantiles: The quantiles to report, as probabilities.
            assets: An asset's name, or several. The default is all of them.
            dates: One date, several, a slice, or a month or year such as "2020-03". The default is
                all.

        Returns:
            A row for each date. `table[first, second]` has that pair's posterior mean and
            quantiles.
        """
        return self._by_pair(correlation_in, False, quantiles, assets, dates)

    def covariance(
        self, quantiles: Sequence[float] = QUANTILES, *, assets: object = None, dates: object = None
    ) -> pd.DataFrame:
        """Summarise each variance and covariance over time, given all of the data.

        Args:
            quantiles: The quantiles to report, as probabilities.
            assets: An asset's name, or several. The default is all of them.
            dates: One date, several, a slice, or a month or year such as "2020-03". The default is
                all.

        Returns:
            A row for each date. `table[first, second]` has that pair's posterior mean and
            quantiles.
        """
        return self._by_pair(covariance_in, True, quantiles, assets, dates)

    def tables(self, interval: float = 0.95) -> dict[str, pd.DataFrame]:
        """Cut the summary into smaller tables.

        Args:
            interval: The probability of the central credible interval.

        Returns:
            Parts of `summary`, by title. `MESV` and `MSV` have those of Ishihara, Omori and Asai
            (2014), such as "dynamics". `FactorSV` has "loadings", "assets" and "factors".
        """
        summary = self.summary(interval)
        parts = self.model.tables(list(summary.index))
        return {title: summary[rows] for title, rows in parts.items() if rows.any()}

    def news_impact(
        self, quantiles: Sequence[float] = QUANTILES, points: int = 41, *, assets: object = None
    ) -> pd.DataFrame:
        """Compute news impact curves: tomorrow's covariances as one asset's return today varies.

        The state is at its mean, the other returns are zero, and so is the rest of its shock.
        Without leverage the curves are flat.

        Args:
            quantiles: The quantiles to report, as probabilities.
            points: How many returns to try, within four standard deviations of zero.
            assets: An asset's name, or several; of a factor model, up to six. The default is all.

        Returns:
            A table whose rows are (asset, return). Its columns are (first, second, statistic): a
            volatility where the two are one asset, and else a correlation.
        """
        if len(chosen := chosen_assets(assets, self.y)) > (most := self._limits.news_assets):
            raise ValueError(f"The news impact is for up to {most} assets. Give assets=.")
        return self._news_impact(chosen, quantiles, points)

    def plot(
        self, kind: str = "volatility", *, assets: object = None, date: object = None
    ) -> "Figure":
        """Draw a figure of the fit.

        Args:
            kind: "volatility" (smoothed), "filtered", "correlation", "covariance", "news_impact",
                "parameters", "trace", "autocorrelation" or "residuals". A factor model also has
                "loadings", "factor_volatility", "correlation_matrix" and "average_correlation", and
                a model with derived quantities has "derived".
            assets: For a figure with a panel for each asset or pair. The default is all of them, or
                of a factor model the first four.
            date: For "correlation_matrix". The default is the last.

        Returns:
            A Matplotlib figure.
        """
        arguments.check_choice("kind", kind, self._own_plot_kinds())
        chosen = chosen_assets(assets, self.y, self._limits.plotted_assets)
        return self._plots_of(list(self.y.columns[chosen]), date)[kind]()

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

    def _plots_of(self, assets: list, date: object) -> dict[str, Callable[[], "Figure"]]:
        draw, unit, y = multivariate_plots, unit_name(self.y), self.y[assets]

        def volatility(kind: str) -> "Figure":
            table = self.volatility(BAND, kind=kind, assets=assets)
            label = f"{table.attrs['kind'].capitalize()} volatility"
            return draw.plot_paths(table, in_units(label, self.y), y.abs())

        return self._plots() | {
            "volatility": lambda: volatility("smoothed"),
            "filtered": lambda: volatility("filtered"),
            "correlation": lambda: draw.plot_paths(
                self.correlation(BAND, assets=assets), "Correlation"
            ),
            "covariance": lambda: draw.plot_paths(
                self.covariance(BAND, assets=assets), f"Covariance\n({unit})²"
            ),
            "residuals": lambda: self._plot_residuals(y),
            "parameters": lambda: draw.plot_intervals(self.tables()),
            "news_impact": lambda: draw.plot_news_impact(
                self.news_impact(BAND, assets=assets), unit
            ),
        }

    def _by_pair(
        self,
        statistic: Statistic,
        with_own: bool,
        quantiles: Sequence[float],
        assets: object,
        dates: object,
    ) -> pd.DataFrame:
        pairs = self._pairs(with_own, chosen_assets(assets, self.y))
        if len(pairs) * (days := len(chosen_days(dates, self.y.index))) > self._limits.cells:
            raise ValueError(
                f"That is {len(pairs):,} pairs on {days:,} dates. Choose some with assets= or "
                "dates=, or ask for correlation_matrix(date) or covariance_matrix(date)."
            )
        return self._by_cell(statistic, pairs, quantiles, dates)

    def _pairs(self, with_own: bool, assets: list[int]) -> list[tuple[int, int]]:
        choose = itertools.combinations_with_replacement if with_own else itertools.combinations
        if pairs := list(choose(assets, 2)):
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
