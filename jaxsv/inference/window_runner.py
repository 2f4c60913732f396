"""Many windows of a backtest through one program: a thread each on a CPU, and `vmap` elsewhere."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxsv.inference import runner
from jaxsv.inference.chain import Schedule
from jaxsv.inference.rolling import Outlook, Plan, Window, run_window
from jaxsv.models.base import Model
from jaxsv.numerics.pytrees import take
from jaxsv.samplers.base import Sampler

BATCH = 32


def run_windows(
    sampler: Sampler,
    model: Model,
    schedule: Schedule,
    weights: np.ndarray,
    windows: Iterable[Window],
    count: int,
    plan: Plan,
    progress: bool | None,
    vectorise: bool | None = None,
) -> list[tuple[dict[str, np.ndarray], Outlook]]:
    """Each window's draws and forecasts. Call it with float64 enabled."""
    vectorise = jax.default_backend() != "cpu" if vectorise is None else vectorise
    program, found = _program(vectorise), []

    def run(batch: list[Window]) -> list[Any]:
        if not vectorise:
            return [
                jax.tree.map(np.asarray, program(sampler, model, schedule, weights, batch[0], plan))
            ]
        full = batch + batch[-1:] * (min(BATCH, count) - len(batch))
        stacked = program(
            sampler, model, schedule, weights, jax.tree.map(lambda *a: np.stack(a), *full), plan
        )
        return [take(jax.tree.map(np.asarray, stacked), index) for index in range(len(batch))]

    workers = 1 if vectorise else runner.usable_cores()
    with ThreadPoolExecutor(workers) as pool, runner.progress_bar(count, progress, "fits") as bar:
        try:
            for results in runner.map_in_float64(
                pool, run, list(_batches(windows, BATCH if vectorise else 1))
            ):
                found += results
                bar.update(len(results))
        finally:
            pool.shutdown(cancel_futures=True)
    return found


def _batches(windows: Iterable[Window], size: int) -> Iterator[list[Window]]:
    for _, alike in itertools.groupby(windows, lambda w: (len(w.data.y), w.data.gaps)):
        while batch := list(itertools.islice(alike, size)):
            yield batch


@functools.cache
def _program(vectorise: bool) -> Callable:
    def run(
        sampler: Sampler,
        model: Model,
        schedule: Schedule,
        weights: Any,
        windows: Window,
        plan: Plan,
    ) -> Any:
        def one(window: Window) -> Any:
            return run_window(sampler, model, schedule, weights, window, plan)

        return jax.vmap(one)(windows) if vectorise else one(windows)

    return jax.jit(run, static_argnums=5, compiler_options=runner.quick_compilation())
