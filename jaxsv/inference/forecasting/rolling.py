"""Running a backtest's windows, with an extra fit after any day that a filter cannot follow."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxsv.inference import diagnostics, runner, starts
from jaxsv.inference.chain import Records, Schedule
from jaxsv.inference.engine import Engine, Job
from jaxsv.inference.forecasting import surprises
from jaxsv.inference.forecasting.ledger import Ledger
from jaxsv.inference.forecasting.window import Forecasts, Plan, Window, forecast_window
from jaxsv.inference.monitoring import LAST_STATE, monitored
from jaxsv.inference.runner import Pace, Progress
from jaxsv.inference.starts import Chain
from jaxsv.likelihood.filters.base import Posterior
from jaxsv.models.base import Model
from jaxsv.models.family import family_of
from jaxsv.models.transitions import is_steered
from jaxsv.numerics.over_time.recurrences import is_parallel
from jaxsv.numerics.pytrees import take
from jaxsv.runtime import devices, layout
from jaxsv.samplers.base import WarmStart

Key = TypeVar("Key")

BATCH, NARROW_SHARE = 256, 16  # on an accelerator; a few windows take a sixteenth of the width
WINDOWS_A_CORE = 8
FOLLOWING_WARMUP = 50
LEAST_ESS, MAX_THIN = 100, 32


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
    """`room` is how many windows fit in memory. A `thin` of None is raised for each as it needs."""

    model: Model
    plan: Plan
    warmup: int
    thin: int | None
    windows: Windows
    rates: Float[np.ndarray, " levels"]  # of the breaches
    room: int
    ledger: Ledger

    def run(self) -> Outcome:
        """Windows with a leader go second, after a short warm-up. Extra fits go last."""
        ends, leaders, found = self.windows.ends, self.windows.leaders(), self.ledger.found
        cut = {end: self.windows.cut(end) for end in ends}
        self._carried: dict[int, WarmStart] = {}
        self._leading = {own.end for end, own in leaders.items() if end not in found}
        first = (
            end for end in ends if end in self._leading or not (end in leaders or end in found)
        )
        self._round({end: cut[end] for end in first}, {})
        self._round({end: cut[end] for end in leaders if end not in found}, leaders)
        while extra := self.ledger.gaps(ends):
            self._round({end: self.windows.cut(end) for end in extra}, {})
        fits = sorted(end for end in found if ends.start <= end < ends.stop)
        sizes, parts = zip(*map(found.__getitem__, fits), strict=True)
        return Outcome(
            jax.tree.map(lambda *rows: np.concatenate(rows), *parts),
            np.repeat(sizes, [len(part.lost) for part in parts]),
            fits,
        )

    def _round(self, windows: dict[int, Window], leaders: dict[int, Leader]) -> None:
        """Fit and forecast, and enter each batch's rows in the ledger."""
        sizes: dict[int, float] = {}

        def longer(end: int, now: Progress) -> Schedule | None:
            sizes[end] = _least_ess(self.model, now.records)
            is_short = sizes[end] < min(LEAST_ESS, self.plan.draws / 2)
            if self.thin or not is_short or now.schedule.thin >= MAX_THIN:
                return None
            return now.schedule._replace(thin=2 * now.schedule.thin)

        for ends in _alike(windows):
            jobs = [self._job(end, windows[end].chain, leaders.get(end)) for end in ends]
            engine = self._engine(jobs[0], windows[ends[0]])
            engine.longer, finished = longer, engine.run(jobs)
            while batch := dict(itertools.islice(finished, engine.room)):
                for end in self._leading.intersection(batch):
                    given = batch[end].chains[0], batch[end].states[0]
                    self._carried[end] = starts.carried_by(self.plan.sampler, *given)
                runs = {end: (windows[end], self._posterior(own)) for end, own in batch.items()}
                rows = self._forecast(runs, next(iter(batch.values())).pace)
                self.ledger.enter({end: (sizes[end], own) for end, own in rows.items()})

    def _job(self, end: int, chain: Chain, leader: Leader | None) -> Job[int]:
        if leader is None:
            return Job(end, [chain])
        start = starts.inherit(self._carried[leader.end], chain, leader.days, leader.dropped)
        return Job(end, [chain._replace(age=np.int32(self.warmup))], [start])

    def _engine(self, job: Job[Key], window: Window | None = None) -> Engine[Key]:
        """For jobs like this one. Whatever their number, its batches have the same widths."""
        sampler, method, draws, history = self.plan
        warmup = min(self.warmup, FOLLOWING_WARMUP) if job.inherited else self.warmup
        path_thin = draws + 1 if history == 1 else draws // method.count
        schedule = Schedule(warmup, self.thin or 1, path_thin, draws)
        room = layout.agreed(min(BATCH, self.room, len(self.windows.ends)))
        workers = len(devices.in_use()) if layout.is_batched() else devices.usable_cores()
        width = room if is_parallel() else min(room, workers)  # a CPU would run the padding too
        pace = runner.pace_for(sampler, [job.chains[0]] * width, schedule, True, history)
        if not is_parallel():  # a slow window should reach the checkpoint without waiting for more
            each = math.ceil(WINDOWS_A_CORE * pace.stretch / runner.STRETCH_LIMITS[1])
            room = min(room, workers * each)
        elif pace.widths and not pace.as_lanes and width > NARROW_SHARE:
            pace = pace._replace(widths=(math.ceil(width / NARROW_SHARE), width))
        begun = job.chains[0], next(iter(job.inherited), None)
        if window and (shapes := runner.compile_ahead(sampler, pace, begun, schedule)):
            rows = draws, draws, min(schedule.paths, method.count)
            parts = zip(rows, (shapes.draws, shapes.last_state, shapes.paths), strict=True)
            like = Posterior(*(_with_rows(*part) for part in parts))
            layout.compile_ahead(forecast_window, self.plan, self.rates, (window, like))
        return Engine(sampler, schedule, room=room, pace=pace, watch=lambda _: self.ledger.show())

    def _posterior(self, done: Progress) -> Posterior:
        own = take(done.records, 0)
        return Posterior(own.draws, own.last_state, own.paths[: self.plan.filter.count])

    def _forecast(
        self, runs: dict[int, tuple[Window, Posterior]], pace: Pace
    ) -> dict[int, Forecasts]:
        def forecast(
            given: Sequence[tuple[Window, Posterior]],
        ) -> list[tuple[Forecasts, np.ndarray]]:
            width = pace.width(len(given))
            return layout.spread(forecast_window, self.plan, self.rates, given, _to_host, width)

        wholes = zip(runs, forecast(list(runs.values())), strict=True)
        rows = {end: self._until_lost(end, *whole) for end, whole in wholes}
        if days := [one for end in runs for one in self._surprises(end, runs[end], rows[end])]:
            rises = self._rises(days)
            for one, (base, _) in zip(days, forecast([one.ordinary for one in days]), strict=True):
                own, index = rows[one.end], one.day - one.end
                if np.isfinite(score := base.log_score[index] + rises[one.day]):
                    own.log_score[index], own.scored_well[index] = score, True
        return rows

    def _until_lost(
        self, end: int, forecasts: Forecasts, moved: Bool[np.ndarray, " days"]
    ) -> Forecasts:
        """The rows that stand. If they stop short of the next window, an extra fit takes over."""
        ends = self.windows.ends
        stop = min(end + ends.step - (end - ends.start) % ends.step, ends.stop)
        stale = (forecasts.lost | moved | self.windows.revisions(end))[: stop - end]
        counts = (np.flatnonzero(stale) + 1).tolist()
        count = next((own for own in counts if self.windows.can_fit(end + own)), stop - end)
        forecasts = take(forecasts, slice(count))
        trusted = (forecasts.scored_well & ~forecasts.lost) | np.isnan(forecasts.log_score)
        unmended = forecasts.lost & (np.arange(count) < count - 1)
        return forecasts._replace(scored_well=trusted, lost=unmended)

    def _surprises(
        self, end: int, run: tuple[Window, Posterior], forecasts: Forecasts
    ) -> Iterator[_Surprise]:
        for index in map(int, np.flatnonzero(~forecasts.scored_well)):
            known = np.isfinite(forecasts.covariance[index, 0]).all()
            if known and self.windows.can_fit(end + index + 1):
                ray = surprises.ray_of(run[0], forecasts, index)
                window = surprises.with_ordinary_day(run[0], index, ray)
                yield _Surprise(end + index, end, ray, (window, run[1]))

    def _rises(self, days: list[_Surprise]) -> dict[int, float]:
        """How much each day's log score changes on the way from its shrunk returns to its own."""
        rays, rises = {one.day: one.ray for one in days}, {one.day: 0.0 for one in days}
        chains = {
            (day, stage): chain
            for day, ray in rays.items()
            for stage, chain in enumerate(
                surprises.stage_chains(self.windows.cut(day + 1).chain, ray)
            )
        }
        for keys in _alike(chains):
            jobs = [Job(key, [chains[key]]) for key in keys]
            done = dict(self._engine(jobs[0]).run(jobs))
            given = [(chains[key], self._posterior(done[key]), rays[key[0]].step) for key in keys]
            width = done[keys[0]].pace.width(len(keys))
            slopes: list = layout.spread(surprises.mean_slope, None, (), given, width=width)
            for (day, stage), slope in zip(keys, slopes, strict=True):
                rises[day] += rays[day].stages()[1][stage] * float(slope)
        return rises


def _alike(runs: Mapping[Key, Window | Chain]) -> Iterator[list[Key]]:
    """Those of one shape share a program."""
    return (list(keys) for _, keys in itertools.groupby(runs, lambda k: layout.form_of(runs[k])))


def _least_ess(model: Model, records: Records) -> float:
    arrays = (family_of(model).behind_forecasts or monitored)(model, records)
    if not is_steered(model):  # the time of a jump may mix more slowly than any parameter
        arrays.pop(LAST_STATE, None)
    columns = diagnostics.scalar_draws(arrays, {}).values()
    return float(np.min(list(map(diagnostics.effective_size, columns)), initial=np.inf))


def _with_rows(count: int, shapes: Any) -> Any:
    return jax.tree.map(
        lambda own: jax.ShapeDtypeStruct((count, *own.shape[1:]), own.dtype), shapes
    )


def _to_host(_: int, found: Any) -> Any:
    return jax.tree.map(np.array, found)
