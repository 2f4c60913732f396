"""Many series against stochvol, many chains, and two cores against one.

Usage: many.py FOLDER [rates | chains | cores ...], where FOLDER holds data/.
"""

import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import harness
import pandas as pd
import peers

import jaxsv
from jaxsv.runtime.devices import usable_cores

TARGET_ESS, THEIR_DRAWS = 400, 20_000
RATES_PROGRAM = f"""
import sys, jaxsv
from jaxsv.priors import Normal, SignedBeta
y = jaxsv.read_returns(sys.argv[1], columns="all")
model = jaxsv.SV(priors={{"mu": Normal(0, 10), "phi": SignedBeta(20, 1.5)}})
y, draws = y - y.mean(), 1100
while y.shape[1]:  # whatever falls short is fitted again, with more draws
    fits = jaxsv.fit_many(model, y, chains=1, warmup=200, draws=draws)
    least = fits.summary()["ess"].groupby("series").min()
    y, draws = y[least.index[least < {TARGET_ESS}]], 2 * draws
"""
CORES_PROGRAM = """
import os, sys, time
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
import harness, jaxsv
model, y, times = harness.sp500_model(leverage=True), harness.sp500(), []
for _ in range(6):
    began = time.perf_counter()
    jaxsv.fit(model, y, draws=5000, progress=False)
    times.append(time.perf_counter() - began)
print(sorted(times[1:])[2])
"""


def seconds_of(*command: object, **options: object) -> float:
    began = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True, **options)
    return time.perf_counter() - began


def rates(folder: Path) -> None:
    path = folder / "data" / "euro_rates.csv"
    ours = seconds_of(sys.executable, "-c", RATES_PROGRAM, path)
    print(
        f"23 rates to {TARGET_ESS} effective draws each, from a cold process: {ours:.1f} s",
        flush=True,
    )
    if peers.r_has("stochvol"):

        def needed(y: pd.Series) -> float:
            """Its time is scaled to just the draws that the series needs."""
            run = peers.run_r("stochvol.R", (y - y.mean()).to_numpy(), THEIR_DRAWS, 0)
            return (
                run.seconds / THEIR_DRAWS * TARGET_ESS * max(harness.inefficiencies([run]).values())
            )

        with ThreadPoolExecutor(usable_cores()) as pool:
            columns = [y for _, y in jaxsv.read_returns(path, columns="all").items()]
            theirs = sum(pool.map(needed, columns)) / usable_cores()
        print(
            f"stochvol, a process to a core: {theirs:.0f} s, or {theirs / ours:.1f} times as long"
        )


def chains(_: Path) -> None:
    model, y = harness.sp500_model(leverage=True), harness.sp500()
    jaxsv.fit(model, y)
    found: dict[int, list[float]] = {count: [] for count in (1, 4, 64, 1024)}
    for _ in range(3):  # in turns, so that a slow spell hits them all
        for count, own in found.items():
            for _ in range(1 if count > 4 else 5):
                began = time.perf_counter()
                fit = jaxsv.fit(model, y, chains=count, paths=10, seed=len(own), progress=False)
                seconds = time.perf_counter() - began
                own.append(fit.summary()["ess"].min() / seconds)
    for count, own in found.items():
        figures = f"{statistics.median(own):.0f} ({min(own):.0f} to {max(own):.0f})"
        print(f"{count:5} chains: {figures} effective draws a second", flush=True)


def cores(_: Path) -> None:
    command, here = [sys.executable, "-c", CORES_PROGRAM], Path(__file__).parent
    one, two = (float(subprocess.check_output([*command, count], cwd=here)) for count in "12")
    print(f"A warm fit: {one:.2f} s on one core and {two:.2f} s on two, or {one / two:.2f}×")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    parts = {part.__name__: part for part in (rates, chains, cores)}
    for wanted in sys.argv[2:] or parts:
        parts[wanted](Path(sys.argv[1]))
