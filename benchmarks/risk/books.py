"""Models for a book of several assets against DCC, out of sample, on five panels.

The design was fixed before any result. Every entrant has a window of 500 days and a fit every 50,
and forecasts a panel's last 1,000 days, or all that it has. Three books are held: equal weights;
the first half of the assets against the second; and the minimum-variance portfolio of the window's
sample covariance, which is renewed at each fit. Each backtest is kept in build/ as it ends.

One entrant came later, for the two panels whose crises the factor model followed too slowly. Its
priors for φ had the least tail loss of four on ten other stocks in 2017–18.
"""

import contextlib
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import jaxsv
from benchmarks.risk import contest
from benchmarks.risk.contest import LEVELS
from benchmarks.tools import data, mesv_examples
from benchmarks.tools.records import Row
from jaxsv import priors
from jaxsv.inference.engine import Engine
from jaxsv.inference.forecasting import window
from jaxsv.inference.validation import losses

WINDOW, DAYS, REFIT, DRAWS = 500, 1000, 50, 400
HORIZONS, BOOKS = (1, 10), ("long", "hedged", "minimum variance")
PEGGED = ["DKK", "HKD"]
FACTORS = {"3 stocks": 1, "10 stocks": 2, "25 stocks": 4, "21 currencies": 4, "100 stocks": 4}
LABELS = {
    "dcc": "`DCC`",
    "filtered": "filtered historical",
    "own": "SV of the book's returns",
    "plain": "`FactorSV`",
    "full": "`FactorSV`, t, leverage",
    "persistent": "the same, more persistent",
    "mesv": "`MESV`, t",
}
ONLY = {"mesv": ["3 stocks"], "persistent": ["10 stocks", "25 stocks"]}


class Entry(NamedTuple):
    """What is kept of a model's backtests on one panel."""

    tables: dict[tuple[str, int, float], pd.DataFrame]  # by book, horizon and level
    own_least: float  # the yearly volatility of its own minimum-variance portfolio


def panel(name: str) -> pd.DataFrame:
    if name == "100 stocks":  # the file has no dates, and holdings that change need some
        y = pd.read_csv(data.outside("sp500_stocks.csv")).iloc[:, :100]
        y.index = pd.bdate_range("2003-01-02", periods=len(y))
    elif name == "21 currencies":
        y = 100 * np.log(data.dated("euro_rates.csv").drop(columns=PEGGED)).diff()
    elif name == "25 stocks":
        y = data.dated("stocks25.csv")
    elif name == "10 stocks":
        y = data.dated("djia_returns.csv").filter(like="_cc")
    else:
        y = mesv_examples.stocks()
    return y.iloc[-WINDOW - DAYS :]


def least_variance(covariances: np.ndarray) -> np.ndarray:
    weights = np.linalg.solve(covariances, np.ones((*covariances.shape[:-1], 1)))[..., 0]
    return weights / weights.sum(-1, keepdims=True)


def books(y: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each has a row for the eve of each fit."""
    ends, count = np.arange(WINDOW, len(y), REFIT), y.shape[1]
    half = count // 2
    hedged = np.repeat([1 / half, -1 / (count - half)], [half, count - half])
    least = least_variance(np.array([y[end - WINDOW : end].cov() for end in ends]))
    return {
        name: pd.DataFrame(rows + 0 * least, y.index[ends - 1], y.columns)
        for name, rows in zip(BOOKS, (1 / count, hedged, least), strict=True)
    }


@contextlib.contextmanager
def sharing_fits() -> Iterator[None]:
    """The two horizons' backtests have the same windows, which then run only once."""
    run, done = Engine.run, {}

    def remembered(engine: Engine, jobs: Any) -> Iterator[tuple]:
        done.update(run(engine, [job for job in jobs if job.label not in done]))
        for job in jobs:
            if engine.longer:
                engine.longer(job.label, done[job.label])  # which notes its effective sample size
            yield job.label, done[job.label]

    with mock.patch.object(Engine, "run", remembered):
        yield


def backtest(model: Any, y: Any, horizon: int, **more: Any) -> jaxsv.Backtest:
    settings = {"window": WINDOW, "refit": REFIT, "level": LEVELS, "draws": DRAWS} | more
    with warnings.catch_warnings(action="ignore"), mock.patch.object(window, "MORE_PATHS", 1):
        return jaxsv.backtest(model, y, horizon=horizon, **settings, progress=False)


def of_assets(model: Any, y: pd.DataFrame) -> Entry:
    with sharing_fits():
        pasts = {days: backtest(model, y, days, weights=books(y)) for days in HORIZONS}
    tables = {
        (book, days, level): pasts[days].at(level, book).table
        for book in BOOKS
        for days in HORIZONS
        for level in LEVELS
    }
    outcomes = np.sum(least_variance(pasts[1].covariance[:, 0]) * y[WINDOW:].to_numpy(), axis=1)
    return Entry(tables, outcomes.std() * 252**0.5)


def of_own_returns(y: pd.DataFrame) -> Entry:
    """Each fit sees the returns that the book of that day would have had."""
    model, parts = jaxsv.SV(leverage=True, errors="johnson", constant=True), {}
    for book, held in books(y).items():
        for end, weights in zip(range(WINDOW, len(y), REFIT), held.to_numpy(), strict=True):
            for days in HORIZONS:
                own = y[end - WINDOW : end + REFIT + days - 1] @ weights
                past = backtest(model, own, days, refit=REFIT + days - 1)
                for level in LEVELS:
                    table = past.at(level).table[:REFIT].assign(log_score=np.nan)
                    parts.setdefault((book, days, level), []).append(table)
    return Entry({key: pd.concat(own) for key, own in parts.items()}, np.nan)


def entry(name: str, entrant: str) -> Entry:
    factors, assets = FACTORS[name], int(name.split()[0])
    phi = priors.SignedBeta(*np.repeat([[100.0, 150], [3, 2]], [assets, factors], axis=1))
    full = partial(jaxsv.FactorSV, factors=factors, leverage=True, errors="t")
    models = {
        "dcc": jaxsv.DCC(),
        "filtered": jaxsv.Historical(filtered=True),
        "plain": jaxsv.FactorSV(factors=factors),
        "full": full(),
        "persistent": full(assets=assets, priors={"phi": phi}),
        "mesv": jaxsv.MESV(errors="t"),
    }
    run = of_own_returns if entrant == "own" else partial(of_assets, models[entrant])
    return contest.kept(f"books-{entrant}", name, lambda: run(panel(name)))


def with_error(gaps: pd.Series, factor: float, horizon: int, digits: int) -> str:
    if not len(gaps := gaps.dropna()) or not gaps.any():
        return ""
    error = losses.newey_west_error(gaps.to_numpy(), max(REFIT, 2 * horizon))
    return f"{factor * gaps.mean():+.{digits}f} ± {factor * error:.{digits}f}"


def tail_cells(pairs: list[tuple[Entry, Entry]], held: tuple[str, ...]) -> dict[str, str]:
    """Over these books, of each pair of an entrant and DCC."""
    cells = {}
    for days in HORIZONS:

        def judged(level: float, column: str, side: int, days: int = days) -> pd.DataFrame:
            tables = (pair[side].tables[book, days, level] for pair in pairs for book in held)
            pasts = [jaxsv.Backtest.from_table(table, level, days) for table in tables]
            found = [past.losses().join(past.table["breach"])[column] for past in pasts]
            return pd.concat(found, axis=1, sort=True).astype(float)

        gaps = np.subtract(*(judged(LEVELS[1], "fissler_ziegel_loss", side) for side in (0, 1)))
        ratios = np.divide(*(judged(LEVELS[0], "quantile_loss", side).mean() for side in (0, 1)))
        daily = gaps.sum(axis=1, min_count=1) / gaps.count(axis=1).mean()
        span = "1 day" if days == 1 else f"{days} days"
        cells[f"FZ0 loss, {span}"] = with_error(daily, 100, days, 1)
        cells[f"Quantile loss, {span}"] = f"{ratios.mean():.2f}"
        cells[f"Breaches, {span}"] = f"{np.nanmean(judged(LEVELS[0], 'breach', 0)):.1%}"
    return cells


def enter(name: str, entrant: str) -> Iterator[Row]:
    own, rival = entry(name, entrant), entry(name, "dcc")
    table, theirs = (side.tables["long", 1, LEVELS[0]] for side in (own, rival))
    cells = {"Panel": name * (entrant == "dcc"), "Model": LABELS[entrant]}
    cells["Log score"] = with_error(table["log_score"] - theirs["log_score"], 1, 1, 2)
    cells["Least volatility"] = f"{own.own_least:.2f}%" * bool(np.isfinite(own.own_least))
    sizes = pd.concat([each["ess"] for each in own.tables.values()])
    details = {"least ESS": sizes.min(), "share of days under 100": np.mean(sizes < 100)}
    details["by book"] = {book: tail_cells([(own, rival)], (book,)) for book in BOOKS}
    yield Row(cells | tail_cells([(own, rival)], BOOKS), details=details)


def by_book() -> Iterator[Row]:
    """Over all but the three stocks, which are among the ten."""
    for book in BOOKS:
        for entrant in ("dcc", "own", "plain"):
            pairs = [(entry(name, entrant), entry(name, "dcc")) for name in list(FACTORS)[1:]]
            label = {"Book": book * (entrant == "dcc"), "Model": LABELS[entrant]}
            yield Row(label | tail_cells(pairs, (book,)), "held")


CASES = {
    f"{name}, {entrant}": partial(enter, name, entrant)
    for name in FACTORS
    for entrant in LABELS
    if name in ONLY.get(entrant, FACTORS)
} | {"by book": by_book}
