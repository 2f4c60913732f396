"""Whole fits, each in a new process on every core: time, memory, convergence and coverage.

Usage: multivariate_fits.py FOLDER [CASE ...], where FOLDER holds data/djia_returns.csv.
"""

import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import examples
import numpy as np

import jaxsv

SIZES = {f"p={assets}": assets for assets in (2, 3, 5, 10)}
CASES = ("example 1", "example 2", "stocks", "markets", *SIZES)
SHORT = {"chains": 2, "warmup": 100, "draws": 100}  # enough to time an iteration


def run(folder: Path, case: str) -> None:
    settings, truth, model = {}, None, jaxsv.MESV()
    if case.startswith("example"):
        number = int(case[-1])
        model = examples.paper_model(number)
        y = examples.simulated(number)
        truth = examples.truth(number)
    elif case in SIZES:
        y, settings = examples.simulated(1, SIZES[case], 1000), SHORT
    else:
        y = examples.stocks(folder) if case == "stocks" else examples.markets()
    began = time.perf_counter()
    fit = jaxsv.fit(model, y, progress=False, **settings)
    seconds, summary = time.perf_counter() - began, fit.summary()
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    line = f"{case:10} n {len(y)}, {len(summary)} parameters, {seconds:.0f} s, {gigabytes:.1f} GB, "
    line += f"least ESS {summary['ess'].min():.0f}, "
    line += f"median inefficiency {summary['inefficiency'].median():.1f}, "
    line += f"worst R-hat {summary['r_hat'].max():.3f}"
    if truth:
        values = np.concatenate([truth[name].ravel() for name in fit.draws])
        line += f", {((summary['2.5%'] < values) & (values < summary['97.5%'])).sum()} covered"
    print(line, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxsv.ConvergenceWarning)
    if len(sys.argv) == 3:
        run(Path(sys.argv[1]), sys.argv[2])
    else:
        for name in sys.argv[2:] or CASES:
            subprocess.run([sys.executable, __file__, sys.argv[1], name], check=True)
