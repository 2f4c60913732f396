"""Draws of future returns and volatility, and the risk measures that follow from them."""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inference.prediction import gap_before, predict, predict_across
from jaxsv.inference.run import Run, beside_of, data_of, pooled, pooled_draws, spaced, with_paths
from jaxsv.inputs.dates.calendars import following
from jaxsv.inputs.dates.labels import dates_of, show
from jaxsv.inputs.portfolios import as_weights
from jaxsv.inputs.regressors import as_future
from jaxsv.inputs.series import chosen_assets, heads_of, names_of
from jaxsv.inputs.units import unit_name
from jaxsv.inputs.zeros import still_days
from jaxsv.models import arguments
from jaxsv.models.base import Gaps, Model, beside
from jaxsv.models.handling import without_priors
from jaxsv.models.parameters.space import Params
from jaxsv.models.several.factor import FactorSV
from jaxsv.models.simulation import Simulation
from jaxsv.numerics.pytrees import take
from jaxsv.plots import forecast_plots
from jaxsv.results import risk, tables
from jaxsv.results.covariances import covariances_of, volatilities_of
from jaxsv.runtime.devices import float64
from jaxsv.runtime.memory import check_memory
from jaxsv.runtime.programs import program

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Portfolio = Mapping[Hashable, float] | Sequence[float] | np.ndarray | None

MOST_FANS = 30
MOST_ABREAST = 3


class Forecast:
    """Draws from the posterior predictive distribution. `Fit.forecast` makes one.

    Attributes:
        returns: of shape (samples, steps), with one more axis for several assets.
        volatility: the returns' standard deviations given the state, in the same shape.
        realized: the realized variances, for a model that has them; or None.
        y: the series that they follow.
        dates: those that the steps are likely to have, by the calendar of y; or None.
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
        unknown = np.full((steps, int(fit.model.has_realized)), np.nan)
        table = np.hstack([as_future(x, fit.x, steps), as_future(w, fit.w, steps, "w"), unknown])
        self._w = beside(fit.model, table)[1]
        with float64():
            self._params, future = _draw(seed, samples, fit, table)
            self.realized = None if future.realized is None else np.asarray(future.realized)
            self.returns: Float[np.ndarray, "samples steps *p"] = np.asarray(future.y)
            self._states = np.asarray(future.h)
        self._traded = np.ones((1, 1))
        if still := still_days(fit.y.to_numpy(), fit.treated.to_numpy(), fit.settings.zeros):
            days = still.draw((seed,), (samples, steps)).reshape(self.returns.shape)
            self.returns, self._traded = (
                np.where(days, still.returns, self.returns),
                still.both_traded,
            )
        volatility = volatilities_of(self._model, self._states, self._params, self._w)
        self.volatility = (volatility * np.sqrt(np.diag(self._traded))).reshape(self.returns.shape)

    @cached_property
    def covariance(self) -> Float[np.ndarray, "samples steps p p"]:
        """The returns' covariances given the state. One series has 1×1 matrices."""
        check_memory(
            2 * self.returns.size * len(names_of(self.y)),
            "Every draw's covariance",
            "samples or steps, or for mean_covariance()",
        )
        stacked = covariances_of(self._model, self._states, self._params, self._w)
        return np.moveaxis(stacked, (0, 1), (2, 3)) * self._traded

    @property
    def dates(self) -> pd.DatetimeIndex | pd.PeriodIndex | None:
        past = dates_of(self.y.index)
        return None if past is None else following(past.dropna(), self.returns.shape[1])

    def summary(self, quantiles: Sequence[float] = tables.QUANTILES) -> pd.DataFrame:
        """A row a step: the mean and quantiles of each series' "return" and "volatility"."""
        values = np.stack([self.returns, self.volatility], axis=-1)
        assets = heads_of(self.y)
        names = [(*asset, kind) for asset in assets for kind in ("return", "volatility")]
        return tables.path_table(
            values, lambda block, _: block, quantiles, self._index, None, names
        )

    def value_at_risk(
        self, level: float | Sequence[float] = 0.99, horizon: int = 1, weights: Portfolio = None
    ) -> float | Float[np.ndarray, " levels"]:
        """The loss over the next `horizon` steps that is exceeded with probability 1 − level.

        A loss is positive, in the units of y. Returns add up over the steps, as log returns do.
        Several assets need `weights`, by name or in order. Several levels give an array.
        """
        return risk.at_levels(risk.value_at_risk, self._portfolio(horizon, weights), level)

    def expected_shortfall(
        self, level: float | Sequence[float] = 0.99, horizon: int = 1, weights: Portfolio = None
    ) -> float | Float[np.ndarray, " levels"]:
        """The mean loss beyond `value_at_risk`."""
        return risk.at_levels(risk.expected_shortfall, self._portfolio(horizon, weights), level)

    def mean_covariance(self, horizon: int = 1) -> pd.DataFrame:
        """The covariance of the returns summed over `horizon` steps, about any mean, by asset."""
        steps = slice(arguments.as_count("horizon", horizon, 1, self.returns.shape[1]))
        if isinstance(self._model, FactorSV):
            variances = np.exp(self._states[:, steps])
            means = self._model.mean_covariance(self._params["loadings"], variances) * self._traded
        else:
            means = self.covariance[:, steps].mean(0)
        return pd.DataFrame(means.sum(0), names_of(self.y), names_of(self.y))

    def minimum_variance_weights(self, horizon: int = 1) -> pd.Series:
        """Those that add up to one and make `mean_covariance` least. Short sales are allowed."""
        covariance = self.mean_covariance(horizon)
        weights = np.linalg.solve(covariance, np.ones(len(covariance)))
        return pd.Series(weights / weights.sum(), covariance.index, name="weight")

    def plot(self, history: int = 120, *, assets: object = None) -> "Figure":
        """Fans of the returns and the volatility, after so many of the last observations.

        Of over 30 assets it shows the first six, unless `assets` names some.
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

    def _portfolio(self, horizon: int, weights: Portfolio) -> Float[np.ndarray, " samples"]:
        total = self.returns[
            :, : arguments.as_count("horizon", horizon, 1, self.returns.shape[1])
        ].sum(1)
        return total.reshape(len(total), -1) @ as_weights(weights, self.y)


def _draw(
    seed: int, samples: int, fit: Run, x: np.ndarray
) -> tuple[dict[str, np.ndarray], Simulation]:
    """The parameters behind each path, and the paths."""
    model, y = without_priors(fit.model), fit.y.to_numpy()
    past = np.asarray(arguments.as_table(fit.model, beside_of(fit), len(y), y.dtype)[1])
    lags, gap = gap_before(y, past, model.lags)
    origin = -1 - len(gap.y)
    for name, part in zip("xw", beside(model, gap.x), strict=False):
        if part is not None and np.isnan(part).any():
            day = show(fit.y.index[origin + 1 + np.isnan(part).any(1).argmax()])
            raise ValueError(f"The forecast must fill in y at {day}, and so needs {name} there.")
    # It starts before any gap, where only the kept paths have a state.
    kept = with_paths(fit) if len(gap.y) else slice(None)
    states = fit.paths[:, :, origin] if len(gap.y) else np.asarray(fit.records.last_state)
    params = pooled_draws(fit, kept, chosen := spaced(fit, samples, kept))
    given = jax.random.key(seed), model, params, pooled(states)[chosen]
    last = take(data_of(fit), origin)
    last = last if last.gaps is None else last._replace(gaps=Gaps(None))
    if len(gap.y):
        return params, _predict_each(*given, (last, lags, gap, x))
    return params, _predict_all(*given, (last, lags, x))


@program()
def _predict_each(
    key: jax.Array, model: Model, params: Params, h: jax.Array, rest: tuple
) -> Simulation:
    def one(own: tuple) -> Simulation:
        return predict_across(own[0], model, *own[1:], *rest)

    keys = jax.random.split(key, len(h))
    return jax.lax.map(one, (keys, params, h), batch_size=2000)  # each has its own particles


@program()
def _predict_all(
    key: jax.Array, model: Model, params: Params, h: jax.Array, rest: tuple
) -> Simulation:
    keys = jax.random.split(key, len(h))
    return jax.vmap(predict, (0, None, 0, 0, None, None, None))(keys, model, params, h, *rest)
