"""What the benchmarks share: one core, one series, one ESS estimator, and one table."""

import os
import platform
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from arch.data import sp500 as sp500_prices
from arviz_stats.base import array_stats

import jaxsv
from jaxsv import priors
from jaxsv.samplers.base import Sampler

os.environ["JAXSV_CACHE"] = "off"  # so that a time with compilation is the same on a second run


class Run(NamedTuple):
    """One chain's draws, and the seconds that they took."""

    draws: Mapping[str, np.ndarray]
    seconds: float


class Speed(NamedTuple):
    microseconds: float  # an iteration
    inefficiency: float  # of the worst parameter

    @property
    def rate(self) -> float:
        """Effective draws a second."""
        return 1e6 / (self.microseconds * self.inefficiency)


def use_one_core() -> None:
    """Pin every thread of this process, and so its children, and say what the machine is."""
    jax.config.update("jax_enable_x64", True)
    pinned = hasattr(os, "sched_setaffinity")
    if pinned:
        core = {max(os.sched_getaffinity(0))}
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), core)
    cores = "one core" if pinned else "NOT pinned to one core"
    versions = f"Python {platform.python_version()}, jax {jax.__version__}"
    print(f"{processor()}, {cores}, {versions} on {jax.devices()[0].device_kind}\n")


def sp500() -> np.ndarray:
    y = 100 * np.diff(np.log(sp500_prices.load()["Adj Close"].to_numpy()))[-1000:]
    return y - y.mean()


def sp500_model(**options: object) -> jaxsv.SV:
    """The priors that every peer is given too."""
    chosen = {"mu": priors.Normal(0, 10), "phi": priors.SignedBeta(20, 1.5)}
    if options.get("leverage"):
        chosen["rho"] = priors.SignedBeta(1, 1)
    return jaxsv.SV(**options, priors=chosen)


def run_jaxsv(
    model: jaxsv.SV, y: np.ndarray, draws: int, seed: int, sampler: str | Sampler = "auto"
) -> Run:
    """The time leaves out compilation, but takes in the start and the warm-up."""
    compiled = jax.jit(lambda key, y: jaxsv.sample(key, model, y, draws=draws, sampler=sampler))
    key = jax.random.key(seed)
    if (name := (model, len(y), draws, sampler)) not in _programs:
        _programs[name] = compiled.lower(key, y).compile()
    start = time.perf_counter()
    result = jax.block_until_ready(_programs[name](key, y))
    return Run(result.draws, time.perf_counter() - start)


def inefficiencies(runs: list[Run]) -> dict[str, float]:
    """Draws over bulk ESS for each parameter that moves, with the runs as chains."""
    found = {}
    for name in runs[0].draws:
        chains = np.stack([np.reshape(run.draws[name], (len(run.draws[name]), -1)) for run in runs])
        for index in range(chains.shape[2]):
            if np.ptp(values := chains[..., index]) > 0:
                label = name if chains.shape[2] == 1 else f"{name}[{index}]"
                found[label] = values.size / float(array_stats.ess(values))
    return found


def race(entrants: Mapping[str, Callable[[int], Run]], rounds: int) -> dict[str, Speed]:
    """Run the entrants in turn, once a round, so that a slow spell hits them all."""
    runs: dict[str, list[Run]] = {name: [] for name in entrants}
    for seed in range(rounds):
        for name, run in entrants.items():
            runs[name].append(run(seed))
    speeds = {}
    for name, own in runs.items():
        seconds = statistics.median(run.seconds for run in own)
        draws = len(own[0].draws["phi"])
        speeds[name] = Speed(1e6 * seconds / draws, max(inefficiencies(own).values()))
    return speeds


def print_speeds(title: str, speeds: Mapping[str, Speed]) -> None:
    """The last column is the first entrant's rate over each one's."""
    print(f"{title:34}{'µs/iter':>10}{'inefficiency':>14}{'ESS/s':>10}{'ratio':>9}")
    first = next(iter(speeds.values())).rate
    for name, speed in speeds.items():
        figures = f"{speed.microseconds:10.0f}{speed.inefficiency:14.1f}{speed.rate:10.1f}"
        print(f"  {name:32}{figures}{first / speed.rate:8.1f}×")
    print(flush=True)


_programs: dict[tuple, Callable] = {}


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())
