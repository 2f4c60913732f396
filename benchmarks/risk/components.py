"""One component against two, on the series and days of `range_contest`.

A backtest of two components takes a quarter of an hour a series. So both are taken at their
posterior modes under Laplace's approximation, found every 250 days, and run through
`filter_states`. The variance ahead is that of a log-normal with the state's moments.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxsv
from benchmarks.risk import contest
from benchmarks.risk.contest import WINDOW
from benchmarks.risk.horizons import VARIANCE_DAYS, summed
from benchmarks.risk.range_contest import JOHNSON, files, returns
from benchmarks.tools.records import Row
from jaxsv.inference.validation import losses

REFIT, RUN_IN = 250, 250
MEASURES = {"with the range": "range", "closes alone": False}


@jax.jit
def follow(model: jaxsv.SV, params: dict, y: jax.Array, ranges: jax.Array) -> tuple:
    """Each day's log score of its return alone, and the variances that were forecast from it on."""
    phi, sigma, rho = (jnp.atleast_1d(params[name]) for name in ("phi", "sigma", "rho"))
    shocks = jnp.outer(sigma * rho, sigma * rho) + jnp.diag(sigma**2 * (1 - rho**2))
    powers = phi ** jnp.arange(VARIANCE_DAYS[-1])[:, None]
    pairs = powers[:, None] * powers[..., None]
    added = shocks * (1 - pairs) / (1 - jnp.outer(phi, phi))

    def run(y: jax.Array, ranges: jax.Array, state: object = None) -> object:
        realized = ranges if model.has_realized else None
        return jaxsv.filter_states(model, params, y, realized=realized, state=state)

    def step(state: object, day: jax.Array) -> tuple:
        ahead, alone = (run(own, np.nan * day[1:], state) for own in (np.nan * day[:1], day[:1]))
        gap = ahead.mean.ravel().at[0].add(-params["mu"])
        spread = (pairs * ahead.covariance[0] + added).sum((1, 2))
        variances = jnp.exp(params["mu"] + powers @ gap + spread / 2)
        return run(day[:1], day[1:], state).state, (alone.log_likelihood, variances)

    days = jnp.column_stack([y, ranges])[RUN_IN:]
    return jax.lax.scan(step, run(y[:RUN_IN], ranges[:RUN_IN]).state, days)[1]


def forecasts(model: jaxsv.SV, path: Path) -> pd.DataFrame:
    y, parts = returns(path), []
    ranges = jaxsv.read_ranges(path, splits=False).reindex(y.index)
    for end in range(WINDOW, len(y), REFIT):
        realized = ranges if model.has_realized else None
        past = y.iloc[end - WINDOW : end]
        best = jaxsv.posterior_mode(model, past, realized=realized, method="laplace")
        days = y.index[end - RUN_IN : end + REFIT]
        given = (
            np.pad(own[days].to_numpy(), (0, RUN_IN + REFIT - len(days)), constant_values=np.nan)
            for own in (y, ranges)
        )
        parts.append(
            np.column_stack([*follow(model, best.params, *given), [best.converged] * REFIT])
        )
    rows = np.concatenate(parts)[: len(y) - WINDOW]
    table = pd.DataFrame({"log_score": rows[:, 0], "converged": rows[:, -1]}, y.index[WINDOW:])
    for count in VARIANCE_DAYS:
        actual = summed(y**2, count).to_numpy()
        table[count] = losses.qlike_loss(actual, rows[:, 1 : 1 + count].sum(1))
    return table


def compare(name: str) -> Iterator[Row]:
    def each(count: int) -> list[pd.DataFrame]:
        model = jaxsv.SV(leverage=True, components=count, realized=MEASURES[name], **JOHNSON)
        return [
            contest.kept(f"{name}-{count}", p.stem, partial(forecasts, model, p)) for p in files()
        ]

    pairs = list(zip(each(1), each(2), strict=True))
    both = [
        (one["converged"] * two["converged"] == 1) & (one + two)["log_score"].notna()
        for one, two in pairs
    ]
    pairs = [(one[k], two[k]) for (one, two), k in zip(pairs, both, strict=True) if k.any()]
    gaps = [two["log_score"] - one["log_score"] for one, two in pairs]
    cells = {"Two components less one": name, "Log score": contest.with_error(gaps, 1000)}
    cells["Wins"] = f"{sum(own.sum() > 0 for own in gaps)} of {len(gaps)}"
    for count in VARIANCE_DAYS:
        one, two = (sum(pair[side][count].mean() for pair in pairs) for side in (0, 1))
        cells[f"QLIKE at {count} days"] = f"{two / one:.3f}"
    yield Row(cells | {"Days with both modes found": f"{pd.concat(both).mean():.0%}"})


CASES = {name: partial(compare, name) for name in MEASURES}
