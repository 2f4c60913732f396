"""How precise a forecast's risk figures are, and how well a backtest follows a crash."""

import statistics
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

import jaxsv
from benchmarks.tools import data
from benchmarks.tools.records import Row
from jaxsv import priors
from tests import exact_filter

RETURNS = data.returns("SP500")
SEEDS, MEASURES = 20, ["value_at_risk", "expected_shortfall"]
MODELS = {
    "`SV()`": jaxsv.SV(),
    "recommended, from closes": jaxsv.SV(leverage=True, errors="johnson", constant=True),
}
PLAIN = {"mu": -0.5, "phi": 0.97, "sigma": 0.2}
KNOWN = {
    "φ = 0.97, σ = 0.2": ({}, PLAIN),
    "φ = 0.995, σ = 0.06": ({}, PLAIN | {"phi": 0.995, "sigma": 0.06}),
    "leverage": ({"leverage": True}, PLAIN | {"rho": -0.8}),
    "t errors and leverage": ({"leverage": True, "errors": "t"}, PLAIN | {"rho": -0.7, "nu": 8.0}),
    "two components": ({"components": 2}, {"mu": -0.5, "phi": [0.98, 0.6], "sigma": [0.15, 0.35]}),
}


def seeds() -> Iterator[Row]:
    """The sd over seeds of the 99% figures, against that of quantiles of the default paths."""
    for name, model in MODELS.items():
        fit = jaxsv.fit(model, RETURNS[-500:], progress=False)
        for horizon in (1, 10):
            rows, seconds, plain = [], [], []
            for seed in range(SEEDS):
                began = time.perf_counter()
                rows.append((forecast := fit.forecast(horizon, seed=seed)).risk(0.99, horizon))
                seconds.append(time.perf_counter() - began)
                plain.append(-np.quantile(forecast.returns.sum(1), 0.01))
            mean, sd = (table := pd.concat(rows)).mean(), table.std()
            yield Row(
                {
                    "Model": name if horizon == 1 else "",
                    "Days": str(horizon),
                    "Sd of VaR": f"{sd[MEASURES[0]] / mean[MEASURES[0]]:.2%}",
                    "Sd of ES": f"{sd[MEASURES[1]] / mean[MEASURES[1]]:.2%}",
                    "Sd of a plain quantile": f"{np.std(plain, ddof=1) / np.mean(plain):.1%}",
                    "Reported error": f"{mean['value_at_risk_error'] / mean[MEASURES[0]]:.1%}",
                    "Seconds": f"{statistics.median(seconds):.2f}",
                    "With compilation": f"{seconds[0]:.1f}",
                }
            )


def crashes() -> Iterator[Row]:
    """The worst of 40 days around a fall in 2017, with known parameters, over refit = 1 and 40."""
    for name, (options, params) in KNOWN.items():
        model = jaxsv.SV(**options, priors={k: priors.Fixed(v) for k, v in params.items()})
        exact = exact_filter.two_components if model.state_shape else exact_filter.one_state
        risks, scores = [], []
        for fall in (4, 10, 25):
            y = RETURNS.loc["2016":"2017"].iloc[200:440].copy()
            y.iloc[210] = -fall
            right = exact(y, **params, **({"nodes": 500} if not options else {})).iloc[200:]
            found = pd.concat(
                jaxsv.backtest(model, y, window=200, refit=refit, progress=False).table
                for refit in (1, 40)
            )
            right = pd.concat([right] * 2)
            risks.append((found["value_at_risk"] / right["value_at_risk"] - 1).abs().max())
            scores.append((found["log_score"] - right["log_score"]).abs().max())
        cells = {"Model": name, "VaR": f"{max(risks):.2%}", "Log score": f"{max(scores):.2f}"}
        yield Row(cells, "crashes")


CASES = {part.__name__: part for part in (seeds, crashes)}
