"""The likelihoods against ASV's auxiliary filter: 1,000 returns, 10,000 particles, one core."""

import statistics
import time
from functools import partial

import harness
import jax
import numpy as np
import peers

import jaxsv

PARAMS = {"mu": -0.86, "phi": 0.93, "sigma": 0.4, "rho": -0.69}
ROUNDS, REPEATS = 5, 8
METHODS = ("auxiliary", "bootstrap", "guided", "importance", "grid", "laplace", "qml")


def run(method: str, y: np.ndarray, seed: int) -> harness.Run:
    """The seconds are those of one call."""
    model = jaxsv.SV(leverage=True)
    keys = list(jax.random.split(jax.random.key(seed), REPEATS))
    call = partial(_compiled, model, PARAMS, jax.numpy.asarray(y), method=method)
    call(key=keys[0]).block_until_ready()
    began = time.perf_counter()
    values = np.array([call(key=key) for key in keys])
    return harness.Run({"value": values}, (time.perf_counter() - began) / REPEATS)


def run_asv(y: np.ndarray, seed: int) -> harness.Run:
    return peers.run_r("asv_filter.R", y, REPEATS, seed, *map(str, PARAMS.values()))


_compiled = jax.jit(jaxsv.log_likelihood, static_argnames="method")


def scratch_megabytes(n: int) -> float:
    program = _compiled.lower(
        jaxsv.SV(leverage=True), PARAMS, np.ones(n), method="auxiliary", key=jax.random.key(0)
    )
    return program.compile().memory_analysis().temp_size_in_bytes / 1e6


if __name__ == "__main__":
    harness.use_one_core()
    series = harness.sp500()
    entrants = {method: partial(run, method, series) for method in METHODS}
    if peers.r_has("ASV"):
        entrants = {"ASV": partial(run_asv, series)} | entrants
    rounds = [{name: entrant(seed) for name, entrant in entrants.items()} for seed in range(ROUNDS)]
    seconds = {name: statistics.median(runs[name].seconds for runs in rounds) for name in entrants}
    print(f"{'':12}{'ms':>9}{'ratio':>9}{'mean':>11}{'sd':>8}")
    for name in entrants:
        values = np.concatenate([runs[name].draws["value"] for runs in rounds])
        ratio = next(iter(seconds.values())) / seconds[name]
        print(
            f"{name:12}{1e3 * seconds[name]:9.1f}{ratio:8.1f}×",
            f"{values.mean():10.2f}{values.std(ddof=1):8.3f}",
        )
    for length in (1000, 100_000):
        print(f"Scratch memory for {length:,} returns: {scratch_megabytes(length):.1f} MB")
