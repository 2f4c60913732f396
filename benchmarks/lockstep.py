"""64 chains in lockstep against one long chain, in effective draws a second on one core.

Usage: lockstep.py [MODEL ...]. Each time is that of a whole call of `fit`, once it has compiled.
"""

import statistics
import sys
import time

import harness
import numpy as np
from arch.data import nasdaq, sp500, wti

import jaxsv

MODELS = {
    "plain": {},
    "leverage": {"leverage": True},
    "t": {"errors": "t"},
    "t-leverage": {"errors": "t", "leverage": True},
}
POOLED = {"chains": 64, "draws": 1000, "pooled": True}
ENTRANTS = {
    "one chain": {"chains": 1, "draws": 16_000},
    "float64": POOLED,
    "float32": POOLED | {"dtype": "float32"},
}


def five_series() -> list[np.ndarray]:
    """1,000 days each: the S&P 500's first and last, two of the NASDAQ, and the last of oil."""
    prices = sp500.load()["Adj Close"], nasdaq.load()["Adj Close"], wti.load()["DCOILWTICO"]
    spx, ndx, oil = (100 * np.diff(np.log(own.dropna().to_numpy())) for own in prices)
    return [
        y - y.mean() for y in (spx[:1000], spx[-1000:], ndx[2000:3000], ndx[-1000:], oil[-1000:])
    ]


def measure(model: jaxsv.SV, y: np.ndarray, settings: dict) -> harness.Speed:
    began = time.perf_counter()
    fit = jaxsv.fit(model, y, **settings, progress=False)
    seconds = time.perf_counter() - began
    if not fit.converged:
        sys.exit(f"No ratio is drawn from a run that has not converged: {fit.problems}")
    return harness.Speed(1e6 * seconds / fit.draws["phi"].size, fit.summary()["inefficiency"].max())


def race(name: str) -> None:
    model, series = jaxsv.SV(**MODELS[name]), five_series()
    for settings in ENTRANTS.values():  # it compiles
        jaxsv.fit(model, series[0], **settings | {"draws": 4000 // settings["chains"]})
    rounds = [{k: measure(model, y, own) for k, own in ENTRANTS.items()} for y in series]
    for entrant in ENTRANTS:
        each, worst = (statistics.median(own[entrant][i] for own in rounds) for i in (0, 1))
        ratios = sorted(own[entrant].rate / own["one chain"].rate for own in rounds)
        print(
            f"{name:12}{entrant:10}{each:6.0f} µs, inefficiency {worst:.2f}, "
            f"{ratios[2]:.2f}× ({ratios[0]:.2f} to {ratios[-1]:.2f})",
            flush=True,
        )


if __name__ == "__main__":
    harness.use_one_core()
    for chosen in sys.argv[1:] or MODELS:
        race(chosen)
