"""The whitened kernel inside other models, against `asis`, stochvol and NumPyro, on one core.

Usage: composition.py [regression] [var] [trend]. A rate is the worst volatility parameter's
effective draws a second. jaxsv's time counts its start and its warm-up, but not compilation.
"""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import harness
import jax
import jax.numpy as jnp
import numpy as np
import peers
from arch.data import nasdaq, sp500
from arviz_stats.base import array_stats
from harness import Run
from jax.scipy.linalg import solve_triangular
from numpyro.infer import MCMC, NUTS, init_to_median
from statsmodels.datasets import macrodata

import jaxsv

CHAINS, WARMUP = 4, 500
KERNELS = {"whitened": partial(jaxsv.samplers.whitened, warmup=WARMUP), "asis": jaxsv.samplers.asis}
Entrant = Callable[[int], Run]


def draw_coefficients(key: jax.Array, x: jax.Array, y: jax.Array, h: jax.Array) -> jax.Array:
    """Under independent N(0, 1) priors."""
    weighted = x.T * jnp.exp(-h)
    root = jnp.linalg.cholesky(weighted @ x + jnp.eye(x.shape[1]))
    white = solve_triangular(root, weighted @ y, lower=True) + jax.random.normal(key, x.shape[1:])
    return solve_triangular(root.T, white)


def timed(chain: Callable[[jax.Array], dict]) -> Entrant:
    compiled = jax.jit(chain).lower(jax.random.key(0)).compile()

    def run(seed: int) -> Run:
        began = time.perf_counter()
        draws = jax.block_until_ready(compiled(jax.random.key(seed)))
        return Run(jax.tree.map(lambda own: own[WARMUP:], draws), time.perf_counter() - began)

    return run


def regressions(kernel: str, x: np.ndarray, y: np.ndarray, draws: int) -> Entrant:
    """A Gibbs sampler for equations along the first axis, or for one equation."""
    model, bind = harness.sp500_model(), KERNELS[kernel]
    each = jax.vmap if y.ndim == 2 else lambda function: function

    def update(key: jax.Array, state: object, x: jax.Array, y: jax.Array) -> object:
        first, second = jax.random.split(key)
        residuals = y - x @ draw_coefficients(first, x, y, state.position["h"])
        return bind(model, residuals).step(second, state)[0]

    def sweep(state: object, keys: jax.Array) -> tuple:
        state = each(update)(keys, state, x, y)
        return state, {name: state.position[name] for name in model.parameters()}

    def chain(key: jax.Array) -> dict:
        first = each(lambda y: bind(model, y).init(rng_key=key))(y)
        return jax.lax.scan(sweep, first, jax.random.split(key, (WARMUP + draws, *y.shape[:-1])))[1]

    return timed(chain)


def race(title: str, entrants: dict[str, Entrant]) -> None:
    runs: dict[str, list[Run]] = {name: [] for name in entrants}
    for seed in range(CHAINS):
        for name, run in entrants.items():
            runs[name].append(run(seed))
    print(title)
    first = None
    for name, own in runs.items():
        columns = np.array([np.column_stack(list(run.draws.values())) for run in own])
        size = min(array_stats.ess(chains) for chains in np.moveaxis(columns, 2, 0))
        r_hat = max(array_stats.rhat(chains) for chains in np.moveaxis(columns, 2, 0))
        rate = size / sum(run.seconds for run in own)
        first = first or rate
        print(
            f"  {name:10}{rate:8.1f} a second {first / rate:6.1f}×, inefficiency "
            f"{columns[..., 0].size / size:6.1f}, R-hat {r_hat:.3f}",
            flush=True,
        )


def lagged(values: np.ndarray, lags: int) -> np.ndarray:
    rows = len(values) - lags
    return np.column_stack([np.ones(rows), *(values[lag : lag + rows] for lag in range(lags))])


def regression() -> None:
    """Five stretches of 1,000 days, each on a constant and 20 lags."""
    chosen = ((sp500, "2018"), (sp500, "2010"), (sp500, "2003"), (nasdaq, "2014"), (nasdaq, "2006"))
    for index, last in chosen:
        returns = 100 * np.diff(np.log(index.load()["Adj Close"][:last].to_numpy()))[-1020:]
        x, y = lagged(returns, 20), returns[20:]
        entrants = {"whitened": regressions("whitened", x, y, 5000)}
        entrants["asis"] = regressions("asis", x, y, 20_000)
        if peers.r_has("stochvol"):
            entrants["stochvol"] = partial(
                peers.run_r, "stochvol.R", np.column_stack([y, x]), 20_000
            )
        race(f"A regression: {index.__name__.split('.')[-1]} to {last}", entrants)


def macro_series() -> np.ndarray:
    table = macrodata.load_pandas().data
    growth = 100 * np.log(table[["realgdp", "realcons", "realinv", "m1", "cpi"]]).diff()
    return growth.join(table[["unemp", "tbilrate"]].diff()).dropna().to_numpy()


def var() -> None:
    """The triangular form of a VAR(4) of seven series: 198 real quarters, and 250 simulated."""
    truth = {"mu": -1.0, "phi": 0.95, "sigma": 0.25}
    shocks = jax.vmap(lambda key: jaxsv.simulate(key, jaxsv.SV(), truth, 254).y, out_axes=1)
    slopes = 0.5 * np.eye(7) + 0.2 * np.eye(7, k=1)
    cases = {"US quarters": macro_series()}
    for seed in range(4):
        errors = shocks(jax.random.split(jax.random.key(seed), 7)) @ (
            np.eye(7) + np.eye(7, k=1) / 2
        )
        path = jax.lax.scan(lambda last, e: (slopes @ last + e,) * 2, errors[0], errors)[1]
        cases[f"simulation {seed}"] = np.asarray(path)
    for name, series in cases.items():
        y, past = series[4:].T, lagged(series, 4)
        x = np.stack([np.column_stack([past, y.T * (np.arange(7) < i)]) for i in range(7)])
        sweeps = {"whitened": 2000, "asis": 30_000}
        race(f"A VAR: {name}", {own: regressions(own, x, y, sweeps[own]) for own in KERNELS})


def trend_by_nuts(model: Callable, y: np.ndarray, draws: int, seed: int) -> Run:
    """Timed after its warm-up and its compilation."""
    kernel = NUTS(model, target_accept_prob=0.9, init_strategy=init_to_median)
    mcmc = MCMC(kernel, num_warmup=1000, num_samples=1, progress_bar=False)
    mcmc.warmup(jax.random.key(seed), y)

    def step(state: object, _: None) -> tuple:
        state = kernel.sample(state, (y,), {})
        return state, judged(kernel.postprocess_fn((y,), {})(state.z))

    state = mcmc.post_warmup_state
    run = jax.jit(lambda state: jax.lax.scan(step, state, length=draws)[1]).lower(state).compile()
    began = time.perf_counter()
    found = jax.block_until_ready(run(state))
    return Run(found, time.perf_counter() - began)


def judged(draws: dict) -> dict:
    return {name: draws[name] for name in ("last", "mu", "sigma")}


def trend() -> None:
    """The two samplers of the notebook on trend inflation."""
    path, names = Path(__file__).parents[1] / "notebooks" / "inflation_trend.ipynb", {}
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        if "model" in cell["metadata"].get("tags", ()):
            exec("".join(cell["source"]), names)
    entrants = {
        "whitened": timed(lambda key: judged(names["chain"](key, 10_000))),
        "NUTS": partial(trend_by_nuts, names["noncentred"], names["y"], 1500),
    }
    race("Unobserved components", entrants)


PARTS = {"regression": regression, "var": var, "trend": trend}

if __name__ == "__main__":
    harness.use_one_core()
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
