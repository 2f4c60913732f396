"""Draws of future returns and volatility, and the risk measures that follow from them."""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inference.diagnostics import ConvergenceWarning, first_few
from jaxsv.inference.forecasting import contributions
from jaxsv.inference.forecasting.portfolio import MOST_GROWTH, Portfolio, profits
from jaxsv.inference.forecasting.prediction import Gap
from jaxsv.inference.forecasting.predictive import Predictive
from jaxsv.inference.run import Run
from jaxsv.inputs import scenarios
from jaxsv.inputs.dates.labels import show
from jaxsv.inputs.future import as_future
from jaxsv.inputs.portfolios import as_holdings, each_portfolio
from jaxsv.inputs.series import chosen_assets, heads_of, names_of
from jaxsv.inputs.units import MONEY, unit_name, unit_of
from jaxsv.inputs.zeros import no_trade_days
from jaxsv.jobs.updating import with_scenario
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.contract import split_covariates
from jaxsv.models.handling import without_priors
from jaxsv.plots import forecast_plots
from jaxsv.results import tables
from jaxsv.results.covariances import Covariances, covariances_of
from jaxsv.results.risk import (
    HORIZON_ERROR,
    ONE_STEP_ERROR,
    Risk,
    batch_errors,
    check_error,
    measure,
    pooled,
    tail_of,
)
from jaxsv.runtime.devices import float64
from jaxsv.runtime.memory import check_memory
from jaxsv.runtime.notices import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Weights = Mapping[Hashable, float] | Sequence[float] | np.ndarray | None

MOST_FANS = 30
MOST_ABREAST = 3
VARIANCE_ROUNDS, SPLIT_ROUNDS = 3, 8
LEAST_SHARE = 0.1  # of the draws, that a scenario must leave in effect
MOST_VOLATILITY_ERROR = 0.1
CAP_MATTERS = 0.01  # as a share of the tail's probability


class Forecast:
    """Draws from the posterior predictive distribution. `Fit.forecast` makes one.

    Attributes:
        returns: Of shape (samples, steps), with one more axis for several assets.
        volatility: The returns' standard deviations given the state, in the same shape.
        realized: The realized variances, for a model that has them; or None.
        y: The series that they follow.
        given: The scenario, or None. For one step it is a dict of returns by name, and for several
            it is a table with a row for each.
        dates: Those of any future regressors that have dates; or else those that the steps are
            likely to have, by the calendar of y; or None.
    """

    given: dict[Hashable, float] | pd.DataFrame | None = None

    def __init__(
        self,
        fit: Run,
        steps: int,
        x: object,
        samples: int | None,
        seed: int,
        w: object = None,
        given: object = None,
    ) -> None:
        steps, seed = arguments.as_count("steps", steps, 1), arguments.as_seed(seed)
        last = fit.records.last_state
        samples = math.prod(last.shape[:2]) if samples is None else samples
        size = arguments.as_count("samples", samples, 1) * steps * last[0, 0].size
        check_memory(4 * size, "The forecast", "samples or steps")
        self.y, self._model = fit.y, without_priors(fit.model)
        self._dates, *regressors = as_future(fit.y.index, steps, x=(x, fit.x), w=(w, fit.w))
        self._x = np.hstack([*regressors, np.full((steps, int(fit.model.has_realized)), np.nan)])
        self._w = split_covariates(fit.model, self._x)[1]
        self._still = no_trade_days(fit.y.to_numpy(), fit.treated.to_numpy(), fit.settings.zeros)
        self._traded = np.ones((1, 1)) if self._still is None else self._still.both_traded
        self._fixed = np.zeros((steps, len(names_of(fit.y))), bool)
        with float64():
            self._predictive = Predictive(fit, seed)
            _check_gap(fit.model, self._predictive.origin.gap, fit.y.index)
            if given is not None:
                self._condition(fit, scenarios.as_given(given, fit.y, steps))
            self._params, future = self._predictive.paths(samples, self._x, self._still)
        self.realized = None if future.realized is None else np.asarray(future.realized)
        self.returns: Float[np.ndarray, "samples steps *p"] = np.asarray(future.y)
        self._states = np.asarray(future.h)
        volatility = self._covariances().volatilities()
        self.volatility = (volatility * np.sqrt(np.diag(self._traded))).reshape(self.returns.shape)

    @cached_property
    def covariance(self) -> Float[np.ndarray, "samples steps p p"]:
        """The returns' covariances given the state. One series has 1×1 matrices."""
        return np.moveaxis(self._covariances().matrices, (0, 1), (2, 3)) * self._traded

    @property
    def dates(self) -> pd.DatetimeIndex | pd.PeriodIndex | None:
        """The steps' dates, from the future regressors or else by the calendar of y; or None."""
        return self._dates

    def summary(self, quantiles: Sequence[float] = tables.QUANTILES) -> pd.DataFrame:
        """Summarise the predictive distribution at each step.

        Args:
            quantiles: The quantiles to report, as probabilities.

        Returns:
            A row for each step, with the mean and quantiles of each series' "return" and
            "volatility". The mean volatility is that of the standard deviation given the state. It
            is below the root of the mean variance, which `term_structure` and backtests give.
        """
        values = np.stack([self.returns, self.volatility], axis=-1)
        assets = heads_of(self.y)
        names = [(*asset, kind) for asset in assets for kind in ("return", "volatility")]
        return tables.path_table(
            values, lambda block, _: block, quantiles, self._index, None, names
        )

    def term_structure(
        self, quantiles: Sequence[float] = tables.QUANTILES, *, per_year: float | None = None
    ) -> pd.DataFrame:
        """Compute the term structure of volatility: its average from now up to each horizon.

        The average is a root mean square, as for an option or a variance swap.

        Args:
            quantiles: The quantiles to report, as probabilities.
            per_year: The steps in a year, such as 252, for annualised figures.

        Returns:
            A row for each horizon. Each series' "volatility" is the root of the expected mean
            variance, and its quantiles are those of a path's root mean variance. Last comes
            `volatility_error`, its Monte Carlo standard error.

        Raises:
            ValueError: If that error is over a tenth of the volatility.

        Examples:
            >>> fit.forecast(5).term_structure((), per_year=252).shape
            (5, 2)
        """
        index, heads = self._index.rename("horizon"), heads_of(self.y)
        means = (np.cumsum(self.volatility**2, axis=1).swapaxes(1, -1) / index.values).swapaxes(
            1, -1
        )
        table = tables.path_table(means, lambda block, _: block, quantiles, index, None, heads)
        roots = np.sqrt(table.to_numpy()).reshape(len(index), len(heads), -1)
        errors = roots[..., 0] * self._variance_errors(means).reshape(len(index), -1)
        names = ["volatility", *map(tables.quantile_label, quantiles), "volatility_error"]
        values = np.dstack([roots, errors]).reshape(len(index), -1)
        table = pd.DataFrame(values, index, tables.nested_columns(heads, names))
        return tables.annualised(table, per_year, self.y)

    def risk(
        self,
        level: float | Sequence[float] = 0.99,
        horizon: int = 1,
        weights: Weights = None,
        *,
        positions: Weights = None,
        unit: str | None = None,
    ) -> pd.DataFrame:
        """Compute the value at risk (VaR) and expected shortfall (ES), with Monte Carlo errors.

        They come from many more paths than `returns` has. A loss is positive. With `weights` it is
        in the units of y, and log returns are added over the steps and the assets. With `positions`
        it is in money, and each is revalued exactly, as position × (exp(return) − 1).

        A short position's mean loss is infinite under stochastic volatility or heavy tails. So a
        price counts as rising at most tenfold, and the risk is refused if that cap matters.

        Args:
            level: A probability such as 0.99, or several. 0.01 means the same as 0.99.
            horizon: How many of the forecast's steps the loss is taken over.
            weights: Each asset's weight, by name or in order. Several assets need these or
                `positions`.
            positions: The money in each asset, by name or in order, and negative if it is short.
            unit: That of y's log returns, for `positions`: "%", "decimal" or "bp". The default is
                `y.attrs["unit"]`.

        Returns:
            A row for each level, and for each portfolio if they are several, as in `backtest`.
            `value_at_risk` is the loss that is exceeded with probability
            1 − level, and `expected_shortfall` is the mean loss beyond it. `value_at_risk_error`
            and `expected_shortfall_error` are their standard errors, from both the fit's finite
            draws and the forecast's own simulation.

        Raises:
            ValueError: If the simulation's error stays above 5% of a figure.

        Examples:
            >>> fit.forecast(5).risk([0.99, 0.975]).shape
            (2, 4)
        """
        both: dict[str, Any] = {"weights": weights, "positions": positions, "unit": unit}
        kind = "weights" if positions is None else "positions"
        if list(each := each_portfolio(both[kind], self.y, kind)) != [None]:
            given: dict[Hashable, dict[str, Any]] = {k: {**both, kind: v} for k, v in each.items()}
            parts = {k: self.risk(level, horizon, **own) for k, own in given.items()}
            return pd.concat(parts, names=["portfolio"])
        levels, portfolio = np.ravel(level).tolist(), self._portfolio(weights, positions, unit)
        rows = self._measure(portfolio, self._horizon(horizon), list(map(tail_of, levels)))
        table = pd.DataFrame(rows, pd.Index(levels, name="level"), list(Risk._fields))
        table.attrs["unit"] = self._unit_of(portfolio)
        return table

    def value_at_risk(
        self,
        level: float | Sequence[float] = 0.99,
        horizon: int = 1,
        weights: Weights = None,
        *,
        positions: Weights = None,
        unit: str | None = None,
    ) -> float | Float[np.ndarray, " levels"]:
        """Compute the value at risk (VaR): the loss that is exceeded with probability 1 − level.

        Args:
            level: A probability such as 0.99, or several. 0.01 means the same as 0.99.
            horizon: How many of the forecast's steps the loss is taken over.
            weights: Each asset's weight, by name or in order. Several assets need these or
                `positions`.
            positions: The money in each asset, by name or in order, and negative if it is short.
            unit: That of y's log returns, for `positions`: "%", "decimal" or "bp". The default is
                `y.attrs["unit"]`.

        Returns:
            A positive loss in the units of y or in money, or an array for several levels. `risk`
            gives its Monte Carlo error too.
        """
        portfolio, tails = self._portfolio(weights, positions, unit), np.ravel(level).tolist()
        rows = self._measure(portfolio, self._horizon(horizon), list(map(tail_of, tails)), False)
        return _shaped_like(level, pd.Series([row.value_at_risk for row in rows]))

    def expected_shortfall(
        self,
        level: float | Sequence[float] = 0.99,
        horizon: int = 1,
        weights: Weights = None,
        *,
        positions: Weights = None,
        unit: str | None = None,
    ) -> float | Float[np.ndarray, " levels"]:
        """Compute the expected shortfall (ES): the mean loss, given that it exceeds the VaR.

        For a short position in money, a price counts as rising at most tenfold.

        Args:
            level: A probability such as 0.99, or several. 0.01 means the same as 0.99.
            horizon: How many of the forecast's steps the loss is taken over.
            weights: Each asset's weight, by name or in order. Several assets need these or
                `positions`.
            positions: The money in each asset, by name or in order, and negative if it is short.
            unit: That of y's log returns, for `positions`: "%", "decimal" or "bp". The default is
                `y.attrs["unit"]`.

        Returns:
            A positive loss in the units of y or in money, or an array for several levels. `risk`
            gives its Monte Carlo error too.
        """
        self._portfolio(weights, positions, unit)  # which refuses several
        table = self.risk(level, horizon, weights, positions=positions, unit=unit)
        return _shaped_like(level, table["expected_shortfall"])

    def contributions(
        self,
        level: float = 0.99,
        horizon: int = 1,
        weights: Weights = None,
        *,
        positions: Weights = None,
        unit: str | None = None,
    ) -> pd.DataFrame:
        """Split the value at risk and the expected shortfall among the assets, by Euler's rule.

        An asset's part is its holding times the risk's derivative in that holding. The parts add
        up to the figures of `risk`, and a hedge's is negative.

        Args:
            level: A probability such as 0.99. 0.01 means the same as 0.99.
            horizon: How many of the forecast's steps the loss is taken over.
            weights: Each asset's weight, by name or in order. Several assets need these or
                `positions`.
            positions: The money in each asset, by name or in order, and negative if it is short.
            unit: That of y's log returns, for `positions`: "%", "decimal" or "bp". The default is
                `y.attrs["unit"]`.

        Returns:
            A row for each asset, with `value_at_risk` and `expected_shortfall`. Their standard
            errors are in `attrs["errors"]`, as a list for each column.

        Examples:
            >>> fit.forecast().contributions(0.99).shape
            (1, 2)
        """
        portfolio, horizon = self._portfolio(weights, positions, unit), self._horizon(horizon)
        totals, errors = np.reshape(self._measure(portfolio, horizon, [tail_of(level)]), (2, 2))
        parts, errors = totals[:, None], errors[:, None]
        if len(names := names_of(self.y)) > 1:
            least, most = self._round_counts(horizon)
            numbers = range(max(least, min(most, SPLIT_ROUNDS)))
            rounds = (self._predictive.outcomes(portfolio, horizon, own) for own in numbers)
            parts, errors = contributions.split(rounds, totals, errors[:, 0])
        columns = list(Risk._fields[:2])
        table = pd.DataFrame(parts.T + 0.0, pd.Index(names, name="asset"), columns)
        table.attrs = {"unit": self._unit_of(portfolio)}
        table.attrs["errors"] = dict(zip(columns, errors.tolist(), strict=True))
        return table

    def plot_contributions(
        self,
        level: float = 0.99,
        horizon: int = 1,
        weights: Weights = None,
        *,
        positions: Weights = None,
        unit: str | None = None,
    ) -> "Figure":
        """Draw each asset's part of the value at risk and of the expected shortfall, as bars.

        Args:
            level: A probability such as 0.99. 0.01 means the same as 0.99.
            horizon: How many of the forecast's steps the loss is taken over.
            weights: Each asset's weight, by name or in order. Several assets need these or
                `positions`.
            positions: The money in each asset, by name or in order, and negative if it is short.
            unit: That of y's log returns, for `positions`: "%", "decimal" or "bp". The default is
                `y.attrs["unit"]`.

        Returns:
            A Matplotlib figure. Beyond 30 assets, the smallest parts share one bar.
        """
        table = self.contributions(level, horizon, weights, positions=positions, unit=unit)
        return forecast_plots.plot_contributions(table, 1 - tail_of(level), horizon)

    def mean_covariance(self, horizon: int = 1) -> pd.DataFrame:
        """Compute the predictive covariance of the returns, summed over a horizon.

        It counts all that a mean adds, such as the echoes of a shock in an autoregression.

        Args:
            horizon: How many of the forecast's steps the returns are summed over.

        Returns:
            A table of assets by assets.
        """
        steps = slice(self._horizon(horizon))
        self._variance_errors(np.sum(self.volatility[:, steps] ** 2, axis=1))
        if (self._model.has_mean or self._model.lags) and not self._model.observation_shape:
            draw = partial(self._predictive.mixture, self._portfolio(), steps.stop)
            sd = pooled(draw, VARIANCE_ROUNDS).moments()[1]
            return pd.DataFrame(float(sd) ** 2, names_of(self.y), names_of(self.y))
        covariances = self._covariances()
        if (of_means := covariances.of_means()) is None or self.given is not None:
            found = np.atleast_2d(np.cov(self.returns[:, steps].sum(1).T))
            return pd.DataFrame(found, names_of(self.y), names_of(self.y))
        total = (covariances.mean(steps).sum(0) + steps.stop**2 * of_means) * self._traded
        return pd.DataFrame(total, names_of(self.y), names_of(self.y))

    def minimum_variance_weights(self, horizon: int = 1) -> pd.Series:
        """Find the portfolio with the least predictive variance. Short sales are allowed.

        Args:
            horizon: How many of the forecast's steps the returns are summed over.

        Returns:
            A weight for each asset. They add up to one.
        """
        if self._fixed[: self._horizon(horizon)].all(axis=0).any():
            raise ValueError("The scenario leaves an asset no variance over this horizon.")
        covariance = self.mean_covariance(horizon)
        weights = np.linalg.solve(covariance, np.ones(len(covariance)))
        return pd.Series(weights / weights.sum(), covariance.index, name="weight")

    def plot(
        self,
        history: int = 120,
        *,
        assets: object = None,
        weights: Weights = None,
        positions: Weights = None,
        unit: str | None = None,
    ) -> "Figure":
        """Draw fan charts of the returns and the volatility, and of any portfolio's outcome.

        Args:
            history: How many of the last observations to show before the fans.
            assets: An asset's name, or several. The default is all, or the first six of over 30.
            weights: Each asset's weight, by name or in order, for a first row with the portfolio.
            positions: The money in each asset, in the place of `weights`.
            unit: That of y's log returns, for `positions`: "%", "decimal" or "bp".

        Returns:
            A Matplotlib figure.
        """
        history = arguments.as_count("history", history, 1)
        y, draws = self.y, [self.returns, self.volatility]
        outcomes = None
        if any(own is not None for own in (weights, positions, unit)):
            portfolio = self._portfolio(weights, positions, unit)
            past = pd.DataFrame(y).iloc[-history:].fillna(0).to_numpy()
            steps = self.returns.reshape(*self.returns.shape[:2], -1)
            before, each, so_far = (
                np.asarray(profits(portfolio.weights[0], own, portfolio.unit)).sum(-1)
                for own in (past, steps, steps.cumsum(1))
            )
            outcomes = forecast_plots.PortfolioFan(before, each, so_far, self._unit_of(portfolio))
        if y.ndim == 2:
            shown = chosen_assets(assets, y, 6 if y.shape[1] > MOST_FANS else None)
            y, draws = y.iloc[:, shown], [values[..., shown] for values in draws]
        return forecast_plots.plot_fan(y, history, self.dates, draws[0], draws[1], outcomes)

    def __repr__(self) -> str:
        summary = self.summary((0.025, 0.975))
        if len(names_of(self.y)) > MOST_ABREAST:  # a row an asset, on the first and last steps
            summary = summary.iloc[sorted({0, len(summary) - 1})].stack(0, future_stack=True)
        table = summary.to_string(float_format="{:#.4g}".format)
        origin = show(self.y.index[-1])
        if isinstance(self.given, pd.DataFrame):
            origin += f", given {self._fixed.sum()} returns in steps 1 to {len(self.given)}"
        elif self.given is not None:
            parts = (f"{'y' if k is None else k} = {v:g}" for k, v in self.given.items())
            origin += f", given {first_few(list(parts))} in step 1"
        return (
            f"Forecast from {origin}, in {len(self.returns):,} draws, in "
            f"{unit_name(self.y)}\n{table}"
        )

    @property
    def _index(self) -> pd.Index:
        return pd.RangeIndex(1, self.returns.shape[1] + 1, name="step")

    def _covariances(self) -> Covariances:
        return covariances_of(self._model, self._states, self._params, self._w)

    def _condition(self, fit: Run, given: pd.DataFrame) -> None:
        returns, days, model = scenarios.for_assets(given, self.y), len(given), self._model
        self.given = given if days > 1 else given.iloc[0].dropna().to_dict()
        self._fixed[:days] = fixed = ~np.isnan(returns)
        if self._still is not None:
            self._still = self._still.after_trades_in(fixed)
        scenario = scenarios.as_scenario(returns, model.observation_shape)
        if self._predictive.condition(scenario, self._x) >= LEAST_SHARE:
            return
        if len((origin := self._predictive.origin).gap.y):
            raise ValueError("So severe a scenario needs the last returns, which are missing.")
        is_open = not fixed[:-1].all() or (days > 1 and model.has_realized)
        if (is_open and not model.has_latent_path) or (model.lags and not fixed.all()):
            raise ValueError(
                f"In {model}, each day is a function of those before it. So severe a scenario can "
                "then leave no return or realized variance free before its last step."
            )
        later: Any = with_scenario(fit, returns, self._x[:days])
        if later.problems:
            warn(
                "The sampler ran on with the scenario, and fell short of convergence. Fit with "
                "more draws.",
                ConvergenceWarning,
            )
        self._predictive = Predictive(later, self._predictive.seed, days)
        self._predictive.condition(scenario, self._x, origin)

    def _horizon(self, horizon: int) -> int:
        return arguments.as_count("horizon", horizon, 1, self.returns.shape[1])

    def _portfolio(
        self, weights: Weights = None, positions: Weights = None, unit: str | None = None
    ) -> Portfolio:
        amounts, size = as_holdings(weights, positions, unit, self.y)
        return Portfolio(np.tile(amounts, (len(self._x), 1)), self._x, self._still, size)

    def _unit_of(self, portfolio: Portfolio) -> str | None:
        return unit_of(self.y) if portfolio.unit is None else MONEY

    def _round_counts(self, horizon: int) -> tuple[int, int]:
        least = math.ceil(len(self.returns) / self._predictive.round_size)
        return least, self._predictive.most_rounds(horizon)

    def _measure(
        self, portfolio: Portfolio, horizon: int, tails: list[float], shortfall: bool = True
    ) -> list[Risk]:
        """Without `shortfall`, only the value at risk has to be sound."""
        draw, rounds = (
            partial(self._predictive.mixture, portfolio, horizon),
            self._round_counts(horizon),
        )
        target = ONE_STEP_ERROR if horizon == 1 else HORIZON_ERROR
        chance = self._predictive.capped_chance(portfolio, horizon)
        if chance > (CAP_MATTERS if shortfall else 0.5) * min(tails, default=1):
            raise ValueError(
                f"An asset that is sold short rises over {MOST_GROWTH} times with probability "
                f"{chance:.2g}, so its loss has no useful bound. Take a shorter horizon."
            )
        return [measure(draw, rounds, tail, target, shortfall) for tail in tails]

    def _variance_errors(self, variances: Float[np.ndarray, "samples *shape"]) -> np.ndarray:
        """The relative errors of the roots of their means. A large one is refused."""
        means = variances.mean(0)
        if not np.isfinite(means).all():
            raise ValueError(
                "The forecast's variance is not finite. Check that the fit has converged, or in a "
                "model of your own, write `volatility`."
            )
        terms = (variances / np.where(means > 0, means, 1) - (means > 0)) / (2 * len(variances))
        errors = batch_errors(terms.reshape(len(terms), -1).T).reshape(means.shape)
        check_error("volatility", errors.max(), MOST_VOLATILITY_ERROR)
        return errors


def _check_gap(model: Model, gap: Gap, days: pd.Index) -> None:
    for name, part in zip("xw", split_covariates(model, gap.x), strict=False):
        if part is not None and np.isnan(part).any():
            day = show(days[np.isnan(part).any(1).argmax() - len(gap.y)])
            raise ValueError(f"The forecast must fill in y at {day}, and so needs {name} there.")


def _shaped_like(level: float | Sequence[float], values: pd.Series) -> float | np.ndarray:
    return np.array(values).reshape(np.shape(level)) if np.ndim(level) else float(values.iloc[0])
