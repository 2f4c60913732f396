"""Cutting out of a series what each of a backtest's fits may see."""

import math
from typing import Any

import jax
import numpy as np

from jaxsv.data import checks
from jaxsv.data import zeros as zero_days
from jaxsv.inference.rolling import Window
from jaxsv.models.base import Data, Gaps, Model
from jaxsv.numerics.pytrees import take

GROWTH = 1.3  # an expanding window is padded, and compiles again only when it has grown so much


class Cutter:
    def __init__(
        self,
        model: Model,
        y: Any,
        x: np.ndarray,
        window: int,
        expanding: bool,
        refit: int,
        horizon: int,
        zeros: str,
        seed: int,
    ) -> None:
        self.model = model
        self.y = y
        self.window = window
        self.expanding = expanding
        self.refit = refit
        self.horizon = horizon
        self.zeros = zeros
        self.key = jax.random.key(seed)
        self.values, self.x = (padded(a, len(y) + refit + horizon) for a in (y.to_numpy(), x))
        self.days: Data = jax.tree.map(np.asarray, model.prepare(self.values, self.x))

    def check(self, ends: range) -> None:
        seen = np.cumsum(~np.isnan(self.values).reshape(len(self.values), -1), axis=0)
        for end in ends:
            before = 0 if self.expanding or end == self.window else seen[end - self.window - 1]
            if np.min(seen[end - 1] - before) < checks.MIN_OBSERVATIONS:
                raise ValueError(
                    f"The window that ends at {self.y.index[end - 1]} has fewer than "
                    f"{checks.MIN_OBSERVATIONS} observed values of a series."
                )

    def cut(self, end: int) -> Window:
        start, length = 0 if self.expanding else end - self.window, self.window
        while length < end - start:
            length = min(math.ceil(length * GROWTH), len(self.y))
        seen = zero_days.treat(self.y.iloc[start:end], self.zeros)[0].to_numpy()
        data = self.model.prepare(padded(seen, length), padded(self.x[start:end], length))
        days = take(self.days, slice(end - 1, end + self.refit))
        origins = range(end, end + self.refit)
        if days.gaps is not None:
            days = days._replace(gaps=Gaps(None))
        lags = np.array([self.values[t - self.model.lags : t][::-1].ravel() for t in origins])
        x = np.array([self.x[t : t + self.horizon] for t in origins])
        key = np.asarray(jax.random.key_data(jax.random.fold_in(self.key, end)))
        return Window(key, data, np.int32(end - start - 1), days, lags, x)  # type: ignore[arg-type]


def padded(values: np.ndarray, length: int) -> Any:
    """With missing days at the end, which change no posterior."""
    spare = [(0, max(length - len(values), 0))] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, spare, constant_values=np.nan)
