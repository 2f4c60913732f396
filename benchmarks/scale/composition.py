"""The whitened kernel inside other models, against `asis`, stochvol and NumPyro's NUTS.

A rate is the worst volatility parameter's effective draws a second. jaxsv's time counts its start
and its warm-up, but not compilation.
"""

import json
from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from numpyro.infer import NUTS, init_to_median

import jaxsv
from benchmarks.tools import data, peers, timing
from benchmarks.tools.records import ROOT, Row
from benchmarks.tools.timing import Run, Speed

PEERS = "stochvol", "numpyro"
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
        draws, seconds = timing.timed(lambda: compiled(jax.random.key(seed)))
        return Run(jax.tree.map(lambda own: own[WARMUP:], draws), seconds)

    return run


def regressions(kernel: str, x: np.ndarray, y: np.ndarray, draws: int) -> Entrant:
    """A Gibbs sampler for equations along the first axis, or for one equation."""
    model, bind = timing.shared_model(), KERNELS[kernel]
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


def race(entrants: dict[str, Entrant]) -> dict[str, Speed]:
    rounds = [{name: run(seed) for name, run in entrants.items()} for seed in range(CHAINS)]
    return {name: timing.judge(*(runs[name] for runs in rounds)) for name in entrants}


def rows(outer: str, source: str, races: list[dict[str, Speed]]) -> Iterator[Row]:
    def summary(values: list[float], show: Callable[[float], str]) -> str:
        return timing.spread(values, show) if len(values) > 1 else show(values[0])

    rate = summary([own["whitened"].rate for own in races], timing.figure)
    first = {"Outer model": outer, "Data": source, "Effective draws a second": rate}
    for peer in list(races[0])[1:]:
        lead = summary([own["whitened"].rate / own[peer].rate for own in races], timing.ratio)
        details = [{name: own[name]._asdict() for name in ("whitened", peer)} for own in races]
        yield Row(first | {"Against": peer, "Lead": lead}, details=details)
        first = {}


def lagged(values: np.ndarray, lags: int) -> np.ndarray:
    rows = len(values) - lags
    return np.column_stack([np.ones(rows), *(values[lag : lag + rows] for lag in range(lags))])


def regression() -> Iterator[Row]:
    chosen, races = {"SP500": ("2018", "2010", "2003"), "NASDAQ": ("2014", "2006")}, []
    for returns in (
        data.returns(k)[:last].to_numpy()[-1020:] for k in chosen for last in chosen[k]
    ):
        x, y = lagged(returns, 20), returns[20:]
        entrants = {"whitened": regressions("whitened", x, y, 5000)}
        entrants["`asis`"] = regressions("asis", x, y, 20_000)
        if peers.version("stochvol"):
            run = partial(peers.run_r, "stochvol.R", np.column_stack([y, x]), 20_000)
            entrants["stochvol"] = lambda seed, run=run: run(seed=seed)
        races.append(race(entrants))
    yield from rows("a regression on a constant and 20 lags", "five stretches of 1,000 days", races)


def macro_series() -> np.ndarray:
    from statsmodels.datasets import macrodata

    table = macrodata.load_pandas().data
    growth = 100 * np.log(table[["realgdp", "realcons", "realinv", "m1", "cpi"]]).diff()
    return growth.join(table[["unemp", "tbilrate"]].diff()).dropna().to_numpy()


def var() -> Iterator[Row]:
    """The triangular form of a VAR(4) of seven series."""
    series = macro_series()
    y, past = series[4:].T, lagged(series, 4)
    x = np.stack([np.column_stack([past, y.T * (np.arange(7) < i)]) for i in range(7)])
    entrants = {"whitened": regressions("whitened", x, y, 2000)}
    found = race(entrants | {"`asis`": regressions("asis", x, y, 30_000)})
    yield from rows("a VAR(4) of seven series", "198 US quarters", [found])


def judged(draws: dict) -> dict:
    return {name: draws[name] for name in ("last", "mu", "sigma")}


def trend() -> Iterator[Row]:
    """The two samplers of the notebook on trend inflation."""
    path, names = ROOT / "notebooks" / "inflation_trend.ipynb", {}
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        if "model" in cell["metadata"].get("tags", ()):
            exec("".join(cell["source"]), names)

    def nuts(seed: int) -> Run:
        kernel = NUTS(names["noncentred"], target_accept_prob=0.9, init_strategy=init_to_median)
        return peers.run_nuts(kernel, names["y"], 1500, judged, 1000, seed)

    ours = timed(lambda key: judged(names["chain"](key, 10_000)))
    found = race({"whitened": ours, "NumPyro's NUTS": nuts})
    yield from rows("unobserved components", "202 quarters of US inflation", [found])


CASES = {part.__name__: part for part in (regression, var, trend)}
