"""Cutting out of a series what each of a backtest's fits may see."""

from dataclasses import dataclass, replace

import jax
import numpy as np

from jaxsv.inference.prediction import Gap, gap_before
from jaxsv.inference.rolling import Leader, Plan, Still, Window
from jaxsv.inference.starts import Chain
from jaxsv.inputs import zeros
from jaxsv.inputs.dates.labels import show
from jaxsv.inputs.observations import Observations
from jaxsv.inputs.series import mentions_of
from jaxsv.inputs.values import MIN_OBSERVATIONS
from jaxsv.models.arguments import as_table
from jaxsv.models.base import Gaps, Model
from jaxsv.models.handling import for_tracing, in_units_of
from jaxsv.numerics.pytrees import Numbers, take
from jaxsv.runtime.programs import program
from jaxsv.samplers.base import Sampler

LEADER_REACH = 0.1  # the share of new days up to which a window takes over an earlier one's tuning


@dataclass
class Cutter:
    """All that shapes a window's forecasts comes from its own days: its priors' scale too."""

    model: Model
    sampler: Sampler
    observations: Observations
    plan: Plan
    window: int
    expanding: bool
    refit: int
    treatment: zeros.Treatment
    seed: int
    dtype: np.dtype

    def __post_init__(self) -> None:
        y = self.observations.y
        x = np.asarray(as_table(self.model, self.observations.beside, len(y), np.dtype(float))[1])
        length = len(y) + self.refit + self.plan.horizon
        self.y, self.x = _padded(y.to_numpy(), length), _padded(x, length)
        self.ends = range(self.window, len(y), self.refit)
        self.found = {
            end: zeros.find(self.y[self._start(end) : end], self.treatment) for end in self.ends
        }

    def warn_of_zeros(self) -> None:
        notes = {}
        for index, name in enumerate(mentions_of(self.observations.y)):
            own = [many for found in self.found.values() if (many := found[index])]
            if own and self.treatment in ("auto", "keep"):
                where = f"{len(own)} of the {len(self.ends)} windows have many zeros"
                notes[name] = f"{where}. In the last of them, {own[-1].note(name)}"
        zeros.warn_of(notes)

    def cut(self, end: int) -> Window:
        start, stop = self._start(end), end + self.refit
        count = end - start
        # The days until the next fit are treated by what this window showed.
        y, x = zeros.replace(self.y[start:stop], self.found[end]), self.x[start:stop]
        data, days = (
            self.model.prepare(y[:rows].astype(self.dtype), x[:rows].astype(self.dtype))
            for rows in (count, None)
        )
        data, days = jax.device_get((data, days))
        self._check(
            data.observed if data.seen is None else data.seen, self.observations.y.index[end - 1]
        )
        if data.measured is not None:
            self._check(data.measured, self.observations.y.index[end - 1])
        if data.gaps is not None and not self.expanding:  # spells that move would each compile
            data = data._replace(gaps=replace(data.gaps, spells=()))
        days = take(days, slice(count - 1, count + self.refit))
        origins = range(end, stop)
        lags, gap = self._lags(origins)
        keys = np.asarray(_keys(np.int64(self.seed), end))
        chain = Chain(
            keys[0],
            keys[1],
            for_tracing(in_units_of(self.model, data), self.dtype),
            self.sampler.padded(data) if self.expanding else data,
            np.int32(count - 1),
            np.int32(0),
        )
        return Window(
            chain,
            keys[2:],
            days if days.gaps is None else days._replace(gaps=Gaps(None)),
            lags,
            gap,
            np.array([self.x[t : t + self.plan.horizon] for t in origins], self.dtype),
            self._still(self.y[start:end], y[:count], end),
        )

    def leaders(self) -> list[Leader | None]:
        """For each window, an earlier one whose chain it may start from."""
        found: list[Leader | None] = []
        index, first = 0, self.window
        for own, end in enumerate(self.ends):
            if 0 < end - first <= LEADER_REACH * (end - self._start(end)):
                found.append(Leader(index, self._start(end) - self._start(first)))
            else:
                index, first = own, end
                found.append(None)
        return found

    def _start(self, end: int) -> int:
        return 0 if self.expanding else end - self.window

    def _check(self, seen: Numbers, last: object) -> None:
        if np.min(seen.sum(0)) < MIN_OBSERVATIONS:
            raise ValueError(
                f"The window that ends at {show(last)} has fewer than "
                f"{MIN_OBSERVATIONS} observed values of a series."
            )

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

    def _still(self, given: np.ndarray, treated: np.ndarray, end: int) -> Still | None:
        if (still := zeros.still_days(given, treated, self.treatment)) is None:
            return None
        shape = (self.plan.draws * self.plan.repeats, self.plan.horizon)
        parts = (part.astype(self.dtype) for part in (still.returns, still.both_traded))
        return Still(still.draw((self.seed, end), shape), *parts)


@program()
def _keys(seed: np.int64, end: int) -> jax.Array:
    return jax.random.key_data(jax.random.split(jax.random.fold_in(jax.random.key(seed), end), 4))


def _padded(values: np.ndarray, length: int) -> np.ndarray:
    """With missing days at the end."""
    spare = [(0, max(length - len(values), 0))] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, spare, constant_values=np.nan)
