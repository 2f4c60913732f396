"""Each likelihood's value, gradient and time against the grid's, and against ASV's filter."""

import statistics
from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np

import jaxsv
from benchmarks.tools import data, peers, timing
from benchmarks.tools.records import Row
from benchmarks.tools.timing import figure

PEERS = ("ASV",)
MODEL, POINT = jaxsv.SV(leverage=True), np.array([-0.86, 0.93, 0.4, -0.69])
KEYS = {"laplace": 1, "qml": 1, "importance": 100, "guided": 100, "auxiliary": 20, "bootstrap": 20}
HEADINGS = "Value", "By μ", "By φ", "By σ", "By ρ"


def likelihood(y: np.ndarray, point: jax.Array, key: jax.Array, **options: object) -> jax.Array:
    params = dict(zip(MODEL.parameters(), point, strict=True))
    return jaxsv.log_likelihood(MODEL, params, y, key=key, **options)


def milliseconds(work: Callable) -> str:
    return figure(1e3 * statistics.median([timing.timed(work)[1] for _ in range(8)][1:]))


def gaps(found: np.ndarray, exact: np.ndarray) -> dict[str, str]:
    """The mean less the exact figure, and the sd over keys."""
    cells = [
        f"{own.mean() - right:.2f}" + (f" ({own.std(ddof=1):.2g})" if len(own) > 1 else "")
        for own, right in zip(found.T, exact, strict=False)
    ]
    return dict(zip(HEADINGS, cells, strict=False))


def methods() -> Iterator[Row]:
    y, exact = data.series(), np.zeros(len(HEADINGS))
    for method, count in ({"grid": 1} | KEYS).items():
        value = jax.jit(partial(likelihood, y, method=method))
        both, keys = jax.jit(jax.value_and_grad(value)), jax.random.split(jax.random.key(0), count)
        found = np.array([np.append(*both(POINT, key)) for key in keys])
        cells = {"Method": f'`"{method}"`'} | gaps(found, exact)
        cells |= {"Value": "of other data"} if method == "qml" else {}
        for heading, own in (("ms for the value", value), ("With its gradient", both)):
            cells[heading] = milliseconds(partial(own, POINT, keys[0]))
        exact = found[0] if method == "grid" else exact
        yield Row(cells)
    if peers.version("ASV"):
        run = peers.run_r("asv_filter.R", y, KEYS["auxiliary"], *POINT)
        cells = {"Method": "ASV's `asv_apf`"} | gaps(run.draws["value"][:, None], exact)
        yield Row(cells | {"ms for the value": figure(1e3 * run.seconds)})


def lengths() -> Iterator[Row]:
    returns = data.returns("SP500").to_numpy()
    params = dict(zip(MODEL.parameters(), POINT, strict=True))
    for days in (250, 1000, 5000, 20_000, 50_000):
        y = np.resize((returns - returns.mean())[::-1], days)[::-1]
        sample = partial(jaxsv.importance_sampling, model=MODEL, params=params, y=y)
        found = jax.lax.map(sample, jax.random.split(jax.random.key(0), 100))
        errors = found.log_likelihood - jaxsv.log_likelihood(MODEL, params, y, points=80)
        cells = {"Days": f"{days:,}", "NaN": f"{np.isnan(errors).mean():.0%}"}
        if len(errors := errors[~np.isnan(errors)]) > 1:
            cells |= {"Bias": f"{errors.mean():.2f}", "Sd": f"{errors.std(ddof=1):.2f}"}
        cells |= {
            "Median `error`": f"{np.median(found.error):.2f}",
        }
        yield Row(cells | {"Median `ess`": f"{np.median(found.ess):.0f}"}, "lengths")


CASES = {part.__name__: part for part in (methods, lengths)}
