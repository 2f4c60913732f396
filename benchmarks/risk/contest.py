"""Stochastic volatility against the incumbents, out of sample, on 34 series.

The design was fixed before any result: each series' last 1,000 days, one day ahead, from a window
of 1,000 days, with a fit every 20. Every fitted model has a constant mean. Each backtest is kept in
build/ as it ends, so a run that is stopped goes on from there, at the same commit.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from arch import arch_model
from scipy import stats

import jaxsv
from benchmarks.tools import data, running
from benchmarks.tools.records import ROOT, Row
from jaxsv.inference.validation import losses

Levels = dict[float, jaxsv.Backtest]

PEERS = ("arch",)
WINDOW, DAYS, REFIT, DRAWS = 1000, 1000, 20, 500
LEVELS = 0.99, 0.975
CURRENCIES = "USD", "JPY", "GBP", "AUD", "CAD"
INCUMBENT = "gjr"
SHARED = {"leverage": True, "constant": True}
MODELS = {
    "normal": ("SV, normal", jaxsv.SV(**SHARED)),
    "t": ("SV, t", jaxsv.SV(**SHARED, errors="t")),
    "skew_t": ("SV, skewed t", jaxsv.SV(**SHARED, errors="skew_t")),
    "johnson": ("SV, Johnson", jaxsv.SV(**SHARED, errors="johnson")),
    INCUMBENT: ("GJR, skewed t", None),
    "ewma": ("EWMA", jaxsv.EWMA()),
    "historical": ("Historical", jaxsv.Historical()),
}


def series() -> dict[tuple[str, str], pd.Series]:
    """Percent returns, by class and name."""
    prices = {("indices", "TOPIX"): data.dated("topix.csv").iloc[:, 0]}
    prices |= {("currencies", name): data.dated("euro_rates.csv")[name] for name in CURRENCIES}
    found = {("indices", name): data.returns(name) for name in ("SP500", "NASDAQ")}
    found |= {key: 100 * np.log(own.dropna()).diff() for key, own in prices.items()}
    found |= {("stocks", name): own for name, own in data.dated("stocks25.csv").items()}
    found["oil", "WTI"] = data.returns("WTI")
    return {key: own.dropna().iloc[-WINDOW - DAYS :] for key, own in found.items()}


def gjr(y: pd.Series, refit: int = REFIT) -> Levels:
    """arch's GJR-GARCH with Hansen's skewed t errors, by maximum likelihood, on the same days."""
    rows = []
    for end in range(WINDOW, len(y), refit):
        model = arch_model(own := y.iloc[end - WINDOW : end + refit], o=1, dist="skewt")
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


def backtests(name: str, y: pd.Series) -> Levels:
    if name == INCUMBENT:
        return gjr(y)
    settings = {"window": WINDOW, "refit": REFIT, "level": LEVELS, "draws": DRAWS}
    past = jaxsv.backtest(MODELS[name][1], y, **settings, progress=False)
    return {level: past.at(level) for level in LEVELS}


def kept(name: str, ticker: str, run: Callable[[], Any]) -> Any:
    path = ROOT / "build" / "contest" / running.commit() / f"{name}-{ticker}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with warnings.catch_warnings(action="ignore", category=jaxsv.ConvergenceWarning):
            pd.to_pickle(run(), scratch := path.with_suffix(".part"))
        scratch.replace(path)
        print(name, ticker, flush=True)
    return pd.read_pickle(path)


def with_error(gaps: list[pd.Series], factor: float, horizon: int = 1) -> str:
    """The mean over series and days. Those of one date move together, and are added first."""
    daily = pd.concat(gaps, axis=1, sort=True).dropna(how="all")
    mean, counts = np.nanmean(daily), daily.count(axis=1)
    scores = ((daily.sum(axis=1) - mean * counts) / counts.mean()).to_numpy()
    error = losses.newey_west_error(scores, losses.memory(DAYS, horizon))
    return f"{factor * mean:+.1f} ± {factor * error:.1f}" if np.isfinite(mean) else ""


def cells(own: list[Levels], rival: list[Levels]) -> dict[str, str]:
    pairs, (first, second) = list(zip(own, rival, strict=True)), LEVELS
    horizon = own[0][first].horizon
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
    found["FZ0 loss"] = with_error(gaps, 100, horizon) if own is not rival else ""
    for level in LEVELS:
        breaches = [past[level].table["breach"].iloc[::horizon].dropna() for past in own]
        bands = [stats.binom.interval(0.95, len(one), 1 - level) for one in breaches]
        inside = sum(a <= one.sum() <= b for one, (a, b) in zip(breaches, bands, strict=True))
        found[f"Breaches at {100 * level:g}%"] = f"{pd.concat(breaches).mean():.2%} ({inside})"
    found["Red"] = str(sum((past[first].traffic_light()["zone"] == "red").any() for past in own))
    return found


def enter(name: str) -> Iterator[Row]:
    every, label = series(), {"Model": MODELS[name][0]}
    pasts = {
        side: {key: kept(side, key[1], partial(backtests, side, y)) for key, y in every.items()}
        for side in (name, INCUMBENT)
    }
    tables = {key[1]: own[LEVELS[0]].table for key, own in pasts[name].items()}
    totals = {k: [own["log_score"].sum(), own["breach"].sum()] for k, own in tables.items()}
    sides = {side: list(own.values()) for side, own in pasts.items()}
    details = {"log score and breaches at 99%": totals}
    yield Row(label | cells(sides[name], sides[INCUMBENT]), "all", details)


CASES = {name: partial(enter, name) for name in MODELS}
