"""The factor model: against factorstochvol, against an earlier release, and at its defaults.

Usage: factors.py FOLDER PART, where FOLDER holds data/stocks25.csv, data/sp500_stocks.csv and
data/djia_returns.csv. ASSETS is 10, 25, up to 265, or else 500 simulated ones. PART is one of:

    race ASSETS PEER_ITERATIONS
    default ASSETS [CHECKOUT]    with the checkout of an earlier release, it times that too
    update ASSETS
    paths
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import harness
import jax
import numpy as np
import pandas as pd
import peers

import jaxsv
from jaxsv import priors
from jaxsv.families.factor import labelling
from jaxsv.inference import diagnostics
from jaxsv.inference.chain import Records, Schedule, advance
from jaxsv.inference.diagnostics import MAX_R_HAT, MIN_ESS
from jaxsv.numerics.convergence import error_of_mean

DAYS, DRAWS, THIN = 1000, 4000, 3
WARMUP, ONWARD = 500, 2500
# With these, the model is the peer's under its normal prior.
PRIORS = {
    "loadings": priors.Normal(0, 1),
    "mu": priors.Normal(0, 10),
    "phi": priors.SignedBeta(10, 3),
}
DEFAULT_FIT = """
import json, resource, sys, time, jaxsv, pandas
y, began = pandas.read_csv(sys.stdin), time.perf_counter()
fit = jaxsv.fit(jaxsv.FactorSV(factors=int(sys.argv[1])), y, progress=False)
seconds, table = time.perf_counter() - began, fit.summary()
print(json.dumps({
    "seconds": seconds, "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    "converged": fit.converged, "thin": fit.settings.thin,
    "least ESS": table["ess"].min(), "worst R-hat": table["r_hat"].max(),
}))
"""

Timed = tuple[Records, float]


class Judged(NamedTuple):
    size: float
    converged: bool
    seconds: float
    last_day: dict[str, np.ndarray]


def returns(folder: Path, assets: int) -> pd.DataFrame:
    if assets == 10:
        return pd.read_csv(folder / "data" / "djia_returns.csv", index_col=0).filter(like="_oc")
    if assets == 25:
        return pd.read_csv(folder / "data" / "stocks25.csv", index_col=0, parse_dates=True)
    if assets == 500:
        return simulated(assets)
    return pd.read_csv(folder / "data" / "sp500_stocks.csv").iloc[:, :assets]


def simulated(assets: int) -> pd.DataFrame:
    """A market and three sectors, with dynamics like those that the fits of 100 stocks find."""
    rng, sector = np.random.default_rng(0), np.arange(assets)[:, None] % 5 == np.arange(3)
    loadings = np.column_stack([rng.normal(0.9, 0.25, assets), 0.7 * sector])
    params = {
        "loadings": loadings + rng.normal(0, 0.1, loadings.shape),
        "mu": rng.normal(0, 0.5, assets),
        "phi": np.append(rng.uniform(0.4, 0.9, assets), [0.96, 0.93, 0.9, 0.9]),
        "sigma": np.append(rng.uniform(0.4, 0.9, assets), [0.2, 0.2, 0.3, 0.35]),
    }
    made = jaxsv.simulate(jax.random.key(0), jaxsv.FactorSV(factors=4), params, DAYS)
    return pd.DataFrame(np.asarray(made.y, float)).add_prefix("s")


def case(folder: Path, assets: int, **options: object) -> tuple[jaxsv.FactorSV, pd.DataFrame]:
    y, factors = returns(folder, assets).iloc[-DAYS:], {10: 2, 25: 3}.get(assets, 4)
    return jaxsv.FactorSV(factors=factors, assets=assets, **options), y - y.mean()


def timed(model: jaxsv.FactorSV, y: pd.DataFrame, **settings: int) -> Timed:
    """One chain, with its start and its warm-up, and without compilation."""
    sample, given = partial(jaxsv.sample, model=model, paths=1, **settings), y.to_numpy()
    compiled = jax.jit(sample).lower(jax.random.key(0), y=given).compile()
    began = time.perf_counter()
    found = jax.device_get(compiled(jax.random.key(0), y=given))
    return found, time.perf_counter() - began


def peer(model: jaxsv.FactorSV, y: pd.DataFrame, start: np.ndarray, thin: int) -> Timed:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "start.txt"), start)
        run = peers.run_r("factorstochvol.R", y.to_numpy(), DRAWS, 0, model.factors, thin, path)
    p, k = start.shape
    *parts, last = np.split(
        np.column_stack(list(run.draws.values())), np.cumsum([p * k, p, p + k, p + k]), 1
    )
    draws = dict(zip(model.parameters(), parts, strict=True))
    draws["loadings"] = draws["loadings"].reshape(-1, k, p).swapaxes(1, 2)
    return Records(draws, last, None, None, np.zeros(0)), run.seconds


def last_day(model: jaxsv.FactorSV, records: Records) -> dict[str, np.ndarray]:
    """Each draw's volatilities, and each asset's correlations with the first 25."""
    loadings, h = records.draws["loadings"][0], records.last_state[0]
    sd = np.sqrt(model.variances({"loadings": loadings}, h[:, None])[:, 0])
    common = np.exp(h[:, model.p :])
    standard = loadings * np.sqrt(common)[:, None] / sd[..., None]
    pairs = np.triu(np.ones(sd.shape[1:] * 2, bool)[:25], 1)
    return {
        "volatilities": sd,
        "correlations": (standard[:, :25] @ standard.swapaxes(1, 2))[:, pairs],
    }


def judged(name: str, model: jaxsv.FactorSV, y: pd.DataFrame, run: Timed) -> Judged:
    records, seconds = run
    bare = records._replace(paths=np.zeros(0))
    chain = labelling.identified(model, jax.tree.map(lambda a: np.array(a)[None], bare))
    monitored = labelling.by_name(model, chain, list(y))
    sizes = pd.Series({key: diagnostics.effective_size(v) for key, v in monitored.items()})
    r_hat = max(map(diagnostics.r_hat, monitored.values()))
    print(
        f"{name:15}{seconds:.0f} s, ESS {sizes.min():.0f} for {sizes.idxmin()}, R-hat {r_hat:.3f}, "
        f"{(sizes < MIN_ESS).sum()} of {len(sizes)} under {MIN_ESS}"
    )
    converged = sizes.min() >= MIN_ESS and r_hat <= MAX_R_HAT
    return Judged(sizes.min(), converged, seconds, last_day(model, chain))


def race(folder: Path, assets: str, iterations: str) -> None:
    harness.use_one_core()
    model, y = case(folder, int(assets), priors=PRIORS)
    run = timed(model, y, draws=DRAWS, thin=THIN)
    ours = judged("jaxsv", model, y, run)
    if not peers.r_has("factorstochvol"):
        return
    start, thin = run[0].draws["loadings"][-1], int(iterations) // DRAWS
    theirs = judged("factorstochvol", model, y, other := peer(model, y, start, thin))
    if ours.converged:  # a peer that falls short gives only a bound
        ratio = ours.size / ours.seconds * theirs.seconds / max(theirs.size, MIN_ESS)
        print(f"{'' if theirs.converged else 'more than '}{ratio:.1f}×")
    compare(ours, theirs)
    compare(judged("jaxsv, from it", model, y, onward(model, y, other[0])), theirs)


def onward(model: jaxsv.FactorSV, y: pd.DataFrame, records: Records) -> Timed:
    """Our chain from another's last draw, and so in whichever mode that one has reached."""
    sampler, data, key = jaxsv.samplers.Whitened(), model.prepare(y.to_numpy()), jax.random.key(0)

    def run(position: dict[str, np.ndarray]) -> Records:
        state, span = sampler.init(key, model, data, position), (0, WARMUP + ONWARD)
        schedule = Schedule(WARMUP, 1, ONWARD + 1, ONWARD)
        return advance(sampler, key, model, data, state, schedule, *span, (ONWARD, 0))[1]

    began, last = time.perf_counter(), {name: values[-1] for name, values in records.draws.items()}
    return jax.device_get(jax.jit(run)(last)), time.perf_counter() - began


def compare(*runs: Judged) -> None:
    days = [run.last_day for run in runs]
    for kind in days[0]:
        errors = [[error_of_mean(column[None]) for column in own[kind].T] for own in days]
        z = (days[0][kind].mean(0) - days[1][kind].mean(0)) / np.hypot(*errors)
        print(
            f"{len(z)} {kind}: gaps in standard errors, "
            f"rms {np.mean(z**2) ** 0.5:.2f}, most {np.abs(z).max():.1f}"
        )


def default(folder: Path, assets: str, checkout: str | None = None) -> None:
    """Each in a process of its own, with compilation."""
    harness.use_one_core()
    model, y = case(folder, int(assets))
    rates = []
    for source in filter(None, [str(Path(jaxsv.__file__).parents[1]), checkout]):
        command = [sys.executable, "-P", "-W", "ignore", "-c", DEFAULT_FIT, str(model.factors)]
        own = {"input": y.to_csv(index=False), "env": os.environ | {"PYTHONPATH": source}}
        found = json.loads(subprocess.check_output(command, text=True, **own))
        print(found, flush=True)
        rates.append(found["least ESS"] / found["seconds"] if found["converged"] else np.nan)
    if checkout:
        print(f"{rates[0] / rates[1]:.1f}×")


def update(folder: Path, assets: str) -> None:
    """By one day, against a fresh fit with as many draws, once everything is compiled."""
    harness.use_one_core()
    (model, y), counts = case(folder, int(assets)), {"draws": 150, "progress": False}
    old = jaxsv.fit(model, y[:-1], **counts)
    old.update(y[-1:], draws=8, progress=False)
    ways = {"fresh": partial(jaxsv.fit, model, y), "update": partial(old.update, y[-1:])}
    for name, run in ways.items():
        began = time.perf_counter()
        fit = run(**counts)
        seconds, matrices = time.perf_counter() - began, fit.forecast().covariance[:, 0]
        values = np.hstack([np.diagonal(matrices, 0, 1, 2), matrices.sum(2)]).T
        size = min(diagnostics.effective_size(own.reshape(4, -1)) for own in values)
        print(f"{name}: {seconds:.1f} s, least ESS of tomorrow's covariances {size:.0f}")


def paths(folder: Path) -> None:
    """A default fit's file, and its volatilities against those of all 4,000 paths."""
    model, y = case(folder, 25)
    few, every = (jaxsv.fit(model, y, paths=count, progress=False) for count in (None, 1000))
    with tempfile.TemporaryDirectory() as scratch:
        few.save(path := Path(scratch, "fit.nc"))
        print(f"{np.prod(few.paths.shape[:2])} paths, {path.stat().st_size / 1e6:.0f} MB")
    squares = (few.volatility() / every.volatility() - 1) ** 2
    print("Root mean square error, in %:", 100 * squares.mean().groupby(level=1).mean() ** 0.5)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    parts = {part.__name__: part for part in (race, default, update, paths)}
    parts[sys.argv[2]](Path(sys.argv[1]), *sys.argv[3:])
