"""Cutting out of a series what each of a backtest's fits may see."""

import copy
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxsv.inference.forecasting.prediction import Gap, gap_before
from jaxsv.inference.forecasting.rolling import Leader
from jaxsv.inference.forecasting.window import ForecastInputs, Plan, Window
from jaxsv.inference.starts import Chain
from jaxsv.inputs import universe, zeros
from jaxsv.inputs.backtests.timetable import Timetable, padded
from jaxsv.inputs.dates.labels import show
from jaxsv.inputs.values import MIN_OBSERVATIONS
from jaxsv.models.arguments import as_table
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Gaps
from jaxsv.models.handling import for_tracing, in_units_of
from jaxsv.numerics.pytrees import in_dtype, take
from jaxsv.runtime.programs import program

LEADER_REACH = 0.1  # the share of new days up to which a window takes over an earlier one's tuning
MOST_DRIFT = 0.3  # the variance of the draws' log weights, beyond what ordinary days explain
LARGE_HOLDING = 0.1  # the share of a portfolio from which an asset's halt calls for a new fit


@dataclass
class WindowCutter(Timetable):
    """All that shapes a window's forecasts comes from its own days: its priors' scale too."""

    model: Model
    plan: Plan
    seed: int
    dtype: np.dtype
    watches_drift: bool  # whether a posterior that has moved calls for a new fit

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.observations.covariates, len(self.observations.y), np.dtype(float)
        self.x = padded(np.asarray(as_table(self.model, *given)[1]), len(self.y))

    def by_universe(self) -> Iterator[tuple[Bool[np.ndarray, " p"], "WindowCutter"]]:
        """Each run of windows in which the same assets have enough returns, with those alone."""
        if not universe.can_change(self.model):
            yield np.ones(self.weights.shape[-1], bool), self
            return
        for marks, group in itertools.groupby(self.ends, self._members):
            members, ends, part = np.array(marks), list(group), copy.copy(self)
            try:
                part.model = universe.for_assets(self.model, np.flatnonzero(members).tolist())
            except ValueError as error:
                raise ValueError(
                    f"In the window that ends at {show(self.observations.y.index[ends[0] - 1])}, "
                    f"{np.sum(~members)} of the {len(members)} assets have fewer than "
                    f"{MIN_OBSERVATIONS} observed values. {error}"
                ) from None
            part.ends = range(ends[0], min(ends[-1] + self.refit, self.ends.stop), self.refit)
            part.y, part.absent = self.y[:, members], self.absent[:, members]
            part.weights = self.weights[..., members]
            yield members, part

    def held(self, day: int) -> Float[np.ndarray, "portfolios p"]:
        """A VaR needs some risk, so an empty portfolio gets a stand-in, which no table shows."""
        own = super().held(day)
        return np.where(own.any(1, keepdims=True), own, 1)

    def cut(self, end: int) -> Window:
        """The window whose first forecast is for the day with this number."""
        start, count = self._start(end), end - self._start(end)
        y, data, days = self._prepared(end)
        if not _has_enough(data):
            raise self._too_few(end)
        if data.gaps is not None and not self.expanding:  # spells that move would each compile
            data = data._replace(gaps=replace(data.gaps, spells=()))
        days = days if days.gaps is None else days._replace(gaps=Gaps(None))
        keys = np.asarray(_keys(np.int64(self.seed), end))
        chain = Chain(
            keys[0],
            keys[1],
            for_tracing(in_units_of(self.model, data), self.dtype),
            self.plan.sampler.padded(data) if self.expanding else data,
            np.int32(count - 1),
            np.int32(0),
        )
        origins = range(end, end + self.refit)
        ahead = ForecastInputs(
            take(days, slice(count, None)),
            *self._lags(origins),
            np.array([self.x[t : t + self.horizon] for t in origins], self.dtype),
            np.array([self.holdings(t) for t in origins], self.dtype),
            np.array([self.outcomes(t).sum(1) for t in origins], self.dtype),
        )
        still = zeros.no_trade_days(self.y[start:end], y[:count], self.treatment)
        recent = take(days, slice(count - self.plan.history, count))
        # Ordinary days add the number of parameters, times their share of the window.
        usual = self.model.space().size * np.arange(1, self.refit + 1) / count
        drift = MOST_DRIFT + 2 * usual if self.watches_drift else np.inf + usual
        return Window(
            chain, keys[2:], recent, ahead, *in_dtype((still, self.unit, drift), self.dtype)
        )

    def can_fit(self, end: int) -> bool:
        return _has_enough(self._prepared(end)[1])

    def revisions(self, end: int) -> Bool[np.ndarray, " refit"]:
        """The days on which zeros that a filter has taken in turn out to have begun a halt."""
        count = end - self._start(end)
        halted = self._halts(end).reshape(count + self.refit, -1)
        sizes = np.abs([self.held(day) for day in range(end, end + self.refit)])
        large = np.any(sizes >= LARGE_HOLDING * sizes.sum(2, keepdims=True), axis=1)
        return (halted[count:] & ~halted[count - 1 : -1] & large).any(1)

    def leaders(self) -> dict[int, Leader]:
        """The windows that may start from an earlier one's chain."""
        found: dict[int, Leader] = {}
        if self.watches_drift:  # so few would not repay the compilation of their own start
            return found
        first = self.ends.start
        for end in self.ends:
            if 0 < end - first <= LEADER_REACH * (end - self._start(end)):
                start = self._start(first)
                found[end] = Leader(first, first - start, self._start(end) - start)
            else:
                first = end
        return found

    def _prepared(self, end: int) -> tuple[np.ndarray, Data, Data]:
        # The days until the next fit are treated by what this window showed.
        y, x = zeros.replace(*self._zeros(end)), self.x[self._start(end) : end + self.refit]
        data, days = (
            self.model.prepare(y[:rows].astype(self.dtype), x[:rows].astype(self.dtype))
            for rows in (-self.refit, None)
        )
        return y, jax.device_get(data), jax.device_get(days)

    def _lags(self, origins: range) -> tuple[np.ndarray, Gap | None]:
        known = len(self.observations.y)
        lags, gaps = zip(
            *(gap_before(self.y[: min(t, known)], self.x, self.model.lags) for t in origins),
            strict=True,
        )
        longest = max(len(gap.y) for gap in gaps)
        if not longest:
            return np.array(lags, self.dtype), None
        size = max(8, 1 << (longest - 1).bit_length())
        y, x, inside = (
            np.array([np.pad(a, [(size - len(a), 0)] + [(0, 0)] * (a.ndim - 1)) for a in parts])
            for parts in zip(*gaps, strict=True)
        )
        return np.array(lags, self.dtype), Gap(y.astype(self.dtype), x.astype(self.dtype), inside)


def _has_enough(data: Data) -> bool:
    masks = (data.observed if data.seen is None else data.seen, data.measured)
    return all(mask is None or np.min(mask.sum(0)) >= MIN_OBSERVATIONS for mask in masks)


@program()
def _keys(seed: np.int64, end: int) -> jax.Array:
    return jax.random.key_data(jax.random.split(jax.random.fold_in(jax.random.key(seed), end), 4))
