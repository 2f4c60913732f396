"""The result of fitting a factor model. Its tables over time are worked out when asked for."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxsv.families.factor import collapsed, labelling, plots
from jaxsv.families.factor.covariances import FactorCovariances
from jaxsv.families.factor.model import FactorSV
from jaxsv.inference import diagnostics
from jaxsv.inference.diagnostics import Chains
from jaxsv.inference.run import Draws, data_of, pooled, pooled_draws, with_paths
from jaxsv.inputs.dates.labels import chosen_days, show
from jaxsv.inputs.series import chosen_assets
from jaxsv.inputs.units import unit_name
from jaxsv.models import arguments
from jaxsv.models.data import Data
from jaxsv.models.handling import without_priors
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.precision import full_precision
from jaxsv.plots import diagnostic_plots
from jaxsv.plots.multivariate_plots import plot_paths
from jaxsv.results import tables
from jaxsv.results.fit import MAX_TRACES
from jaxsv.results.multivariate import Limits, MultivariateFit
from jaxsv.results.tables import BAND, QUANTILES
from jaxsv.runtime.devices import float64
from jaxsv.runtime.programs import program

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PEGGED = 0.98  # a share of common variance
APART, SETTLED = 1.1, 50  # an R-hat, and a chain's own effective size


class FactorFit(MultivariateFit):
    """A fit of `FactorSV`, whose factors have one order and sign in every draw.

    The strongest factor comes first, and its largest loadings are positive.
    """

    model: FactorSV

    _limits = Limits(cells=1_000_000, news_assets=6, plotted_assets=4)
    _plot_kinds = (
        *MultivariateFit._plot_kinds,
        *("loadings", "factor_volatility", "correlation_matrix", "average_correlation"),
    )

    def common_share(
        self, quantiles: Sequence[float] = QUANTILES, *, assets: object = None, dates: object = None
    ) -> pd.DataFrame:
        """Summarise the communality: the share of each asset's variance that the factors explain.

        Args:
            quantiles: The quantiles to report, as probabilities.
            assets: An asset's name, or several. The default is all of them.
            dates: One date, several, a slice, or a month or year such as "2020-03". The default is
                all.

        Returns:
            A row for each date. `table[asset]` has that asset's posterior mean and quantiles.
        """
        cells = [(i,) for i in chosen_assets(assets, self.y)]
        return self._by_cell(lambda own, i: own.shared(i, i) / own[i, i], cells, quantiles, dates)

    def average_correlation(
        self, quantiles: Sequence[float] = QUANTILES, *, dates: object = None
    ) -> pd.DataFrame:
        """Summarise the mean correlation over all pairs of assets, over time.

        Args:
            quantiles: The quantiles to report, as probabilities.
            dates: One date, several, a slice, or a month or year such as "2020-03". The default is
                all.

        Returns:
            A row for each date, with the posterior mean and quantiles.
        """
        p = self.model.p

        def average(own: FactorCovariances) -> np.ndarray:
            inverse, loadings = 1 / own.volatilities(), own.draws["loadings"]
            totals = (inverse @ loadings) ** 2 - inverse**2 @ loadings**2
            return np.sum(totals * own.factor_variances, axis=-1) / (p * (p - 1))

        return self._over_days(average, [()], quantiles, dates)

    def covariance_matrix(self, date: object = None) -> pd.DataFrame:
        """Compute the posterior mean of the returns' covariance matrix on one date.

        Args:
            date: One date. The default is the last.

        Returns:
            A table of assets by assets.
        """
        h, loadings = self._on(date)
        return self._square(self.model.mean_covariance(loadings, np.exp(h))[0])

    def correlation_matrix(self, date: object = None) -> pd.DataFrame:
        """Compute the posterior mean of the returns' correlation matrix on one date.

        Args:
            date: One date. The default is the last.

        Returns:
            A table of assets by assets.
        """
        h, loadings = self._on(date)
        sd = np.sqrt(self.model.variances({"loadings": loadings}, h))
        matrix = self.model.mean_covariance(loadings / sd.swapaxes(1, 2), np.exp(h))[0]
        return self._square(np.where(np.eye(len(matrix)), 1, matrix))

    def loadings(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """Summarise the factor loadings.

        Args:
            quantiles: The quantiles to report, as probabilities.

        Returns:
            A row for each asset. `table[factor]` has the posterior mean and quantiles of its
            loading.
        """
        values = pooled(self.draws["loadings"])
        return tables.path_table(values, _as_is, quantiles, self.y.columns, None, self._factors)

    def eigenvalues(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """Summarise the eigenvalues of Λ'Λ. One near zero says that a factor is not needed.

        Args:
            quantiles: The quantiles to report, as probabilities.

        Returns:
            A row for each eigenvalue, largest first, with its posterior mean and quantiles.
        """
        values = np.linalg.svd(pooled(self.draws["loadings"]), compute_uv=False) ** 2
        return tables.path_table(values, _as_is, quantiles, pd.RangeIndex(self.model.factors), None)

    def factors(
        self, quantiles: Sequence[float] = QUANTILES, *, dates: object = None, seed: int = 0
    ) -> pd.DataFrame:
        """Summarise the factors themselves, which are drawn given each kept path.

        Args:
            quantiles: The quantiles to report, as probabilities.
            dates: One date, several, a slice, or a month or year such as "2020-03". The default is
                all.
            seed: The seed of the random numbers.

        Returns:
            A row for each date. `table[factor]` has that factor's posterior mean and quantiles.
        """
        days, paths = chosen_days(dates, self.y.index), pooled(self.paths)
        with float64():
            given = without_priors(self.model), self._path_draws, paths, data_of(self)
            values = np.asarray(draw_factors(jax.random.key(arguments.as_seed(seed)), *given))
        index = self.y.index[days]
        return tables.path_table(values[:, days], _as_is, quantiles, index, None, self._factors)

    def factor_volatility(
        self, quantiles: Sequence[float] = QUANTILES, *, dates: object = None
    ) -> pd.DataFrame:
        """Summarise each factor's standard deviation over time, which is typically about one.

        Args:
            quantiles: The quantiles to report, as probabilities.
            dates: One date, several, a slice, or a month or year such as "2020-03". The default is
                all.

        Returns:
            A row for each date. `table[factor]` has that factor's posterior mean and quantiles.
        """
        return self._over_days(
            lambda own: np.sqrt(own.factor_variances), self._factors, quantiles, dates
        )

    @cached_property
    def problems(self) -> list[str]:
        """Why the draws should not be trusted yet, and what to try. Empty once converged."""
        if not (found := super().problems):
            return found
        h, loadings = self.paths[:, -1], self.draws["loadings"][:, with_paths(self)][:, -1]
        own = np.exp(h[..., : self.model.p]) / self.model.variances({"loadings": loadings}, h)
        if pegged := list(map(str, self.y.columns[np.median(own, 1).min(0) < 1 - PEGGED])):
            found.append(
                f"The factors leave almost no noise in {diagnostics.first_few(pegged)}, as with a "
                "pegged rate or a near copy of another asset. Leave such an asset out, or pin "
                "its own noise by narrow priors for its mu and sigma."
            )
        columns = self.draws["loadings"].reshape(*self.draws["mu"].shape[:2], -1)
        if any(map(_settled_apart, np.moveaxis(columns, -1, 0))):
            found.append(
                "The chains have found different factors, which more draws seldom mend. Try "
                "another number of factors, or hold some loadings at zero."
            )
        return found

    def _plots_of(self, assets: list, date: object) -> dict[str, Callable[[], "Figure"]]:
        return super()._plots_of(assets, date) | {
            "loadings": lambda: plots.plot_loadings(self.loadings(BAND), unit_name(self.y)),
            "factor_volatility": lambda: plot_paths(self.factor_volatility(BAND), "Volatility"),
            "average_correlation": lambda: plots.plot_average(self.average_correlation(BAND)),
            "correlation_matrix": lambda: plots.plot_heat_map(
                self.correlation_matrix(date), show(self.y.index[self._day(date)])
            ),
        }

    def _monitored(self) -> dict[str, Chains]:
        return labelling.by_name(self.model, self.records, list(map(str, self.y.columns)))

    def _shown(self) -> str:
        scalars = self._scalars(self.draws.keys() & {"phi", "sigma", "rho", "nu"})
        names = pd.Index(sorted(scalars))
        shared = {name: scalars[name] for name in names[self.model.tables(list(names))["factors"]]}
        means = self.loadings(()).droplevel(1, axis=1)
        shown = means.to_string(float_format="{:#.3g}".format, max_rows=30, min_rows=10)
        dynamics = tables.format_summary(tables.parameter_table(shared, 0.95, None))
        return f"{dynamics}\n\nMean loadings\n{shown}"

    def _plot_trace(self) -> "Figure":
        scalars = self._monitored()
        slowest = sorted(scalars, key=lambda name: diagnostics.effective_size(scalars[name]))
        return diagnostic_plots.plot_trace({k: scalars[k] for k in slowest[:MAX_TRACES]}, {}, None)

    @property
    def _path_draws(self) -> Draws:
        return pooled_draws(self, with_paths(self))

    @property
    def _factors(self) -> list[tuple]:
        return [(name,) for name in self.model.factor_names]

    def _day(self, date: object) -> int:
        if len(days := [-1] if date is None else chosen_days(date, self.y.index)) > 1:
            raise ValueError(f"date must be one day, but {date!r} has {len(days)}.")
        return days[0]

    def _on(self, date: object) -> tuple[Float[np.ndarray, "samples 1 m"], np.ndarray]:
        """The states and the loadings. Every draw has the last day's."""
        if (day := self._day(date)) in (-1, len(self.y) - 1):
            return pooled(np.asarray(self.records.last_state))[:, None], pooled(
                self.draws["loadings"]
            )
        return pooled(self.paths)[:, day, None], self._path_draws["loadings"]

    def _square(self, matrix: object) -> pd.DataFrame:
        return pd.DataFrame(matrix, self.y.columns, self.y.columns)


def _settled_apart(chains: Chains) -> bool:
    sizes = (diagnostics.effective_size(own[None]) for own in chains)
    return diagnostics.r_hat(chains) > APART and sum(size > SETTLED for size in sizes) > 1


def _as_is(block: np.ndarray, _: slice) -> np.ndarray:
    return block


@program()
@full_precision
def draw_factors(
    key: Array, model: FactorSV, draws: Params, paths: Float[Array, "samples n m"], data: Data
) -> Float[Array, "samples n k"]:
    def one(given: tuple[Array, Params, Array]) -> Array:
        key, params, h = given
        days = collapsed.days_of(collapsed.centred(data, params), model.factors)
        sites = collapsed.sites_of(params, h.T, days)
        factors, scale = collapsed.completed(key, params, sites, days)
        return (factors * scale**0.5).T

    return jax.lax.map(one, (jax.random.split(key, len(paths)), draws, paths))
