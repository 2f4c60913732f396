"""The factor model's forecast covariances, and the approximate filter between its fits.

Usage: factor_forecasts.py FOLDER PART, where FOLDER holds data/stocks25.csv. PART is:
score FACTORS WINDOW REFIT DRAWS [leverage] [t] [smooth] | filter_error
"""

import sys
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from factors import returns

import jaxsv
from jaxsv import priors
from jaxsv.results.backtest import MIN_ESS

HALF_LIFE, DRAWS, FILTERED_DAYS = 125, 2000, 250
SMOOTH = {"phi": priors.Fixed(0.98), "sigma": priors.Fixed(0.15)}


def score(folder: Path, factors: str, days: str, refit: str, draws: str, *words: str) -> None:
    y, window = returns(folder, 25), int(days)
    first, errors = len(y.loc[:"2011"]), "t" if "t" in words else "normal"
    options = {"leverage": "leverage" in words, "priors": SMOOTH if "smooth" in words else {}}
    model = jaxsv.FactorSV(factors=int(factors), errors=errors, **options)
    settings = {"refit": int(refit), "draws": int(draws), "warmup": min(200, int(draws) * 3 // 2)}
    backtest = partial(jaxsv.backtest, model, progress=False, **settings)
    parts = [backtest(y[:window], window=first, expanding=True)] if window > first else []
    parts.append(backtest(y[max(first - window, 0) :], window=window))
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
        f"{np.mean(table['ess'] < MIN_ESS):.0%} of the fits under {MIN_ESS} effective draws, "
        f"{sum(len(part.extra_fits) for part in parts)} extra fits"
    )


def filter_error(folder: Path) -> None:
    """On every tenth day of 2020, against a chain with the same parameters fixed."""
    y, key = returns(folder, 25).loc[:"2020"], jax.random.key(0)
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
    print(f"{gaps.size} volatilities: median gap {np.median(gaps):.1%}, most {gaps.max():.1%}")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    jax.config.update("jax_enable_x64", True)
    parts = {part.__name__: part for part in (score, filter_error)}
    parts[sys.argv[2]](Path(sys.argv[1]), *sys.argv[3:])
