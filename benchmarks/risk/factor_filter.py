"""The approximate filter that runs between a factor model's fits, against exact chains."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

import jaxsv
from benchmarks.tools import data
from benchmarks.tools.records import Row
from jaxsv import priors

DRAWS, FILTERED_DAYS = 2000, 250


def filter_error() -> Iterator[Row]:
    """On every tenth day of 2020, against a chain with the same parameters fixed."""
    y, key = data.dated("stocks25.csv").loc[:"2020"], jax.random.key(0)
    first = len(y.loc[:"2019"])
    before = y[first - 500 : first]
    fit = jaxsv.fit(jaxsv.FactorSV(factors=3), before, chains=1, draws=DRAWS, progress=False)
    params = {name: jnp.asarray(draws.mean((0, 1))) for name, draws in fit.draws.items()}
    fixed = {name: priors.Fixed(np.asarray(value)) for name, value in params.items()}
    model = jaxsv.FactorSV(factors=3, assets=25, priors=fixed)

    @jax.jit
    def exact(days: np.ndarray) -> jax.Array:
        states = jaxsv.sample(key, model, days, draws=DRAWS, paths=1).last_state
        return jnp.sqrt(model.variances(params, states)).mean(0)

    brief = {"chains": 1, "warmup": 1, "draws": 1, "progress": False}
    residuals = jaxsv.fit(model, y[first - FILTERED_DAYS :], **brief).residuals()
    filtered = residuals.xs("volatility", axis=1, level=1)
    gaps = np.abs(
        [
            filtered.loc[y.index[end - 1]] / exact(y[end - FILTERED_DAYS : end].to_numpy()) - 1
            for end in range(first + 10, len(y), 10)
        ]
    )
    yield Row({"Median gap": f"{np.median(gaps):.1%}", "Largest": f"{gaps.max():.1%}"})


CASES = {"2020": filter_error}
