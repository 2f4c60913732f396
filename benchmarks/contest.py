"""Stochastic volatility against the incumbents, out of sample, on 34 series.

Usage: contest.py FOLDER RESULTS [MODEL ...], where FOLDER holds data/stocks25.csv, data/topix.csv
and data/euro_rates.csv. With models, it backtests each series that RESULTS lacks for them, and
keeps each there as it ends. So it can be stopped, and several copies can run at once. With no
model, it prints the tables.

The design was fixed before any result: each series' last 1,000 days, one day ahead, from a window
of 1,000 days, with a fit every 20. Every fitted model has a constant mean.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import nasdaq, sp500, wti
from scipy import stats

import jaxsv
from jaxsv.inference.validation import losses

WINDOW, DAYS, REFIT, DRAWS = 1000, 1000, 20, 500
LEVELS = 0.99, 0.975
CURRENCIES = "USD", "JPY", "GBP", "AUD", "CAD"
INCUMBENT = "gjr"
SHARED = {"leverage": True, "constant": True}
MODELS = {
    "normal": jaxsv.SV(**SHARED),
    "t": jaxsv.SV(**SHARED, errors="t"),
    "lognormal": jaxsv.SV(**SHARED, errors="lognormal"),
    "skew_t": jaxsv.SV(**SHARED, errors="skew_t"),
    "two": jaxsv.SV(**SHARED, components=2),
    INCUMBENT: None,
    "ewma": jaxsv.EWMA(),
    "historical": jaxsv.Historical(),
}


def series(folder: Path) -> dict[tuple[str, str], pd.Series]:
    """Percent returns, by class and name."""

    def read(name: str) -> pd.DataFrame:
        table = pd.read_csv(folder / "data" / name).rename(columns={"Date": "date"})
        return table.set_index(pd.to_datetime(table.pop("date")))

    prices = {
        ("indices", "SP500"): sp500.load()["Adj Close"],
        ("indices", "NASDAQ"): nasdaq.load()["Adj Close"],
        ("indices", "TOPIX"): read("topix.csv").iloc[:, 0],
        ("oil", "WTI"): wti.load().iloc[:, 0],
    } | {("currencies", name): read("euro_rates.csv")[name] for name in CURRENCIES}
    found = {key: 100 * np.log(own.dropna()).diff() for key, own in prices.items()}
    found |= {("stocks", name): own for name, own in read("stocks25.csv").items()}
    return {key: own.dropna().iloc[-WINDOW - DAYS :] for key, own in found.items()}


def gjr(y: pd.Series) -> dict[float, jaxsv.Backtest]:
    """arch's GJR-GARCH with Hansen's skewed t errors, by maximum likelihood, on the same days."""
    rows = []
    for end in range(WINDOW, len(y), REFIT):
        model = arch_model(own := y.iloc[end - WINDOW : end + REFIT], o=1, dist="skewt")
        fitted = model.fit(last_obs=WINDOW, disp="off")
        variance = fitted.forecast(start=WINDOW - 1).variance.to_numpy()[:-1, 0]
        law, mean, shape = model.distribution, fitted.params["mu"], fitted.params.to_numpy()[-2:]
        outcome, sd = own.iloc[WINDOW:], np.sqrt(variance)
        columns = {"return": outcome, "volatility": sd, "ess": np.inf}
        columns["log_score"] = law.loglikelihood(shape, outcome - mean, variance, individual=True)
        columns["pit"] = law.cdf((outcome - mean) / sd, shape)
        for level in LEVELS:
            quantile = law.ppf(1 - level, shape)
            beyond = law.partial_moment(1, quantile, shape) / (1 - level)
            columns |= {("value_at_risk", level): -mean - sd * quantile}
            columns |= {("expected_shortfall", level): -mean - sd * beyond}
        rows.append(pd.DataFrame(columns))
    whole, found = pd.concat(rows), {}
    for level in LEVELS:
        table = whole[["return", "volatility", "log_score", "ess"]].copy()
        for name in ("value_at_risk", "expected_shortfall"):
            table[name] = whole[name, level]
        table["breach"] = table["return"] < -table["value_at_risk"]
        variances = table["volatility"].to_numpy().reshape(-1, 1, 1, 1) ** 2
        found[level] = jaxsv.Backtest(table, whole["pit"], variances, level, pit=whole["pit"])
    return found


def backtests(name: str, y: pd.Series) -> dict[float, jaxsv.Backtest]:
    if name == INCUMBENT:
        return gjr(y)
    settings = {"window": WINDOW, "refit": REFIT, "level": LEVELS, "draws": DRAWS}
    past = jaxsv.backtest(MODELS[name], y, **settings, progress=False)
    return {level: past.at(level) for level in LEVELS}


def run(folder: Path, results: Path, names: list[str]) -> None:
    results.mkdir(exist_ok=True)
    for name in names:
        for (_, ticker), y in series(folder).items():
            if (path := results / f"{name}-{ticker}.pickle").exists():
                continue
            began = time.perf_counter()
            with warnings.catch_warnings(record=True, action="always") as caught:
                pd.to_pickle(backtests(name, y), path)
            notes = {str(own.message)[:90] for own in caught}
            print(name, ticker, f"{time.perf_counter() - began:.0f} s", *notes, flush=True)


def with_error(gaps: list[pd.Series], factor: float) -> str:
    """The mean over series and days. Those of one date move together, and are added first."""
    daily = pd.concat(gaps, axis=1, sort=True).dropna(how="all")
    mean, counts = np.nanmean(daily), daily.count(axis=1)
    scores = ((daily.sum(axis=1) - mean * counts) / counts.mean()).to_numpy()
    error = losses.newey_west_error(scores, losses.memory(DAYS, 1))
    return f"{factor * mean:+.1f} ± {factor * error:.1f}" if np.isfinite(mean) else ""


def row(own: list[dict], rival: list[dict]) -> dict[str, str]:
    pairs, (first, second) = list(zip(own, rival, strict=True)), LEVELS
    scores = [a[first].table["log_score"] - b[first].table["log_score"] for a, b in pairs]
    found = {"Log score": "", "Wins": ""}
    if scores[0].count() and own is not rival:
        found["Log score"] = with_error(scores, 1000)
        found["Wins"] = f"{sum(gaps.sum() > 0 for gaps in scores)} of {len(own)}"
    quantile = [
        sum(past[first].losses().sum()["quantile_loss"] for past in side) for side in (own, rival)
    ]
    found["Quantile loss"] = f"{quantile[0] / quantile[1]:.3f}"
    gaps = [(a[second].losses() - b[second].losses())["fissler_ziegel_loss"] for a, b in pairs]
    found["FZ0 loss"] = with_error(gaps, 100) if own is not rival else ""
    for level in LEVELS:
        breaches = [past[level].table["breach"].dropna() for past in own]
        bands = [stats.binom.interval(0.95, len(one), 1 - level) for one in breaches]
        inside = sum(a <= one.sum() <= b for one, (a, b) in zip(breaches, bands, strict=True))
        found[f"Breaches at {100 * level:g}%"] = f"{pd.concat(breaches).mean():.2%} ({inside})"
    found["Red"] = str(sum((past[first].traffic_light()["zone"] == "red").any() for past in own))
    return found


def report(folder: Path, results: Path) -> None:
    keys = list(series(folder))
    pasts = {
        name: {key: pd.read_pickle(results / f"{name}-{key[1]}.pickle") for key in keys}
        for name in MODELS
        if all((results / f"{name}-{key[1]}.pickle").exists() for key in keys)
    }
    for kind in ("all", *dict.fromkeys(key[0] for key in keys)):
        each = {
            name: [own[key] for key in keys if kind in ("all", key[0])]
            for name, own in pasts.items()
        }
        table = pd.DataFrame({name: row(own, each[INCUMBENT]) for name, own in each.items()}).T
        print(f"\n{kind}\n{table.to_string()}")
    for name, own in pasts.items():
        sizes = pd.concat(past[LEVELS[0]].table["ess"] for past in own.values())
        print(
            f"{name}: median ESS {sizes.median():.0f}, {np.mean(sizes < 25):.1%} of days under 25"
        )


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    folders = Path(sys.argv[1]), Path(sys.argv[2])
    run(*folders, sys.argv[3:]) if sys.argv[3:] else report(*folders)
