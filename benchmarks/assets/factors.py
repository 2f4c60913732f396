"""The factor model: its default fits, its kept paths, and against factorstochvol."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import jaxsv
from benchmarks.tools import data, peers, timing
from benchmarks.tools.records import Row
from benchmarks.tools.timing import Speed, figure
from jaxsv import priors
from jaxsv.families.factor import labelling
from jaxsv.inference import diagnostics
from jaxsv.inference.chain import Records
from jaxsv.numerics.convergence import error_of_mean

PEERS = ("factorstochvol",)
DAYS, DRAWS, THIN, THEIR_THIN = 1000, 4000, 3, 120
# With these, the model is the peer's under its normal prior.
PRIORS = {
    "loadings": priors.Normal(0, 1),
    "mu": priors.Normal(0, 10),
    "phi": priors.SignedBeta(10, 3),
}

Timed = tuple[Records, float]


class Judged(NamedTuple):
    speed: Speed
    last_day: np.ndarray  # a row for each draw, of the volatilities and the correlations


def returns(assets: int) -> pd.DataFrame:
    if assets == 10:
        return data.dated("djia_returns.csv").filter(like="_oc")
    if assets == 25:
        return data.dated("stocks25.csv")
    if assets == 500:
        return simulated(assets)
    return pd.read_csv(data.outside("sp500_stocks.csv")).iloc[:, :assets]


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


def case(assets: int, **options: object) -> tuple[jaxsv.FactorSV, pd.DataFrame]:
    y, factors = returns(assets).iloc[-DAYS:], {10: 2, 25: 3}.get(assets, 4)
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
        run = peers.run_r("factorstochvol.R", y.to_numpy(), DRAWS, model.factors, thin, path)
    p, k = start.shape
    *parts, last = np.split(
        np.column_stack(list(run.draws.values())), np.cumsum([p * k, p, p + k, p + k]), 1
    )
    draws = dict(zip(model.parameters(), parts, strict=True))
    draws["loadings"] = draws["loadings"].reshape(-1, k, p).swapaxes(1, 2)
    return Records(draws, last, None, None, np.zeros(0)), run.seconds


def last_day(model: jaxsv.FactorSV, records: Records) -> np.ndarray:
    loadings, h = records.draws["loadings"][0], records.last_state[0]
    sd = np.sqrt(model.variances({"loadings": loadings}, h[:, None])[:, 0])
    standard = loadings * np.exp(h[:, model.p :] / 2)[:, None] / sd[..., None]
    return np.hstack([sd, (standard @ standard.swapaxes(1, 2))[:, *np.triu_indices(model.p, 1)]])


def judged(model: jaxsv.FactorSV, y: pd.DataFrame, run: Timed, thin: int) -> Judged:
    bare = run[0]._replace(paths=np.zeros(0))
    chain = labelling.identified(model, jax.tree.map(lambda a: np.array(a)[None], bare))
    monitored = labelling.by_name(model, chain, list(y)).values()
    worst = min(map(diagnostics.effective_size, monitored)), max(map(diagnostics.r_hat, monitored))
    return Judged(Speed(run[1], DRAWS * thin, *worst), last_day(model, chain))


def race() -> Iterator[Row]:
    model, y = case(10, priors=PRIORS)
    run = timed(model, y, draws=DRAWS, thin=THIN)
    found = {"jaxsv": judged(model, y, run, THIN)}
    if peers.version("factorstochvol"):
        other = peer(model, y, run[0].draws["loadings"][-1], THEIR_THIN)
        found["factorstochvol"] = judged(model, y, other, THEIR_THIN)
    for name, (speed, _) in found.items():
        cells = {"Sampler": name, "Iterations": f"{speed.iterations:,}"}
        cells |= {"Seconds": figure(speed.seconds), "Least ESS": figure(speed.ess)}
        cells["Worst R-hat"] = f"{speed.r_hat:.3f}"
        if name != "jaxsv":
            days = [own.last_day for own in found.values()]
            errors = [[error_of_mean(column[None]) for column in own.T] for own in days]
            z = (days[0].mean(0) - days[1].mean(0)) / np.hypot(*errors)
            cells["jaxsv's lead"] = timing.ratio(found["jaxsv"].speed.rate / speed.rate)
            cells["Largest gap, in standard errors"] = f"{np.abs(z).max():.1f}"
        yield Row(cells, "race")


def default(assets: int) -> Iterator[Row]:
    model, y = case(assets)
    with warnings.catch_warnings(action="ignore"):  # of zero returns
        fit, cells = timing.whole_fit(model, y)
    yield Row({"Assets": str(assets), "Factors": str(model.factors)} | cells, passed=fit.converged)


def pegged() -> Iterator[Row]:
    """The 23 euro rates, with the Hong Kong dollar's own noise held near zero."""
    y = 100 * np.log(data.dated("euro_rates.csv")).diff().iloc[-DAYS:]
    peg = y.columns == "HKD"
    held = {"mu": priors.Normal(np.where(peg, -12, 0), np.where(peg, 0.1, 10))}
    held |= {"sigma": priors.HalfNormal(np.append(np.where(peg, 0.01, 1), [1] * 4))}
    with warnings.catch_warnings(action="ignore"):
        fit, cells = timing.whole_fit(jaxsv.FactorSV(factors=4, priors=held), y)
    yield Row({"Assets": "23 euro rates", "Factors": "4"} | cells, "pegged", passed=fit.converged)


def paths() -> Iterator[Row]:
    """A default fit's file, and its volatilities against those of all 4,000 paths."""
    model, y = case(25)
    few, every = (jaxsv.fit(model, y, paths=count, progress=False) for count in (None, 1000))
    with tempfile.TemporaryDirectory() as scratch:
        few.save(path := Path(scratch, "fit.nc"))
        cells = {
            "Paths": str(np.prod(few.paths.shape[:2])),
            "MB": f"{path.stat().st_size / 1e6:.0f}",
        }
    squares = ((few.volatility() / every.volatility() - 1) ** 2).mean().groupby(level=1).mean()
    errors = {"Error in the mean": f"{squares['mean'] ** 0.5:.1%}"}
    errors |= {f"In the {q} quantile": f"{squares[q] ** 0.5:.1%}" for q in ("2.5%", "97.5%")}
    yield Row(cells | errors, "paths")


CASES = {f"{assets} assets": partial(default, assets) for assets in (25, 100, 500)}
CASES |= {part.__name__: part for part in (pegged, race, paths)}
