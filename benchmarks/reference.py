"""Check likelihoods and posteriors against a file of exact answers.

Usage: reference.py FOLDER [SAMPLER ...] [--float32] [--pooled], where FOLDER holds
reference.json and data/. With --pooled, the same number of draws comes from 64 chains in lockstep.
"""

import json
import sys
import warnings
from pathlib import Path

import harness
import jax
import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import jaxsv
from jaxsv.samplers.choice import BY_NAME

# For each of two chains. The slower a sampler mixes, the more it needs to estimate its own error.
DRAWS = {
    "asis": 30_000,
    "centered": 60_000,
    "noncentered": 100_000,
    "block": 25_000,
    "single_move": 80_000,
}


def load_series(folder: Path, name: str) -> np.ndarray:
    if name.startswith("sp500"):
        y = harness.sp500()
        if name == "sp500_gaps":
            y[[0, 1, 2, *range(500, 520), 999]] = np.nan
        return y
    table = pd.read_csv(folder / "data" / f"{name}.csv")
    return np.array(table["ret_pct"] - table["ret_pct"].mean() if name == "pound" else table["y"])


def make_model(case: dict) -> jaxsv.SV:
    chosen = {name: getattr(jaxsv.priors, p[0])(*p[1:]) for name, p in case["priors"].items()}
    return jaxsv.SV(**case["model"], priors=chosen)


def check_posterior(case: dict, fit: jaxsv.Fit) -> bool:
    """Means within 4 combined errors and, for the default sampler, sds within 10%."""
    agrees, cells, slow = True, [], fit.settings.sampler.name != "whitened"
    for name, exact in case["posterior"].items():
        draws = fit.draws[name]
        error = np.hypot(exact["mean_error"], array_stats.mcse(draws, method="mean"))
        gap, ratio = draws.mean() - exact["mean"], draws.std() / exact["sd"]
        if name == "mu" and not case["series"].startswith("sp500"):  # very heavy tails
            agrees &= abs(gap) < max(0.2 * exact["sd"], 4 * error)
        else:
            agrees &= abs(gap) < 4 * error and (
                slow or abs(ratio - 1) < (0.3 if name == "nu" else 0.1)
            )
        cells.append(f"{name} {gap / error:+.1f} {ratio:.2f}")
    worst = fit.summary()["inefficiency"].max()
    name = fit.settings.sampler.name
    print(
        f"  {name:12}{'ok ' if agrees else 'OFF'} inefficiency {worst:6.1f} |",
        " | ".join(cells),
        flush=True,
    )
    return bool(agrees)


def main(folder: Path, samplers: list[str], dtype: str, pooled: bool) -> bool:
    print("For each parameter: the mean's gap in combined errors, and the ratio of the sds.")
    agrees = True
    for case in json.loads((folder / "reference.json").read_text()):
        model = make_model(case)
        y = load_series(folder, case["series"])
        exact = case["log_likelihood"]
        gap = float(jaxsv.log_likelihood(model, exact["at"], y)) - exact["value"]
        print(f"{case['series']} {case['model']}: log-likelihood off by {gap:.1e}", flush=True)
        agrees &= abs(gap) < 1e-4
        for sampler in (name for name in samplers if not BY_NAME[name].obstacle(model)):
            draws = DRAWS.get(sampler, 10_000)
            settings = {"chains": 2, "draws": draws, "dtype": dtype, "progress": False}
            settings |= {"chains": 64, "draws": draws // 32, "pooled": True} if pooled else {}
            fit = jaxsv.fit(model, y, sampler=sampler, **settings)
            agrees &= check_posterior(case, fit)
        jax.clear_caches()
    return agrees


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jaxsv.ConvergenceWarning)  # the errors allow for slow mixing
    chosen = [word for word in sys.argv[2:] if not word.startswith("--")] or ["auto"]
    precision = "float32" if "--float32" in sys.argv else "float64"
    sys.exit(0 if main(Path(sys.argv[1]), chosen, precision, "--pooled" in sys.argv) else 1)
