"""Where an iteration of the default sampler goes, beside its random numbers and recurrences."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import harness
import jax
import jax.numpy as jnp

import jaxsv
from jaxsv.numerics.noise import normals
from jaxsv.numerics.over_time import recurrences
from jaxsv.samplers.whitening.series_kernel import TRAJECTORY_LENGTH
from jaxsv.samplers.whitening.series_variables import Whitening

REPEATS, ROUNDS = 2000, 7
LEAPFROG_STEPS, MOVES = 2, 2  # what the warm-up chooses on this series


def timer(step: Callable[[jax.Array, Any], Any], first: Any) -> Callable[[], float]:
    program = (
        jax.jit(lambda first: jax.lax.fori_loop(0, REPEATS, step, first)).lower(first).compile()
    )

    def microseconds() -> float:
        began = time.perf_counter()
        jax.block_until_ready(program(first))
        return 1e6 * (time.perf_counter() - began) / REPEATS

    return microseconds


def main() -> None:
    harness.use_one_core()
    model = harness.sp500_model(leverage=True)
    y = harness.sp500()
    key = jax.random.key(0)
    sampler, data = jaxsv.samplers.Whitened(parameter_moves=MOVES), model.prepare(y)
    state = jax.jit(sampler.init)(key, model, data, {})
    state = state._replace(
        tuning=state.tuning._replace(step_size=jnp.array(TRAJECTORY_LENGTH / LEAPFROG_STEPS, float))
    )
    whitening = Whitening(model, data, state.tuning.reference)
    at, z, frame, *_ = state.point
    gain = frame.cholesky.gain

    def pivots(x: jax.Array) -> jax.Array:
        return recurrences.in_turn(lambda c, d: (1 / (d - c), d - c), x[0] * 0, 4 + 1e-9 * x)

    def framed(_: Any, at: jax.Array) -> jax.Array:
        found = whitening.frame(at)
        return at + 1e-12 * (found.log_weight + jnp.sum(found.shift))

    # Each part, and how often an iteration has it.
    parts = {
        "whole iteration": (
            1,
            timer(lambda i, s: sampler.step(jax.random.fold_in(key, i), model, data, s)[0], state),
        ),
        "normals": (
            1,
            timer(lambda i, x: x + normals(jax.random.fold_in(key, i), x.size, x.dtype), z),
        ),
        "expand and factor": (MOVES, timer(framed, at)),
        "path and density": (
            MOVES + 1,
            timer(lambda _, z: z + 1e-12 * whitening.locate(at, frame, z).log_density, z),
        ),
        "gradient": (
            LEAPFROG_STEPS,
            timer(lambda _, z: z + 1e-12 * whitening.gradient(frame, z), z),
        ),
        "of those, pivots": (MOVES, timer(lambda _, x: pivots(x), z)),
        "of those, linear scans": (
            3 * MOVES + 1 + 2 * LEAPFROG_STEPS,
            timer(lambda _, x: recurrences.affine(gain, z, x[-1]), z),
        ),
    }
    rounds = [{name: count * run() for name, (count, run) in parts.items()} for _ in range(ROUNDS)]
    costs = {name: statistics.median(found[name] for found in rounds) for name in parts}
    costs["floor"] = sum(
        cost for name, cost in costs.items() if name.startswith(("normals", "of those"))
    )
    for name, cost in costs.items():
        print(f"{name:24}{cost:7.1f} µs {cost / costs['whole iteration']:5.0%}")


if __name__ == "__main__":
    main()
