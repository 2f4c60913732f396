"""How precise a forecast's risk figures are, and how well a backtest follows a crash.

Usage: risk.py [seeds | crashes ...], from a checkout, whose tests hold the exact filters.
"""

import statistics
import sys
import time
from pathlib import Path

import harness
import numpy as np
import pandas as pd
from arch.data import sp500

import jaxsv
from jaxsv import priors

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import exact_filter

RETURNS = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
SEEDS, MEASURES = 20, ["value_at_risk", "expected_shortfall"]
PLAIN = {"mu": -0.5, "phi": 0.97, "sigma": 0.2}
KNOWN = {
    "plain": ({}, PLAIN),
    "phi 0.995, sigma 0.06": ({}, PLAIN | {"phi": 0.995, "sigma": 0.06}),
    "leverage": ({"leverage": True}, PLAIN | {"rho": -0.8}),
    "leverage, t": ({"leverage": True, "errors": "t"}, PLAIN | {"rho": -0.7, "nu": 8.0}),
    "two components": ({"components": 2}, {"mu": -0.5, "phi": [0.98, 0.6], "sigma": [0.15, 0.35]}),
}


def seeds() -> None:
    """The sd over seeds of the 99% figures, against that of quantiles of the default paths."""
    for model in (
        jaxsv.SV(),
        jaxsv.SV(errors="t"),
        jaxsv.SV(errors="t", leverage=True),
        jaxsv.SV(errors="skew_t"),
        jaxsv.GARCH(),
    ):
        fit = jaxsv.fit(model, RETURNS[-500:], progress=False)
        for horizon in (1, 10):
            rows, seconds, plain = [], [], []
            for seed in range(SEEDS):
                began = time.perf_counter()
                rows.append((forecast := fit.forecast(horizon, seed=seed)).risk(0.99, horizon))
                seconds.append(time.perf_counter() - began)
                plain.append(-np.quantile(forecast.returns.sum(1), 0.01))
            mean, sd = (table := pd.concat(rows)).mean(), table.std()
            print(
                f"{model!r:32}{horizon:3} days: sd of VaR and ES",
                *(f"{sd[name] / mean[name]:.2%}" for name in MEASURES),
                f"(plain VaR {np.std(plain, ddof=1) / np.mean(plain):.1%}), reported error of VaR",
                f"{mean['value_at_risk_error'] / mean['value_at_risk']:.1%},",
                f"{statistics.median(seconds):.2f} s, first {seconds[0]:.1f} s",
                flush=True,
            )


def crashes() -> None:
    """The worst of 40 days around a fall in 2017, with known parameters, over refit = 1 and 40."""
    for name, (options, params) in KNOWN.items():
        model = jaxsv.SV(**options, priors={k: priors.Fixed(v) for k, v in params.items()})
        exact = exact_filter.two_components if model.state_shape else exact_filter.one_state
        for fall in (4, 10, 25):
            y = RETURNS.loc["2016":"2017"].iloc[200:440].copy()
            y.iloc[210] = -fall
            right = exact(y, **params, **({"nodes": 500} if not options else {})).iloc[200:]
            found = pd.concat(
                jaxsv.backtest(model, y, window=200, refit=refit, progress=False).table
                for refit in (1, 40)
            )
            right = pd.concat([right] * 2)
            risk = (found["value_at_risk"] / right["value_at_risk"] - 1).abs().max()
            score = (found["log_score"] - right["log_score"]).abs().max()
            print(f"{name:24}a fall of {fall:2}%: VaR {risk:.2%}, score {score:.2f}", flush=True)


if __name__ == "__main__":
    harness.use_one_core()
    parts = {part.__name__: part for part in (seeds, crashes)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
