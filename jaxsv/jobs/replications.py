"""A simulation study's replications: each one's truth and data, and the summary of its fit."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from jaxsv.inference import diagnostics
from jaxsv.inference.chain import Records, Schedule
from jaxsv.inference.engine import Engine, Job
from jaxsv.inference.monitoring import monitored, sound_chains, worst_diagnostics
from jaxsv.inference.request import Request
from jaxsv.inference.run import pooled
from jaxsv.inference.runner import Progress
from jaxsv.inference.starts import chains_for
from jaxsv.jobs.scores import Hidden, hidden_of, scores
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.handling import for_tracing, in_units_of, without_priors
from jaxsv.models.parameters.prior_draws import MAX_TRIES, draw_prior
from jaxsv.models.parameters.space import Given
from jaxsv.models.simulation import Simulation, simulate
from jaxsv.numerics import weights
from jaxsv.numerics.pytrees import Numbers, take
from jaxsv.runtime import devices
from jaxsv.runtime.programs import program

Row = dict[str, float]
Maker = Callable[[PRNGKeyArray], Any]

BLOCK = 64  # series that are simulated at once
MAX_THIN = 16
PRIOR_KEY, SCORE_KEY = 2**32 - 1, 2**32 - 2  # apart from the replications' numbers
SCORES = "path_error", "log_score", "breach"


class Sample(NamedTuple):
    """One replication's truth and data."""

    truth: dict[str, Any]
    simulation: Simulation
    hidden: Hidden


@dataclass(frozen=True)
class Design:
    """What decides a study's results. Replication i depends on this and on i alone."""

    model: Model
    source: Model | Maker  # of the data
    truth: Given | None  # None to draw it from the prior of `source`
    n: int
    covariates: arguments.Covariates
    request: Request

    def samples(self, numbers: Iterable[int]) -> Iterator[tuple[int, Sample]]:
        if callable(self.source):
            yield from ((number, self._made_by(self.source, number)) for number in numbers)
            return
        for first, group in groupby(numbers, lambda number: number - number % BLOCK):
            with devices.float64():
                source, block = for_tracing(self.source, np.dtype(float)), first + np.arange(BLOCK)
                given = source, self.truth, self.covariates, np.int64(self.request.seed), block
                found = jax.device_get(_simulate(*given, self.n))
            if not all(np.isfinite(values).all() for values in found.truth.values()):
                raise ValueError(
                    f"None of {MAX_TRIES:,} draws from the prior met the constraints of "
                    f"{self.source}. Choose priors that have more of their mass within them."
                )
            yield from ((number, take(found, number - first)) for number in group)

    def _made_by(self, function: Maker, number: int) -> Sample:
        with devices.float64():
            made = function(jax.random.fold_in(jax.random.key(self.request.seed), number))
        if not isinstance(made, Simulation):
            made = Simulation(np.asarray(made, float), None, None)  # type: ignore[arg-type]
        y, h = (np.asarray(own, float) for own in (made.y, made.h))
        if y.shape[:1] not in ((self.n,), (self.n + 1,)):
            raise ValueError(
                f"data_model must return n = {self.n} days, or one more for the fit to forecast, "
                f"but its result has the shape {y.shape}."
            )
        hidden: Any = (
            (h if h.shape == y.shape else np.nan * y)[: self.n],
            y[-1] * (np.nan, 1)[len(y) - self.n],
        )
        seen = take(jax.tree.map(np.asarray, made), slice(self.n))
        return Sample(dict(self.truth or {}), seen, Hidden(*hidden))

    def series(self, sample: Sample) -> tuple[np.ndarray, arguments.Covariates]:
        realized = sample.simulation.realized if self.model.has_realized else None
        y, given = np.asarray(sample.simulation.y), self.covariates._replace(realized=realized)
        if self.truth is None and (lags := self.model.lags):
            # A fit conditions on its first lags, so those must say nothing about the truth.
            y = np.pad(y, (lags, 0))
            given = jax.tree.map(lambda rows: np.concatenate([np.nan * rows[:lags], rows]), given)
        return y, given

    def sized(self, sample: Sample, with_next_day: bool = False) -> tuple[Model, Data]:
        y, given = self.series(sample)
        if with_next_day:
            y = np.concatenate([y, [sample.hidden.next_y]])
            given = jax.tree.map(lambda rows: np.concatenate([rows, rows[-1:]]), given)
        return arguments.sized(self.model, y.astype(self.request.dtype), given)


@program("n")
def _simulate(
    source: Model,
    truth: Given | None,
    covariates: arguments.Covariates,
    seed: np.int64,
    numbers: Int[np.ndarray, " block"],
    n: int,
) -> Sample:
    def one(number: Int[Array, ""]) -> Sample:
        root, (x, w, _) = jax.random.key(seed), covariates
        own = jax.random.fold_in(jax.random.fold_in(root, PRIOR_KEY), number)
        params = draw_prior(own, source.space()) if truth is None else truth
        key = jax.random.fold_in(root, number)
        made = simulate(key, source, params, n, x=x, w=w)
        given = covariates._replace(realized=made.realized)
        table = jnp.asarray(arguments.as_table(source, given, n, made.y.dtype)[1])
        whole = arguments.as_params(source, params, made.y.dtype)
        hidden = hidden_of(jax.random.fold_in(key, PRIOR_KEY), source, whole, made, table)
        return Sample(dict(params), made, hidden)

    return jax.vmap(one)(jnp.asarray(numbers))


def run_replications(
    design: Design,
    numbers: Iterable[int],
    schedule: Schedule,
    room: int,
    more: Callable[[Model, Sample, Progress], Row] | None,
) -> Iterator[tuple[int, Row]]:
    """Each one's row, in no set order. It is empty if the data or all of the chains overflowed."""
    request, running, judged, overflowed = design.request, {}, {}, []

    def posteriors() -> Iterator[Job[int]]:
        for number, sample in design.samples(numbers):
            limits, largest = np.finfo(request.dtype), _largest(design, sample)
            if not limits.tiny**0.5 < largest < limits.max**0.5:
                overflowed.append(number)
                continue
            model, data = design.sized(sample)
            if design.truth is not None:  # the default priors are then scaled, as in `fit`
                model = in_units_of(model, data)
            running[number] = model, sample
            seed = int(np.random.SeedSequence([request.seed, number]).generate_state(1)[0])
            padded = request.sampler.padded(data)
            yield Job(number, chains_for(seed, model, padded, request.chains, len(data.y)))

    def longer(number: int, now: Progress) -> Schedule | None:
        size, r_hat = worst_diagnostics(running[number][0], now.records)
        passed = size >= _least_ess(request) and r_hat <= _most_r_hat(request)
        converged = passed and sound_chains(now.records).all()
        judged[number] = {"ess": size, "r_hat": r_hat, "converged": float(converged)}
        if passed or request.thin or math.isnan(size + r_hat) or now.schedule.thin >= MAX_THIN:
            return None
        return now.schedule._replace(thin=2 * now.schedule.thin)

    for number, done in Engine(request.sampler, schedule, longer, room).run(posteriors()):
        row = judged.pop(number) | {"iterations": done.schedule.iterations}
        model, sample = running.pop(number)
        if sound_chains(done.records).any():
            row |= _estimates(design, model, sample, done.records) | _scores(
                design, number, sample, done
            )
            own = more(model, sample, done) if more else {}
            if taken := own.keys() & row.keys():
                raise ValueError(f"statistics names {min(taken)!r}, which the table already has.")
            row |= own
        yield number, row
    yield from ((number, {}) for number in overflowed)


def _largest(design: Design, sample: Sample) -> float:
    """A user's function may mean NaN as a missing day, and a model never does."""
    return (np.nanmax if callable(design.source) else np.max)(np.abs(sample.simulation.y))


def _scores(design: Design, number: int, sample: Sample, done: Progress) -> Row:
    records, (model, data) = (
        take(done.records, sound_chains(done.records)),
        design.sized(sample, True),
    )
    logs: Any = records.log_weights
    logs = np.zeros(records.last_state.shape[:2], data.y.dtype) if logs is None else logs
    every = slice(done.schedule.path_thin - 1, None, done.schedule.path_thin)

    def weighted(kept: slice, states: Numbers) -> tuple:
        draws, own = jax.tree.map(lambda values: pooled(values[:, kept]), (records.draws, logs))
        return draws, pooled(np.asarray(states)), weights.from_logs(own).astype(own.dtype)

    draws = weighted(slice(None), records.last_state)
    paths = weighted(every, records.paths[:, :, : len(data.y) - 1])
    key = jax.random.fold_in(jax.random.key(design.request.seed), number)
    truth = sample.hidden.log_variance.astype(data.y.dtype)
    found = scores(
        jax.random.fold_in(key, SCORE_KEY), without_priors(model), draws, paths, data, truth
    )
    return {name: float(found[name]) for name in SCORES}


def _least_ess(request: Request) -> float:
    """By default that of `fit`, or as large a share of fewer draws as it is of a thousand."""
    return request.ess or diagnostics.MIN_ESS * min(request.chains * (request.draws or 0) / 1000, 1)


def _most_r_hat(request: Request) -> float:
    """R-hat's own noise falls as 1/ESS, so its limit is wider where less is asked of the ESS."""
    return 1 + (diagnostics.MAX_R_HAT - 1) * max(diagnostics.MIN_ESS / _least_ess(request), 1)


def _estimates(design: Design, model: Model, sample: Sample, records: Records) -> Row:
    """Each monitored quantity's truth, its posterior mean and sd, and the truth's rank.

    The truth goes through the family's monitoring as one more draw, and so gets the draws' labels.
    It goes first, since labels are matched starting from the last draw, which would favour it.
    """
    records, same = take(records, sound_chains(records)), design.source is design.model
    shared = {
        name: value
        for name, value in sample.truth.items()
        if name in records.draws and value.shape == records.draws[name].shape[2:]
    }

    def with_truth(draws: Numbers, truth: Numbers | None) -> Any:
        first = draws[:, :1] if truth is None else np.broadcast_to(truth, draws[:, :1].shape)
        return np.concatenate([first, draws], axis=1, dtype=float)

    extended = records._replace(
        draws={name: with_truth(own, shared.get(name)) for name, own in records.draws.items()},
        last_state=with_truth(records.last_state, sample.simulation.h[-1] if same else None),
    )
    row: Row = {}
    logs = records.log_weights
    shares = None if logs is None else weights.from_logs(np.asarray(logs, float)).ravel()
    for name, values in diagnostics.scalar_draws(monitored(model, extended), {}).items():
        draws = values[:, 1:].ravel()
        truth = values[0, 0] if same or name.partition("[")[0] in shared else math.nan
        mean = np.average(draws, weights=shares)
        below = np.average(np.sign(truth - draws) + 1, weights=shares) / 2
        found = {
            "truth": truth,
            "mean": mean,
            "sd": np.average((draws - mean) ** 2, weights=shares) ** 0.5,
            "rank": (below * len(draws) + 0.5) / (len(draws) + 1),
        }
        label = name.removeprefix("the ").replace(" ", "_")
        row |= {f"{label}_{figure}": value for figure, value in found.items()}
    return row
