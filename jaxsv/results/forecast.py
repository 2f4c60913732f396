"""Draws of future returns and volatility, and the risk measures that follow from them."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inference.forecasting.portfolio import Portfolio
from jaxsv.inference.forecasting.prediction import Gap
from jaxsv.inference.forecasting.predictive import Predictive
from jaxsv.inference.forecasting.tails import NormalMixture
from jaxsv.inference.run import Run
from jaxsv.inputs.dates.labels import show
from jaxsv.inputs.future import as_future
from jaxsv.inputs.portfolios import as_weights
from jaxsv.inputs.series import chosen_assets, heads_of, names_of
from jaxsv.inputs.units import unit_name, unit_of
from jaxsv.inputs.zeros import no_trade_days
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.handling import without_priors
from jaxsv.models.hooks import split_covariates
from jaxsv.plots import forecast_plots
from jaxsv.results import tables
from jaxsv.results.covariances import Covariances, covariances_of
from jaxsv.results.risk import HORIZON_ERROR, ONE_STEP_ERROR, Risk, measure, pooled, tail_of
from jaxsv.runtime.devices import float64
from jaxsv.runtime.memory import check_memory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Weights = Mapping[Hashable, float] | Sequence[float] | np.ndarray | None

MOST_FANS = 30
MOST_ABREAST = 3
VARIANCE_ROUNDS = 3


class Forecast:
    """Draws from the posterior predictive distribution. `Fit.forecast` makes one.

    Attributes:
        returns: Of shape (samples, steps), with one more axis for several assets.
        volatility: The returns' standard deviations given the state, in the same shape.
        realized: The realized variances, for a model that has them; or None.
        y: The series that they follow.
        dates: Those of any future regressors that have dates; or else those that the steps are
            likely to have, by the calendar of y; or None.
    """

    def __init__(
        self, fit: Run, steps: int, x: object, samples: int | None, seed: int, w: object = None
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
        with float64():
            self._predictive = Predictive(fit, seed)
            _check_gap(fit.model, self._predictive.origin.gap, fit.y.index)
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
            "volatility".
        """
        values = np.stack([self.returns, self.volatility], axis=-1)
        assets = heads_of(self.y)
        names = [(*asset, kind) for asset in assets for kind in ("return", "volatility")]
        return tables.path_table(
            values, lambda block, _: block, quantiles, self._index, None, names
        )

    def risk(
        self, level: float | Sequence[float] = 0.99, horizon: int = 1, weights: Weights = None
    ) -> pd.DataFrame:
        """The value at risk (VaR) and expected shortfall (ES), with their Monte Carlo errors.

        They come from the predictive distribution function, and not from the draws in `returns`.
        A loss is positive, in the units of y. Returns add up over the steps, as log returns do.

        Args:
            level: A probability such as 0.99, or several. 0.01 means the same as 0.99.
            horizon: How many of the forecast's steps the loss is taken over.
            weights: Each asset's, by name or in order. Several assets need them.

        Returns:
            A row for each level. `value_at_risk` is the loss that is exceeded with probability
            1 − level, and `expected_shortfall` is the mean loss beyond it. `value_at_risk_error`
            and `expected_shortfall_error` are their standard errors, from both the fit's finite
            draws and the forecast's own simulation.

        Examples:
            >>> fit.forecast(5).risk([0.99, 0.975]).shape
            (2, 4)
        """
        levels, draw = np.ravel(level).tolist(), self._rounds(horizon, weights)
        least = math.ceil(len(self.returns) / self._predictive.round_size)
        rounds = least, self._predictive.most_rounds(horizon)
        target = ONE_STEP_ERROR if horizon == 1 else HORIZON_ERROR
        rows = [measure(draw, rounds, tail, target) for tail in list(map(tail_of, levels))]
        table = pd.DataFrame(rows, pd.Index(levels, name="level"), list(Risk._fields))
        table.attrs["unit"] = unit_of(self.y)
        return table

    def value_at_risk(
        self, level: float | Sequence[float] = 0.99, horizon: int = 1, weights: Weights = None
    ) -> float | Float[np.ndarray, " levels"]:
        """Compute the value at risk (VaR): the loss that is exceeded with probability 1 − level.

        Args:
            level: A probability such as 0.99, or several. 0.01 means the same as 0.99.
            horizon: How many of the forecast's steps the returns are summed over.
            weights: Each asset's weight, by name or in order. Several assets need them.

        Returns:
            A positive loss in the units of y, or an array for several levels. `risk` gives its
            Monte Carlo error too.
        """
        return _shaped_like(level, self.risk(level, horizon, weights)["value_at_risk"])

    def expected_shortfall(
        self, level: float | Sequence[float] = 0.99, horizon: int = 1, weights: Weights = None
    ) -> float | Float[np.ndarray, " levels"]:
        """Compute the expected shortfall (ES): the mean loss, given that it exceeds the VaR.

        Args:
            level: A probability such as 0.99, or several. 0.01 means the same as 0.99.
            horizon: How many of the forecast's steps the returns are summed over.
            weights: Each asset's weight, by name or in order. Several assets need them.

        Returns:
            A positive loss in the units of y, or an array for several levels. `risk` gives its
            Monte Carlo error too.
        """
        return _shaped_like(level, self.risk(level, horizon, weights)["expected_shortfall"])

    def mean_covariance(self, horizon: int = 1) -> pd.DataFrame:
        """Compute the predictive covariance of the returns, summed over a horizon.

        It counts all that a mean adds, such as the echoes of a shock in an autoregression.

        Args:
            horizon: How many of the forecast's steps the returns are summed over.

        Returns:
            A table of assets by assets.
        """
        steps = slice(arguments.as_count("horizon", horizon, 1, self.returns.shape[1]))
        if (self._model.has_mean or self._model.lags) and not self._model.observation_shape:
            sd = pooled(self._rounds(horizon, None), VARIANCE_ROUNDS).moments()[1]
            return pd.DataFrame(float(sd) ** 2, names_of(self.y), names_of(self.y))
        covariances = self._covariances()
        if (of_means := covariances.of_means()) is None:  # only the paths show such a mean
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
        covariance = self.mean_covariance(horizon)
        weights = np.linalg.solve(covariance, np.ones(len(covariance)))
        return pd.Series(weights / weights.sum(), covariance.index, name="weight")

    def plot(self, history: int = 120, *, assets: object = None) -> "Figure":
        """Draw fan charts of the returns and the volatility.

        Args:
            history: How many of the last observations to show before the fans.
            assets: An asset's name, or several. The default is all, or the first six of over 30.

        Returns:
            A Matplotlib figure.
        """
        history = arguments.as_count("history", history, 1)
        y, draws = self.y, [self.returns, self.volatility]
        if y.ndim == 2:
            shown = chosen_assets(assets, y, 6 if y.shape[1] > MOST_FANS else None)
            y, draws = y.iloc[:, shown], [values[..., shown] for values in draws]
        return forecast_plots.plot_fan(y, history, self.dates, *draws)

    def __repr__(self) -> str:
        summary = self.summary((0.025, 0.975))
        if len(names_of(self.y)) > MOST_ABREAST:  # a row an asset, on the first and last steps
            summary = summary.iloc[sorted({0, len(summary) - 1})].stack(0, future_stack=True)
        table = summary.to_string(float_format="{:#.4g}".format)
        origin = show(self.y.index[-1])
        return (
            f"Forecast from {origin}, in {len(self.returns):,} draws, in "
            f"{unit_name(self.y)}\n{table}"
        )

    @property
    def _index(self) -> pd.Index:
        return pd.RangeIndex(1, self.returns.shape[1] + 1, name="step")

    def _covariances(self) -> Covariances:
        return covariances_of(self._model, self._states, self._params, self._w)

    def _rounds(self, horizon: int, weights: Weights) -> Callable[[int], NormalMixture]:
        """The numbered rounds of paths of a portfolio's return."""
        horizon = arguments.as_count("horizon", horizon, 1, self.returns.shape[1])
        held = np.tile(as_weights(weights, self.y), (len(self._x), 1))
        return partial(self._predictive.mixture, Portfolio(held, self._x, self._still), horizon)


def _check_gap(model: Model, gap: Gap, days: pd.Index) -> None:
    for name, part in zip("xw", split_covariates(model, gap.x), strict=False):
        if part is not None and np.isnan(part).any():
            day = show(days[np.isnan(part).any(1).argmax() - len(gap.y)])
            raise ValueError(f"The forecast must fill in y at {day}, and so needs {name} there.")


def _shaped_like(level: float | Sequence[float], values: pd.Series) -> float | np.ndarray:
    return np.array(values).reshape(np.shape(level)) if np.ndim(level) else float(values.iloc[0])
