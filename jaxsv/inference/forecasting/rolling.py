"""Running a backtest's windows, with an extra fit after any day that a filter cannot follow."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxsv.inference import starts
from jaxsv.inference.chain import Records, Schedule
from jaxsv.inference.forecasting import surprises
from jaxsv.inference.forecasting.window import Forecasts, Plan, Window, fit_window, forecast_window
from jaxsv.inference.lockstep import lanes
from jaxsv.inference.starts import Chain, InheritedStart
from jaxsv.likelihood.filters.base import Posterior
from jaxsv.numerics.pytrees import take
from jaxsv.runtime import layout
from jaxsv.runtime.programs import is_plain
from jaxsv.runtime.progress import progress_bar
from jaxsv.samplers.base import KernelState, WarmStart

Key = TypeVar("Key")

BATCH = 256
FOLLOWING_WARMUP = 50


class Leader(NamedTuple):
    """An earlier window, with nearly the same days."""

    end: int
    days: int
    dropped: int  # its first days, which the later window lacks


class Windows(Protocol):
    """A series' windows. Each goes by its end: the number of the first day that it forecasts."""

    @property
    def ends(self) -> range: ...

    def cut(self, end: int) -> Window: ...

    def can_fit(self, end: int) -> bool: ...

    def revisions(self, end: int) -> Bool[np.ndarray, " days"]: ...

    def leaders(self) -> dict[int, Leader]: ...


class Outcome(NamedTuple):
    forecasts: Forecasts  # here `lost` and `scored_well` mark only what could not be repaired
    ess: Float[np.ndarray, " days"]  # of the fit in force
    fits: list[int]  # the ends of all of them


class _Surprise(NamedTuple):
    day: int
    end: int
    ray: surprises.Ray
    ordinary: tuple[Window, Posterior]  # the window, with that day's returns shrunk


@dataclass
class Rolling:
    """`judge` gives a chain's effective size, and `room` is how many windows fit in memory."""

    plan: Plan
    schedule: Schedule
    windows: Windows
    rates: Float[np.ndarray, " levels"]  # of the breaches
    room: int
    judge: Callable[[Records], float]
    progress: bool | None

    def run(self) -> Outcome:
        """Windows with a leader go second, after a short warm-up. Extra fits go last."""
        ends, leaders = self.windows.ends, self.windows.leaders()
        cut = {end: self.windows.cut(end) for end in ends}
        self._found: dict[int, tuple[float, Forecasts]] = {}
        self._carried: dict[int, WarmStart] = {}
        with progress_bar(len(ends), self.progress, "fits") as self._bar:
            extra = self._round({end: cut[end] for end in ends if end not in leaders}, {})
            extra += self._round({end: cut[end] for end in leaders}, leaders)
            while extra:
                self._bar.total += len(extra)
                extra = self._round({end: self.windows.cut(end) for end in sorted(extra)}, {})
        sizes, parts = zip(*(self._found[end] for end in sorted(self._found)), strict=True)
        return Outcome(
            jax.tree.map(lambda *rows: np.concatenate(rows), *parts),
            np.repeat(sizes, [len(part.lost) for part in parts]),
            sorted(self._found),
        )

    def _round(self, windows: dict[int, Window], leaders: dict[int, Leader]) -> list[int]:
        """Fit and forecast. Returns the ends of the extra fits that are needed."""
        extra = []
        for ends in self._batches(windows):
            begun = [
                (windows[end].chain, self._inheritance(windows[end], leaders.get(end)))
                for end in ends
            ]
            records, carried = zip(*self._fit(begun, windows[ends[0]]), strict=True)
            self._carried |= dict(zip(ends, carried, strict=True))
            runs = [(windows[end], _posterior(own)) for end, own in zip(ends, records, strict=True)]
            found = layout.spread(forecast_window, self.plan, self.rates, runs, _to_host)
            surprising: list[_Surprise] = []
            for end, run, own, whole in zip(ends, runs, records, found, strict=True):
                forecasts, refit = self._until_lost(end, whole)
                self._found[end] = self.judge(own), forecasts
                extra += [end + len(forecasts.lost)] * refit
                surprising += self._surprises(end, run, forecasts)
            self._score_anew(surprising)
        return extra

    def _fit(
        self, begun: Sequence[tuple[Chain, InheritedStart | None]], like: Window | None = None
    ) -> list[tuple[Records, WarmStart | None]]:
        """Chains of one shape. Those that begin afresh also give what a later one may inherit."""
        sampler, schedule, afresh = self.plan.sampler, self.schedule, begun[0][1] is None
        brief = schedule._replace(warmup=min(schedule.warmup, FOLLOWING_WARMUP))
        shared = (schedule, np.int32(0)) if afresh else (brief, np.int32(schedule.warmup))
        as_lanes = lanes.are_faster(sampler, begun[0][0].model)
        width = layout.width_for(len(begun), as_lanes)

        def finish(index: int, result: tuple[Records, KernelState]) -> tuple:
            self._bar.update()
            carried = starts.carried_by(sampler, begun[index][0], result[1]) if afresh else None
            return jax.device_get(result[0]), carried

        if like is not None and not width and is_plain():
            state = layout.compile_ahead(starts.begin, sampler, (), begun[0])
            records = layout.compile_ahead(fit_window, self.plan, shared, (like.chain, state))[0]
            layout.compile_ahead(
                forecast_window, self.plan, self.rates, (like, _posterior(records))
            )
        states = lanes.first_states(sampler, begun, as_lanes, width)
        runs = [(chain, state) for (chain, _), state in zip(begun, states, strict=True)]
        return layout.spread(fit_window, self.plan, shared, runs, finish, width)

    def _inheritance(self, window: Window, leader: Leader | None) -> InheritedStart | None:
        if leader is None:
            return None
        return starts.inherit(self._carried[leader.end], window.chain, leader.days, leader.dropped)

    def _until_lost(self, end: int, forecasts: Forecasts) -> tuple[Forecasts, bool]:
        """The rows that stand, and whether an extra fit must take over from them."""
        ends = self.windows.ends
        stop = min(end + ends.step - (end - ends.start) % ends.step, ends.stop)
        stale = (forecasts.lost | self.windows.revisions(end))[: stop - end]
        counts = (np.flatnonzero(stale) + 1).tolist()
        count = next((own for own in counts if self.windows.can_fit(end + own)), stop - end)
        forecasts = take(forecasts, slice(count))
        trusted = (forecasts.scored_well & ~forecasts.lost) | np.isnan(forecasts.log_score)
        unmended = forecasts.lost & (np.arange(count) < count - 1)
        return forecasts._replace(scored_well=trusted, lost=unmended), end + count < stop

    def _surprises(
        self, end: int, run: tuple[Window, Posterior], forecasts: Forecasts
    ) -> Iterator[_Surprise]:
        for index in map(int, np.flatnonzero(~forecasts.scored_well)):
            known = np.isfinite(forecasts.covariance[index, 0]).all()
            if known and self.windows.can_fit(end + index + 1):
                ray = surprises.ray_of(run[0], forecasts, index)
                window = surprises.with_ordinary_day(run[0], index, ray)
                yield _Surprise(end + index, end, ray, (window, run[1]))

    def _score_anew(self, days: list[_Surprise]) -> None:
        if not days:
            return
        self._bar.total += surprises.STAGES * len(days)
        runs = [one.ordinary for one in days]
        bases = layout.spread(forecast_window, self.plan, self.rates, runs, _to_host)
        chains = {
            (one.day, stage): chain
            for one in days
            for stage, chain in enumerate(
                surprises.stage_chains(self.windows.cut(one.day + 1).chain, one.ray)
            )
        }
        steps = {one.day: one.ray.step for one in days}
        slopes: dict[tuple[int, int], jax.Array] = {}
        for batch in self._batches(chains):
            fits = self._fit([(chains[key], None) for key in batch])
            given = [
                (chains[key], _posterior(records), steps[key[0]])
                for key, (records, _) in zip(batch, fits, strict=True)
            ]
            slopes |= dict(
                zip(batch, layout.spread(surprises.mean_slope, None, (), given), strict=True)
            )
        for one, base in zip(days, bases, strict=True):
            rise = sum(w * float(slopes[one.day, k]) for k, w in enumerate(one.ray.stages()[1]))
            forecasts, index = self._found[one.end][1], one.day - one.end
            if np.isfinite(score := base.log_score[index] + rise):
                forecasts.log_score[index], forecasts.scored_well[index] = score, True

    def _batches(self, runs: dict[Key, Window] | dict[Key, Chain]) -> Iterator[list[Key]]:
        """Those of one shape share a program."""
        size = layout.agreed(min(BATCH, self.room))
        for _, alike in itertools.groupby(runs, lambda key: layout.form_of(runs[key])):
            group = list(alike)
            yield from (group[first : first + size] for first in range(0, len(group), size))


def _posterior(records: Records) -> Posterior:
    return Posterior(records.draws, records.last_state, records.paths)


def _to_host(_: int, forecasts: Forecasts) -> Forecasts:
    return jax.tree.map(np.array, forecasts)
