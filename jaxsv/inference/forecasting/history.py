"""A window's returns with their gaps filled in by regression, after Stambaugh (1997).

The assets that a day lacks are regressed on those that it has, over the days on which they too have
returns. The day gets the fitted values, and keeps the residuals' covariance beside them.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

Table = Float[np.ndarray, "n p"]

FEWEST_DAYS = 10  # on which several assets must all have returns, to be filled in together
NEGLIGIBLE = 1e-5  # a day's weight, relative to the largest


class Gap(NamedTuple):
    days: Int[np.ndarray, " k"]
    assets: Int[np.ndarray, " m"]
    residual: Float[np.ndarray, "m m"]


class History:
    """A day with no return at all is passed over."""

    def __init__(self, past: Table, log_weights: Float[np.ndarray, " n"], centred: bool) -> None:
        used = ~np.isnan(past).all(axis=1)
        past, self._logs = past[used], log_weights[used]
        self.weights = scipy.special.softmax(self._logs)
        self._known, self._seen = np.nan_to_num(past), ~np.isnan(past)
        self.returns: Table = self._known.copy()
        self._gaps = []
        for days, assets in self._patterns():
            fitted, residual = self._regress(days, assets)
            self.returns[np.ix_(days, assets)] = fitted
            self._gaps.append(Gap(days, assets, residual))
        self.mean = self.weights @ self.returns * centred

    @functools.cached_property
    def covariance(self) -> Float[np.ndarray, "p p"]:
        scaled = np.sqrt(self.weights[:, None]) * (self.returns - self.mean)
        total = scaled.T @ scaled
        for days, assets, residual in self._gaps:
            total[np.ix_(assets, assets)] += self.weights[days].sum() * residual
        return total

    def products(self, blocks: Int[np.ndarray, "m k"]) -> Float[np.ndarray, "n m k k"]:
        """Each day's expected outer product, within each block of assets."""
        own = self.returns[:, blocks]
        found = own[..., None] * own[..., None, :]
        for days, assets, residual in self._gaps:
            whole = np.zeros((self.returns.shape[1],) * 2)
            whole[np.ix_(assets, assets)] = residual
            found[days] += whole[blocks[..., None], blocks[:, None]]
        return found

    def residual_variances(self, held: Float[np.ndarray, " p"]) -> Float[np.ndarray, " n"]:
        """What is unknown of a portfolio's return on each day."""
        found = np.zeros(len(self.returns))
        for days, assets, residual in self._gaps:
            found[days] += max(held[assets] @ residual @ held[assets], 0)
        return found

    def _patterns(self) -> Iterator[tuple[Int[np.ndarray, " k"], Int[np.ndarray, " m"]]]:
        """The days that lack the same assets, with those assets."""
        days = np.flatnonzero(~self._seen.all(axis=1) & _counts(self.weights))
        alike: dict[bytes, list[int]] = {}
        for day in days.tolist():
            alike.setdefault(self._seen[day].tobytes(), []).append(day)
        for own in alike.values():
            assets = np.flatnonzero(~self._seen[own[0]])
            together = self._seen[:, assets].all(axis=1).sum() >= FEWEST_DAYS
            yield from (
                (np.array(own), part) for part in ([assets] if together else assets[:, None])
            )

    def _regress(
        self, days: Int[np.ndarray, " k"], assets: Int[np.ndarray, " m"]
    ) -> tuple[Float[np.ndarray, "k m"], Float[np.ndarray, "m m"]]:
        rows = np.flatnonzero(self._seen[:, assets].all(axis=1))
        weights = scipy.special.softmax(self._logs[rows])
        rows, weights = rows[_counts(weights)], weights[_counts(weights)]
        others, roots = self._seen[days[0]], np.sqrt(weights[:, None])
        x, y = roots * self._known[rows][:, others], roots * self._known[rows][:, assets]
        sizes = np.linalg.norm(x, axis=0)
        x = x / (sizes := np.where(sizes > 0, sizes, 1))
        # The ridge is next to nothing until there are nearly as many assets as days.
        load = others.sum() * np.sum(weights**2)
        slopes = np.linalg.solve(x.T @ x + min(load, load**2) * np.eye(x.shape[1]), x.T @ y)
        rest = y - x @ slopes
        return self._known[days][:, others] / sizes @ slopes, rest.T @ rest


def _counts(weights: Float[np.ndarray, " n"]) -> Bool[np.ndarray, " n"]:
    return weights >= NEGLIGIBLE * weights.max()
