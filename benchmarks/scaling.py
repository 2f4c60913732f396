"""Time and memory against the length of the series."""

import subprocess
import sys
import time
from collections.abc import Callable

import harness
import jax
import numpy as np

import jaxsv
from jaxsv.inference.chain import Schedule, advance

LENGTHS = (1000, 10_000, 100_000)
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


def warmed_up(n: int) -> Callable[[], float]:
    """A function that times an iteration of a chain which has finished its warm-up."""
    sampler = jaxsv.samplers.Whitened()
    data = MODEL.prepare(simulated(n))
    key = jax.random.key(0)
    run, count = jax.jit(advance, static_argnums=8), 20_000_000 // n
    schedule = Schedule(warmup=500, thin=1, path_thin=1, draws=count)
    state = jax.jit(sampler.init)(key, MODEL, data, {})
    state = jax.block_until_ready(run(sampler, key, MODEL, data, state, schedule, 0, 500, (1, 1)))[
        0
    ]

    def seconds() -> float:
        start = time.perf_counter()
        jax.block_until_ready(
            run(sampler, key, MODEL, data, state, schedule, 500, 500 + count, (1, 1))
        )
        return (time.perf_counter() - start) / count

    return seconds


def lengths() -> None:
    timers = [warmed_up(n) for n in LENGTHS]
    costs = np.median([[timer() for timer in timers] for _ in range(3)], axis=0)
    for n, cost in zip(LENGTHS, costs, strict=True):
        print(f"{n:7,} observations: {1e6 * cost:6.0f} µs an iteration")
    print("Cost of ten times the observations:", *(f"{r:.1f}×" for r in costs[1:] / costs[:-1]))


if __name__ == "__main__":
    subprocess.run([sys.executable, "-c", MEMORY_PROGRAM], check=True)
    harness.use_one_core()
    lengths()
