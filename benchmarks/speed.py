"""Effective draws a second on the S&P 500, against stochvol and NumPyro, and from a cold start."""

import math
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import harness
import numpy as np
import peers

ROUNDS = 3
COLD_PROGRAM = """
import sys, numpy, jaxsv
from jaxsv.priors import Normal, SignedBeta
priors = {"mu": Normal(0, 10), "phi": SignedBeta(20, 1.5), "rho": SignedBeta(1, 1)}
model, y = jaxsv.SV(leverage=True, priors=priors), numpy.loadtxt(sys.argv[1])
print(jaxsv.fit(model, y, seed=int(sys.argv[2])).summary()["ess"].min())
"""


def warm(y: np.ndarray, leverage: bool) -> dict[str, harness.Speed]:
    model, options = harness.sp500_model(leverage=leverage), ["leverage"] * leverage
    entrants = {"jaxsv": partial(harness.run_jaxsv, model, y, 30_000)}
    if peers.r_has("stochvol"):
        entrants["stochvol"] = lambda seed: peers.run_r("stochvol.R", y, 30_000, seed, *options)
    for form in ("shocks", "innovations") if leverage else (None,):
        name = f"NumPyro NUTS, {form}" if form else "NumPyro NUTS"
        entrants[name] = partial(peers.run_numpyro, y, form, 2000)
    speeds = harness.race(entrants, ROUNDS)
    harness.print_speeds("SV with leverage" if leverage else "SV", speeds)
    return speeds


def cold(y: np.ndarray, stochvol: harness.Speed | None) -> None:
    """Whole processes. jaxsv runs its defaults, and stochvol just as long as it needs."""
    ours, sizes, theirs = [], [], []
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "y.txt"), y)
        for seed in range(ROUNDS):
            start = time.perf_counter()
            command = [sys.executable, "-c", COLD_PROGRAM, str(path), str(seed)]
            sizes.append(float(subprocess.run(command, check=True, capture_output=True).stdout))
            ours.append(time.perf_counter() - start)
            if stochvol:
                start = time.perf_counter()
                draws = math.ceil(1000 * stochvol.inefficiency)
                peers.run_r("stochvol.R", y, draws, seed, "leverage")
                theirs.append(time.perf_counter() - start)
    print("From a cold process to 1,000 effective draws, with leverage")
    print(f"  jaxsv     {statistics.median(ours):5.1f} s, for an ESS of at least {min(sizes):.0f}")
    if theirs:
        ratio = statistics.median(ours) / statistics.median(theirs)
        print(f"  stochvol  {statistics.median(theirs):5.1f} s; jaxsv takes {ratio:.2f} of that")


if __name__ == "__main__":
    harness.use_one_core()
    series = harness.sp500()
    warm(series, leverage=False)
    cold(series, warm(series, leverage=True).get("stochvol"))
