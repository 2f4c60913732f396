"""Time and memory against the length of the series, and the two ways to batch chains."""

import subprocess
import sys
import time
from functools import partial

import harness
import jax
import numpy as np

import jaxsv
from jaxsv.inference.chain import Schedule
from jaxsv.inference.runner import run_chains

MODEL = jaxsv.SV(leverage=True)
PARAMS = {"mu": -0.86, "phi": 0.93, "sigma": 0.4, "rho": -0.69}  # as on the S&P 500
MEMORY_PROGRAM = f"""
import resource, sys, time, jax, jaxsv
start, model = time.perf_counter(), jaxsv.SV(leverage=True)
y = jaxsv.simulate(jax.random.key(0), model, {PARAMS}, 100_000).y
fit = jaxsv.fit(model, y, progress=False)
fit.volatility()
unit = 1 if sys.platform == "darwin" else 1024
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
print(f"A default fit of 100,000 observations on all cores: {{time.perf_counter() - start:.0f}} s, "
      f"{{peak:.2f}} GB at the peak, least ESS {{fit.summary()['ess'].min():.0f}}")
"""


def simulated(n: int) -> np.ndarray:
    return np.asarray(jaxsv.simulate(jax.random.key(0), MODEL, PARAMS, n).y)


def seconds_for_iterations(y: np.ndarray, draws: int, seed: int) -> harness.Run:
    """Share the time out over the warm-up too, which is a large part of a short run."""
    run = harness.run_jaxsv(MODEL, y, draws, seed)
    return run._replace(seconds=run.seconds * draws / (draws + 500))


def lengths() -> None:
    sizes = {1000: 20_000, 10_000: 3000, 100_000: 500}
    entrants = {
        f"{n:,}": partial(seconds_for_iterations, simulated(n), d) for n, d in sizes.items()
    }
    speeds = harness.race(entrants, rounds=3)
    harness.print_speeds("Observations", speeds)
    costs = np.array([speed.microseconds for speed in speeds.values()])
    print("Cost of ten times the observations:", *(f"{r:.1f}×" for r in costs[1:] / costs[:-1]))


def batching() -> None:
    data, sampler = MODEL.prepare(simulated(1000)), jaxsv.samplers.Whitened()
    for name, vectorise in (("one at a time", False), ("under vmap", True)):
        run = partial(run_chains, sampler, 0, MODEL, data, Schedule(500, 1, 1), 4, 1000, False)
        run(vectorise)
        start = time.perf_counter()
        run(vectorise)
        print(f"Four chains {name}: {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    subprocess.run([sys.executable, "-c", MEMORY_PROGRAM], check=True)
    harness.use_one_core()
    lengths()
    batching()
