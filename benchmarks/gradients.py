"""Each likelihood's value and gradient against the grid's, on one core.

It also shows how importance sampling fails with length, and what the default grid costs to compile.
"""

import statistics
import time
from collections.abc import Callable
from functools import partial

import harness
import jax
import numpy as np
from arch.data import sp500

import jaxsv

MODEL, POINT = jaxsv.SV(leverage=True), np.array([-0.86, 0.93, 0.4, -0.69])
KEYS = {"laplace": 1, "qml": 1, "importance": 100, "guided": 100, "auxiliary": 20, "bootstrap": 20}


def likelihood(y: np.ndarray, point: jax.Array, key: jax.Array, **options: object) -> jax.Array:
    params = dict(zip(MODEL.parameters(), point, strict=True))
    return jaxsv.log_likelihood(MODEL, params, y, key=key, **options)


def milliseconds(function: Callable, *arguments: object) -> float:
    def once() -> float:
        began = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        return 1e3 * (time.perf_counter() - began)

    return statistics.median([once() for _ in range(8)][1:])


def methods(y: np.ndarray) -> None:
    print("| Method | Value | μ | φ | σ | ρ | ms for the value | with its gradient |")
    exact = None
    for method, count in ({"grid": 1} | KEYS).items():
        value = jax.jit(partial(likelihood, y, method=method))
        both, keys = jax.jit(jax.value_and_grad(value)), jax.random.split(jax.random.key(0), count)
        found = np.array([np.append(*both(POINT, key)) for key in keys])
        bias, exact = (found[0], found[0]) if exact is None else (found.mean(0) - exact, exact)
        sds = [f" ({sd:.2g})" * (count > 1) for sd in found.std(0, ddof=count > 1)]
        cells = [f"{mean:.2f}{sd}" for mean, sd in zip(bias, sds, strict=True)]
        times = [f"{milliseconds(own, POINT, keys[0]):.1f}" for own in (value, both)]
        print("|", " | ".join([method, *cells, *times]), "|", flush=True)


def lengths() -> None:
    returns = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))
    params = dict(zip(MODEL.parameters(), POINT, strict=True))
    print("\n| Days | Bias | sd | Median reported error | Median ESS |")
    for days in (250, 1000, 5000, 20_000, 50_000):
        y = np.resize((returns - returns.mean())[::-1], days)[::-1]
        sample = partial(jaxsv.importance_sampling, model=MODEL, params=params, y=y)
        found = jax.lax.map(sample, jax.random.split(jax.random.key(0), 100))
        errors = found.log_likelihood - jaxsv.log_likelihood(MODEL, params, y, points=80)
        print(
            f"| {days:,} | {errors.mean():.2f} | {errors.std(ddof=1):.2f} | "
            f"{np.median(found.error):.2f} | {np.median(found.ess):.0f} |",
            flush=True,
        )


def compilation(y: np.ndarray) -> None:
    def seconds(transform: Callable, points: int | None) -> float:
        jax.clear_caches()
        began = time.perf_counter()
        jax.jit(transform(partial(likelihood, y, points=points))).lower(POINT, None).compile()
        return time.perf_counter() - began

    for transform in (jax.grad, jax.hessian):
        fixed, free = np.median([[seconds(transform, n) for n in (56, None)] for _ in range(3)], 0)
        print(f"{transform.__name__} compiles in {free:.1f} s, and with points=56 in {fixed:.1f} s")


if __name__ == "__main__":
    harness.use_one_core()
    methods(harness.sp500())
    lengths()
    compilation(harness.sp500())
