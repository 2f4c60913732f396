"""The factor model: against factorstochvol, at its defaults, and as a forecaster.

Usage: factors.py FOLDER PART, where FOLDER holds data/stocks25.csv and data/sp500_stocks.csv. PART
is: race ASSETS PEER_ITERATIONS | default ASSETS | growth | forecasts FACTORS [leverage] [t]
"""

import resource
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import harness
import jax
import numpy as np
import pandas as pd
import peers

import jaxsv
from jaxsv import priors
from jaxsv.inference import diagnostics
from jaxsv.inference.chain import Records
from jaxsv.inference.factors import labelling
from jaxsv.numerics.convergence import error_of_mean

DAYS, DRAWS, HALF_LIFE, REFIT = 1000, 4000, 125, 40
# With these, the model is the peer's under its normal prior.
PRIORS = {"loadings": priors.Normal(0, 1), "mu": priors.Normal(0, 10)}


def returns(folder: Path, assets: int) -> pd.DataFrame:
    if assets == 25:
        return pd.read_csv(folder / "data" / "stocks25.csv", index_col=0, parse_dates=True)
    return pd.read_csv(folder / "data" / "sp500_stocks.csv").iloc[:, :assets]


def case(folder: Path, assets: int, **options: object) -> tuple[jaxsv.FactorSV, pd.DataFrame]:
    y = returns(folder, assets).iloc[-DAYS:]
    return jaxsv.FactorSV(factors=3 if assets == 25 else 4, assets=assets, **options), y - y.mean()


def timed(model: jaxsv.FactorSV, y: pd.DataFrame, draws: int) -> tuple[Records, float]:
    """One chain, with its start and its warm-up, and without compilation."""
    sample, given = partial(jaxsv.sample, model=model, draws=draws, paths=1), y.to_numpy()
    compiled = jax.jit(sample).lower(jax.random.key(0), y=given).compile()
    began = time.perf_counter()
    found = jax.device_get(compiled(jax.random.key(0), y=given))
    return found, time.perf_counter() - began


def peer(
    model: jaxsv.FactorSV, y: pd.DataFrame, start: np.ndarray, thin: int
) -> tuple[Records, float]:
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


def last_day(records: Records) -> dict[str, np.ndarray]:
    """Each draw's volatilities, and each asset's correlations with the first 25."""
    loadings = records.draws["loadings"][0]
    own, common = np.split(np.exp(records.last_state[0]), [loadings.shape[1]], 1)
    sd = np.sqrt(own + np.einsum("dik,dk->di", loadings**2, common))
    standard = loadings * np.sqrt(common)[:, None] / sd[..., None]
    pairs = np.triu(np.ones((25, loadings.shape[1]), bool), 1)
    return {
        "volatilities": sd,
        "correlations": (standard[:, :25] @ standard.swapaxes(1, 2))[:, pairs],
    }


def race(folder: Path, assets: str, iterations: str) -> None:
    harness.use_one_core()
    model, y = case(folder, int(assets), priors=PRIORS)
    runs, thin = {"jaxsv": timed(model, y, DRAWS)}, int(iterations) // DRAWS
    if peers.r_has("factorstochvol"):
        runs["factorstochvol"] = peer(model, y, runs["jaxsv"][0].draws["loadings"][-1], thin)
    days = []
    for name, (records, seconds) in runs.items():
        chain = labelling.identified(
            model, jax.tree.map(lambda a: np.array(a)[None], records._replace(paths=np.zeros(0)))
        )
        watched = labelling.watched(model, chain, list(y))
        size, worst = min((diagnostics.effective_size(v), k) for k, v in watched.items())
        r_hat = max(map(diagnostics.r_hat, watched.values()))
        print(
            f"{name:15}{seconds:.0f} s, ESS {size:.0f} for {worst}, "
            f"R-hat {r_hat:.3f}, {size / seconds:.4f} a second"
        )
        days.append(last_day(chain))
    for kind in days[0] if len(days) > 1 else ():
        errors = [[error_of_mean(column[None]) for column in own[kind].T] for own in days]
        z = (days[0][kind].mean(0) - days[1][kind].mean(0)) / np.hypot(*errors)
        print(
            f"{len(z)} {kind}: gaps in standard errors, "
            f"rms {np.mean(z**2) ** 0.5:.2f}, most {np.abs(z).max():.1f}"
        )


def default(folder: Path, assets: str) -> None:
    model, y = case(folder, int(assets))
    began = time.perf_counter()
    fit = jaxsv.fit(model, y, progress=False)
    seconds, summary = time.perf_counter() - began, fit.summary()
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{seconds:.0f} s, {gigabytes:.2f} GB, converged {fit.converged}, "
        f"thin {fit.settings.thin}, least ESS {summary['ess'].min():.0f}, "
        f"worst R-hat {summary['r_hat'].max():.3f}"
    )


def growth(folder: Path) -> None:
    harness.use_one_core()
    seconds = [timed(*case(folder, assets), 100)[1] for assets in (100, 265)]
    print(
        f"600 iterations and the start: "
        f"{seconds[0]:.1f} s, {seconds[1]:.1f} s, {seconds[1] / seconds[0]:.2f}×"
    )


def forecasts(folder: Path, factors: str, *words: str) -> None:
    y = returns(folder, 25)
    first, errors = len(y.loc[:"2011"]), "t" if "t" in words else "normal"
    model = jaxsv.FactorSV(factors=int(factors), leverage="leverage" in words, errors=errors)
    settings = {"refit": REFIT, "draws": 500, "progress": False}
    parts = [
        jaxsv.backtest(model, y[:DAYS], window=first, expanding=True, **settings),
        jaxsv.backtest(model, y, window=DAYS, **settings),
    ]
    values, decay = y.to_numpy(), 0.5 ** (1 / HALF_LIFE)
    weights = (decay ** np.arange(t)[::-1] for t in range(first, len(y)))
    covariances = {
        "exponential weights": np.array(
            [values[: len(w)].T * w @ values[: len(w)] / w.sum() for w in weights]
        ),
        repr(model): np.concatenate([part.covariance[:, 0] for part in parts]),
    }
    actual, scores = values[first:], []
    for name, matrices in covariances.items():
        solved = np.linalg.solve(matrices, np.stack([actual, np.ones_like(actual)], -1))
        squares, held = (
            np.sum(actual * solved[..., 0], 1),
            solved[..., 1] / solved[..., 1].sum(1)[:, None],
        )
        scores.append(pd.Series(-(squares + np.linalg.slogdet(2 * np.pi * matrices)[1]) / 2))
        gap, risk = scores[-1] - scores[0], np.sum(held * actual, 1).std() * 252**0.5
        print(
            f"{name}: {scores[-1].mean():.3f} a day, {gap.mean():+.3f} "
            f"({gap.sem():.3f}), least variance {risk:.2f}% a year"
        )
    table = pd.concat([part.table for part in parts])
    print(
        f"log score {table['log_score'].mean():.3f}, "
        f"{np.mean(table['ess'] < 25):.0%} of the fits under 25 effective draws"
    )


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    parts = {part.__name__: part for part in (race, default, growth, forecasts)}
    parts[sys.argv[2]](Path(sys.argv[1]), *sys.argv[3:])
