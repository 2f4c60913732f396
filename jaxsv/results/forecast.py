"""Draws of future returns and volatility, and the risk measures that follow from them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inference.memory import check_memory
from jaxsv.inference.prediction import predict
from jaxsv.models import arguments
from jaxsv.numerics.precision import float64
from jaxsv.numerics.pytrees import take
from jaxsv.results import checking, forecast_plots, inputs, risk, tables
from jaxsv.results.covariances import covariances_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxsv.results.fit import Fit

Portfolio = Mapping[Any, float] | Sequence[float] | np.ndarray | None


class Forecast:
    """Draws from the posterior predictive distribution. `Fit.forecast` makes one.

    Attributes:
        returns: of shape (samples, steps), with one more axis for several assets.
        volatility: the returns' standard deviations given the state, in the same shape.
        y: the series that they follow.
    """

    def __init__(self, fit: "Fit", steps: int, x: Any, samples: int | None, seed: int) -> None:
        model, steps = fit.model, arguments.as_count("steps", steps, 1)
        states = checking.pooled(np.asarray(fit._records.last_state))
        samples = len(states) if samples is None else arguments.as_count("samples", samples, 1)
        check_memory(4 * samples * steps * states[0].size, "The forecast", "samples or steps")
        regressors = inputs.as_future(x, fit.x, steps)
        lags = fit.y.to_numpy()[::-1][: model.lags].ravel()
        if np.isnan(lags).any():
            raise ValueError(
                f"The forecast needs the last {model.lags} values as lags, and one is missing. "
                "Fit the series up to its last complete stretch."
            )
        chosen = checking.spaced_draws(fit, samples)
        self.y, self._model = fit.y, model
        self._params = {name: checking.pooled(values)[chosen] for name, values in fit.draws.items()}
        with float64():
            keys = jax.random.split(jax.random.key(seed), samples)
            last = take(fit._data(), -1)
            future = _predict_all(keys, model, self._params, states[chosen], last, lags, regressors)
            self.returns: Float[np.ndarray, "samples steps *p"] = np.asarray(future.y)
            self._states = np.asarray(future.h)
        if self.y.ndim == 2:
            self.volatility = np.sqrt(np.diagonal(self.covariance, axis1=2, axis2=3))
        else:
            self.volatility = model.volatility(self._states)

    @cached_property
    def covariance(self) -> Float[np.ndarray, "samples steps p p"]:
        """The returns' covariances given the state. One series has 1×1 matrices."""
        if self.y.ndim == 1:
            return self.volatility[..., None, None] ** 2
        stacked = covariances_of(self._model, self._states, self._params.get("return_corr"))
        return np.moveaxis(stacked, (0, 1), (2, 3))

    def summary(self, quantiles: Sequence[float] = tables.QUANTILES) -> pd.DataFrame:
        """A row a step: the mean and quantiles of each series' "return" and "volatility"."""
        values = np.stack([self.returns, self.volatility], axis=-1)
        assets = [(name,) for name in self.y.columns] if self.y.ndim == 2 else [()]
        names = [(*asset, kind) for asset in assets for kind in ("return", "volatility")]
        return tables.path_table(values, lambda block: block, quantiles, self._index, None, names)

    def value_at_risk(
        self, level: float = 0.99, horizon: int = 1, weights: Portfolio = None
    ) -> float:
        """The loss over the next `horizon` steps that is exceeded with probability 1 − level.

        A loss is positive, in the units of y. Returns add up over the steps, as log returns do.
        Several assets need `weights`, by name or in order.
        """
        return float(risk.value_at_risk(self._portfolio(horizon, weights), level))

    def expected_shortfall(
        self, level: float = 0.99, horizon: int = 1, weights: Portfolio = None
    ) -> float:
        """The mean loss beyond `value_at_risk`."""
        return float(risk.expected_shortfall(self._portfolio(horizon, weights), level))

    def plot(self, history: int = 120) -> "Figure":
        """Fans of the returns and the volatility, after so many of the last observations."""
        recent = self.y.iloc[-arguments.as_count("history", history, 1) :]
        return forecast_plots.plot_fan(recent, self.returns, self.volatility)

    def __repr__(self) -> str:
        table = self.summary((0.025, 0.975)).to_string(float_format="{:#.4g}".format)
        origin = str(self.y.index[-1]).removesuffix(" 00:00:00")
        return f"Forecast from {origin}, in {len(self.returns):,} draws\n{table}"

    @property
    def _index(self) -> pd.Index:
        return pd.RangeIndex(1, self.returns.shape[1] + 1, name="step")

    def _portfolio(self, horizon: int, weights: Portfolio) -> Float[np.ndarray, " samples"]:
        total = self.returns[
            :, : arguments.as_count("horizon", horizon, 1, self.returns.shape[1])
        ].sum(1)
        return total.reshape(len(total), -1) @ inputs.as_weights(weights, self.y)


_predict_all = jax.jit(jax.vmap(predict, (0, None, 0, 0, None, None, None)))
