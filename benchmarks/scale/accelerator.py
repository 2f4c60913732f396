"""Check and time jaxsv on whatever device JAX finds.

Each check compares with the same work on the CPU, or with a known value, in Monte Carlo standard
errors.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from arch.data import sp500

import jaxsv
from benchmarks.tools import data, timing
from benchmarks.tools.records import Row
from jaxsv.runtime import devices

Result = TypeVar("Result")

MODEL, Y = jaxsv.SV(leverage=True), data.series()
PARAMS = {"mu": -0.86, "phi": 0.93, "sigma": 0.4, "rho": -0.69}
ALL_CORES, MAX_Z = True, 4.5


class Finding(NamedTuple):
    z: float  # the largest gap, in standard errors
    figure: str


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    """The second call's result and seconds, so without compilation."""
    work()
    return timing.timed(work)


def scale() -> int:
    return 1 if devices.platform() == "cpu" else 16


def on_cpu(work: Callable[[], Result]) -> Result:
    with jax.default_device(jax.devices("cpu")[0]):
        return work()


def gap(fit: jaxsv.Fit, other: jaxsv.Fit) -> float:
    first, second = fit.summary(), other.summary()
    error = np.sqrt(first["sd"] ** 2 / first["ess"] + second["sd"] ** 2 / second["ess"])
    return float(np.max(np.abs(first["mean"] - second["mean"]).to_numpy() / error.to_numpy()))


def pooled_chains(dtype: str) -> Finding:
    counts = {"chains": 64 * scale(), "draws": 200, "pooled": True, "dtype": dtype}
    fit, seconds = timed(lambda: jaxsv.fit(MODEL, Y, **counts, progress=False))
    alone, slow = on_cpu(lambda: timed(lambda: jaxsv.fit(MODEL, Y, seed=1, progress=False)))
    rates = [own.summary()["ess"].min() / each for own, each in ((fit, seconds), (alone, slow))]
    return Finding(gap(fit, alone), "{:,.0f} effective draws a second; CPU {:,.0f}".format(*rates))


def many_series() -> Finding:
    panel = {index: Y * (1 + index / 100) for index in range(8 * scale())}
    fits, seconds = timed(lambda: jaxsv.fit_many(MODEL, panel, progress=False))
    alone = on_cpu(lambda: jaxsv.fit(MODEL, panel[7], seed=1, progress=False))
    return Finding(gap(fits[7], alone), f"{len(fits) / seconds:.1f} default fits a second")


def filters() -> Finding:
    def estimate(key: jax.Array) -> jax.Array:
        return jaxsv.log_likelihood(MODEL, PARAMS, Y, method="bootstrap", key=key)

    keys, batch = jax.random.split(jax.random.key(0), 16 * scale()), jax.jit(jax.vmap(estimate))
    logs, seconds = timed(lambda: np.asarray(batch(keys)))
    ratios = np.exp(logs - float(on_cpu(lambda: jaxsv.log_likelihood(MODEL, PARAMS, Y))))
    z = abs(ratios.mean() - 1) / ratios.std(ddof=1) * len(ratios) ** 0.5
    return Finding(z, f"{1000 * seconds / len(keys):.1f} ms a filter")


def evidence_and_risk() -> Finding:
    def figures(seed: int) -> np.ndarray:
        risk = fit.forecast(1, seed=seed).risk(0.99).iloc[0]
        return np.array(
            [fit.log_evidence(seed=seed), risk[["value_at_risk", "value_at_risk_error"]]]
        )

    fit = on_cpu(lambda: jaxsv.fit(MODEL, Y, progress=False))
    (ours, seconds), theirs = timed(lambda: figures(0)), on_cpu(lambda: figures(1))
    z = np.abs(ours - theirs)[:, 0] / np.hypot(ours, theirs)[:, 1]
    return Finding(float(z.max()), f"{seconds:.1f} s for both")


def recommended() -> Finding:
    prices = sp500.load().iloc[-1001:]
    y = 100 * np.log(prices["Close"]).diff().iloc[1:]
    ranges = (100 * np.log(prices["High"] / prices["Low"])) ** 2 / (4 * np.log(2))
    model = jaxsv.SV(leverage=True, errors="johnson", constant=True, realized="range")
    run = partial(jaxsv.fit, model, y, realized=ranges, progress=False)
    fit, seconds = timed(partial(run, chains=64 * scale(), draws=200, pooled=True))
    rate = fit.summary()["ess"].min() / seconds
    return Finding(gap(fit, on_cpu(partial(run, seed=1))), f"{rate:,.0f} effective draws a second")


def backtest() -> Finding:
    """Each day has its own fit, so the days' gaps are nearly independent."""
    y = data.returns("SP500").iloc[-1000 - 16 * scale() :]
    run = partial(jaxsv.backtest, MODEL, y, window=1000, refit=1, progress=False)
    past, seconds = timed(run)
    gaps = np.log(past.table["value_at_risk"] / on_cpu(partial(run, seed=1)).table["value_at_risk"])
    return Finding(abs(gaps.mean()) / gaps.sem(), f"{len(gaps) / seconds:.1f} daily fits a second")


def factor_model() -> Finding:
    loadings = np.column_stack([np.linspace(0.8, 1.3, 8), np.repeat([0.8, -0.6], 4)])
    params = {"loadings": loadings, "mu": np.full(8, -1.0), "phi": np.full(10, 0.95)}
    params["sigma"], model = np.repeat([0.25, 0.4], [8, 2]), jaxsv.FactorSV(factors=2)
    y = np.asarray(jaxsv.simulate(jax.random.key(0), model, params, 500).y)
    run = partial(jaxsv.fit, model, y, draws=300, warmup=200, progress=False)
    fit, seconds = timed(partial(run, chains=4 * scale()))
    rate = fit.summary()["ess"].min() / seconds
    return Finding(gap(fit, on_cpu(partial(run, seed=1))), f"{rate:,.0f} effective draws a second")


def calibration() -> Finding:
    chosen = {"mu": jaxsv.priors.Normal(0, 1), "phi": jaxsv.priors.SignedBeta(20, 1.5)}
    model, count = jaxsv.SV(priors=chosen | {"sigma": jaxsv.priors.HalfNormal(0.3)}), 64 * scale()
    found, seconds = timed(
        lambda: jaxsv.study(model, "prior", n=500, replications=count, progress=False)
    )
    z = (found.summary()["coverage"] - 0.9).abs().max(skipna=False) / (0.09 / count) ** 0.5
    return Finding(z, f"{count / seconds:.1f} replications of 500 days a second")


CHECKS: dict[str, Callable[[], Finding]] = {
    "pooled chains, float32": lambda: pooled_chains("float32"),
    "pooled chains, float64": lambda: pooled_chains("float64"),
    "the recommended model, pooled": recommended,
    "a backtest": backtest,
    "a factor model": factor_model,
    "many series": many_series,
    "the bootstrap filter against the grid": filters,
    "the marginal likelihood and the value at risk": evidence_and_risk,
    "simulation-based calibration": calibration,
}


def check(name: str) -> Iterator[Row]:
    warnings.simplefilter("ignore", jaxsv.ConvergenceWarning)
    z, figure = CHECKS[name]()
    cells = {"Check": name, "Outcome": f"{'passed' if z < MAX_Z else 'FAILED'}, z = {z:.1f}"}
    yield Row(cells | {"Speed, without compilation": figure}, passed=bool(z < MAX_Z))


CASES = {name: partial(check, name) for name in CHECKS}
