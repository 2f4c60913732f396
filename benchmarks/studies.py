"""Many series on one core: a study, `vmap(sample)`, `fit_many` and a backtest, against a release.

Usage: studies.py RELEASE FOLDER [PART ...]. RELEASE is a checkout of 38997a1, and FOLDER holds
data/. Each measurement has a process of its own. Its time leaves out compilation, and its rate is
the sum over the series of the worst parameter's effective draws, a second.
"""

import json
import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import harness
import jax
import numpy as np
import pandas as pd
from arch.data import sp500

import jaxsv
from jaxsv.numerics.convergence import bulk_size

MODEL, TRUTH = jaxsv.SV(), {"mu": -0.9, "phi": 0.95, "sigma": 0.3}
SHORT = {"warmup": 200, "draws": 300}
Work = Callable[[], Callable[[], np.ndarray]]  # what is timed returns a way to get each series' ESS


def least_sizes(draws: dict) -> np.ndarray:
    return np.min([[bulk_size(own[None]) for own in np.asarray(v)] for v in draws.values()], axis=0)


def replicate(key: jax.Array) -> dict:
    first, second = jax.random.split(key)
    y = jaxsv.simulate(first, MODEL, TRUTH, n=500).y
    return jaxsv.sample(second, MODEL, y, **SHORT, paths=1).draws


def mapped(function: Callable, count: int, in_turn: bool = False) -> Work:
    keys = jax.random.split(jax.random.key(0), count)
    batch = (lambda keys: jax.lax.map(function, keys)) if in_turn else jax.vmap(function)
    compiled = jax.jit(batch).lower(keys).compile()

    def work() -> Callable:
        draws = jax.block_until_ready(compiled(keys))
        return lambda: least_sizes(draws)

    return work


def chains(in_turn: bool) -> Work:
    y = harness.sp500()
    return mapped(lambda key: jaxsv.sample(key, MODEL, y, paths=1).draws, 64, in_turn)


def study(count: int, **counts: int) -> Work:
    def work(count: int = count) -> Callable:
        found = jaxsv.study(MODEL, TRUTH, n=500, replications=count, **counts, progress=False)
        return found.table["ess"].to_numpy

    work(2)
    return work


def stocks() -> Work:
    y = pd.read_csv(Path(sys.argv[2]) / "data" / "sp500_stocks.csv")

    def work(y: pd.DataFrame = y) -> Callable:
        fits = jaxsv.fit_many(MODEL, y - y.mean(), progress=False)
        return lambda: fits.summary()["ess"].groupby("series").min().to_numpy()

    work(y.iloc[:, :2])
    return work


def refits() -> Work:
    y = 100 * np.log(sp500.load()["Adj Close"]).diff().iloc[-1250:]

    def work(days: int = 1250) -> Callable:
        return jaxsv.backtest(MODEL, y[:days], window=1000, progress=False).table["ess"].to_numpy

    work(1003)
    return work


CASES: dict[str, Callable[[], Work]] = {
    "64 chains in turn": lambda: chains(True),
    "64 chains under vmap": lambda: chains(False),
    "vmap of 1,000 replications": lambda: mapped(replicate, 1000),
    "a study of 1,000": lambda: study(1000),
    "a short study of 1,000": lambda: study(1000, chains=1, thin=1, **SHORT),
    "a short study of 10,000": lambda: study(10_000, chains=1, thin=1, **SHORT),
    "265 stocks": stocks,
    "250 refits": refits,
}
PARTS = {  # each case, and whether the release runs it
    "vmap": [("64 chains in turn", False), ("64 chains under vmap", False)],
    "study": [
        ("vmap of 1,000 replications", True),
        ("a study of 1,000", False),
        ("a short study of 1,000", False),
    ],
    "growth": [("a short study of 1,000", False), ("a short study of 10,000", False)],
    "stocks": [("265 stocks", True), ("265 stocks", False)],
    "refits": [("250 refits", True), ("250 refits", False)],
}


def measure(case: str) -> None:
    harness.use_one_core()
    warnings.simplefilter("ignore")
    work = CASES[case]()
    began = time.perf_counter()
    sizes = work()
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([seconds, float(np.sum(sizes())), np.mean(sizes() < 30), peak / 1e3]))


def race(part: str) -> None:
    first = None
    for case, released in PARTS[part]:
        own = {"CASE": case} | ({"PYTHONPATH": sys.argv[1]} if released else {})
        printed = subprocess.check_output([sys.executable, *sys.argv], env=os.environ | own)
        seconds, size, short, peak = json.loads(printed.splitlines()[-1])
        first = first or size / seconds
        print(
            f"{case + ', release' * released:38}{seconds:7.1f} s {size / seconds:7.0f} a second "
            f"{size / seconds / first:5.2f}×, {short:.2%} under 30, {peak:.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    if chosen := os.environ.get("CASE"):
        measure(chosen)
    else:
        for wanted in sys.argv[3:] or PARTS:
            race(wanted)
