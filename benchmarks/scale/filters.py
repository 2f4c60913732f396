"""The pure filter: the time of one more day for many series, and its error for a vector state.

The particle filter has 200,000 particles for the error, and its default number for the time.
"""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np

import jaxsv
from benchmarks.tools import data
from benchmarks.tools.records import Row
from benchmarks.tools.timing import figure, ratio, timed

KEY, SERIES, PARTICLES = jax.random.key(0), 1000, 200_000
ONE = {"mu": -0.9, "phi": 0.95, "sigma": 0.3, "rho": -0.7}
TWO = {"mu": -0.7, "phi": [0.98, 0.85], "sigma": [0.12, 0.35], "rho": [-0.4, -0.7]}
MODELS = {
    "one component": (jaxsv.SV(leverage=True), ONE),
    "two components": (jaxsv.SV(leverage=True, components=2), TWO),
}


def one_more_day(name: str) -> Iterator[Row]:
    model, params = MODELS[name]
    y = data.returns("SP500").to_numpy()[-3 * SERIES :].reshape(SERIES, 3)

    def milliseconds(run: Callable) -> float:
        states = jax.jit(jax.vmap(lambda own: run(model, params, own).state))(y[:, :-1])
        step = jax.jit(jax.vmap(lambda own, state: run(model, params, own, state=state)))
        return 1000 * np.median([timed(lambda: step(y[:, -1:], states))[1] for _ in range(7)])

    ours, peer = map(milliseconds, (jaxsv.filter_states, partial(jaxsv.particle_filter, KEY)))
    cells = {"Model, with leverage": name, f"ms for {SERIES:,} series": figure(ours)}
    yield Row(cells | {"Against 10,000 particles": ratio(peer / ours)})


def error() -> Iterator[Row]:
    (model, params), y = MODELS["two components"], data.returns("SP500").to_numpy()[-250:]
    exact = jaxsv.particle_filter(KEY, model, params, y, particles=PARTICLES, history=True)
    totals, weights = exact.states.sum(1), np.exp(exact.log_weights)
    mean = np.sum(weights * totals, axis=1)
    paths = jaxsv.sample_paths(KEY, model, params, y, draws=20_000).sum(2)
    truths = {
        jaxsv.filter_states: (mean, np.sum(weights * totals**2, axis=1) - mean**2),
        jaxsv.smooth_states: (paths.mean(0), paths.var(0)),
    }
    for function, (mean, variance) in truths.items():
        found = function(model, params, y)
        gaps = {
            "Error in the log variance's mean": np.abs(found.mean.sum(1) - mean),
            "In its sd": np.abs(found.covariance.sum((1, 2)) ** 0.5 - variance**0.5),
        }
        if function is jaxsv.filter_states:
            gaps["In a day's log density"] = np.abs(found.log_predictive - exact.log_predictive)
        cells = {name: f"{own.mean():.3f} ({own.max():.3f})" for name, own in gaps.items()}
        yield Row({"Function": f"`{function.__name__}`"} | cells, "error")


CASES = {name: partial(one_more_day, name) for name in MODELS} | {"error": error}
