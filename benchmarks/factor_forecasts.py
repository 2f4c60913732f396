"""The factor model's forecast covariances, and the approximate filter between its fits.

Usage: factor_forecasts.py FOLDER PART, where FOLDER holds data/stocks25.csv, data/sp500_stocks.csv
and data/djia_returns.csv. PART is one of:

    choose FACTORS WINDOW [leverage] [t]     a candidate's score on other stocks, in earlier years
    persistence                              two priors for the factors' phi, also on other data
    score FACTORS WINDOW [leverage] [t]      the test on the 25 stocks, to be run once
    filter_error
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from factors import returns

import jaxsv
from jaxsv import priors
from jaxsv.inference.forecasting import window as forecast_window
from jaxsv.inference.validation.losses import newey_west_error
from jaxsv.results.backtest import MIN_ESS

HALF_LIFE, DRAWS, FILTERED_DAYS = 125, 2000, 250
FIRST_DAYS, LAGS = 500, 60  # those that are not scored; and those of the Newey–West errors


def with_error(gaps: np.ndarray) -> str:
    return f"{gaps.mean():+.3f} ± {newey_west_error(gaps, LAGS):.3f}"


def backtest(model: jaxsv.FactorSV, y: pd.DataFrame, window: int, **settings: int) -> np.ndarray:
    """The covariances of the days after the first, by step."""
    with warnings.catch_warnings(action="ignore"):
        past = jaxsv.backtest(
            model, y[FIRST_DAYS - window :], window=window, progress=False, **settings
        )
    sizes = past.table["ess"]
    print(
        f"{model}, {window} days: {len(past.extra_fits)} extra fits, median ESS "
        f"{sizes.median():.0f}, {np.mean(sizes < MIN_ESS):.0%} of the days under {MIN_ESS}"
    )
    return past.covariance


def log_likelihoods(covariances: np.ndarray, actual: np.ndarray) -> np.ndarray:
    squares = np.sum(actual * np.linalg.solve(covariances, actual[..., None])[..., 0], 1)
    return -(squares + np.linalg.slogdet(2 * np.pi * covariances)[1]) / 2


def least_variance(covariances: np.ndarray, actual: np.ndarray) -> float:
    """The yearly volatility of the minimum-variance portfolio."""
    held = np.linalg.solve(covariances, np.ones_like(actual)[..., None])[..., 0]
    return (np.sum(held * actual, 1) / held.sum(1)).std() * 252**0.5


def against_weights(y: pd.DataFrame, words: tuple[str, ...], **settings: int) -> None:
    errors = "t" if "t" in words else "normal"
    model = jaxsv.FactorSV(factors=int(words[0]), leverage="leverage" in words, errors=errors)
    values, decay = y.to_numpy(), 0.5 ** (1 / HALF_LIFE)
    weights = (decay ** np.arange(t)[::-1] for t in range(FIRST_DAYS, len(y)))
    weighted = np.array([values[: len(w)].T * w @ values[: len(w)] / w.sum() for w in weights])
    ours, actual = backtest(model, y, int(words[1]), **settings)[:, 0], values[FIRST_DAYS:]
    gaps = log_likelihoods(ours, actual) - log_likelihoods(weighted, actual)
    risks = least_variance(ours, actual), least_variance(weighted, actual)
    print(f"{with_error(gaps)} a day; least variance {risks[0]:.2f}% against {risks[1]:.2f}%")


def choose(folder: Path, *words: str) -> None:
    """On every eleventh stock of the panel, which makes 25."""
    against_weights(returns(folder, 265).iloc[:, ::11], words, refit=60, draws=300)


def score(folder: Path, *words: str) -> None:
    y = returns(folder, 25)
    against_weights(y[len(y.loc[:"2011"]) - FIRST_DAYS :], words, refit=60, draws=1000, thin=2)


def persistence(folder: Path) -> None:
    """The default prior's gain over factorstochvol's, on ten stocks' daily returns in 2001–09."""
    y = pd.read_csv(folder / "data" / "djia_returns.csv", index_col=0).filter(like="_cc")
    forecast_window.PATHS //= 4  # only the covariances are used, and they need few paths
    models = (
        jaxsv.FactorSV(factors=2, priors=own) for own in ({"phi": priors.SignedBeta(10, 3)}, {})
    )
    run = partial(backtest, y=y, window=FIRST_DAYS, refit=60, draws=400, horizon=10)
    found = list(map(run, models))
    for step in (1, 10):
        actual = y.to_numpy()[FIRST_DAYS + step - 1 :]
        matrices = [own[: len(actual), step - 1] for own in found]
        whole = [log_likelihoods(own, actual) for own in matrices]
        total = actual.sum(1, keepdims=True)
        summed = [log_likelihoods(own.sum((1, 2), keepdims=True), total) for own in matrices]
        print(
            f"Day {step}: all stocks {with_error(whole[1] - whole[0])}, "
            f"their sum {with_error(summed[1] - summed[0])}"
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
    parts = {part.__name__: part for part in (choose, persistence, score, filter_error)}
    parts[sys.argv[2]](Path(sys.argv[1]), *sys.argv[3:])
