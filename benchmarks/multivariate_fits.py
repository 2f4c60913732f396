"""Whole fits, each in a new process on every core: time, memory, convergence and coverage.

Usage: multivariate_fits.py FOLDER [CASE ...], where FOLDER holds data/djia_returns.csv. To time an
earlier release, put its checkout on PYTHONPATH. A case such as "stocks/3" sets thin=3.
"""

import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import examples
import numpy as np

import jaxsv

SIZES = {f"MESV {assets}": assets for assets in range(2, 11)}
CONSTANT = {f"MSV {assets}": assets for assets in (10, 20, 30)}
CASES = ("example 1", "stocks", "late start", "MESV 5", "MSV 30")


def run(folder: Path, case: str, thin: str | None = None) -> None:
    settings, truth, model = {"thin": int(thin)} if thin else {}, None, jaxsv.MESV()
    if case.startswith("example"):
        number = int(case[-1])
        model = examples.paper_model(number)
        y, truth = examples.simulated(number), examples.truth(number)
    elif case in SIZES:
        y = examples.simulated(1, SIZES[case], 1000)
    elif case in CONSTANT:
        model, y = jaxsv.MSV(), examples.constant_correlations(CONSTANT[case], 1000)
    else:
        y = examples.markets() if case == "markets" else examples.stocks(folder)
        if case == "late start":
            y.iloc[: len(y) // 2, -1] = np.nan
    began = time.perf_counter()
    fit = jaxsv.fit(model, y, progress=False, **settings)
    seconds, summary = time.perf_counter() - began, fit.summary()
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    line = f"{case:10} n {len(y)}, {len(summary)} parameters, {seconds:.0f} s, {gigabytes:.1f} GB, "
    line += f"thin {fit.settings.thin}, least ESS {summary['ess'].min():.0f}, "
    line += f"median inefficiency {summary['inefficiency'].median():.1f}, "
    line += f"worst R-hat {summary['r_hat'].max():.3f}"
    if truth:
        values = np.concatenate([truth[name].ravel() for name in fit.draws])
        line += f", {((summary['2.5%'] < values) & (values < summary['97.5%'])).sum()} covered"
    line += f", acceptance {fit.acceptance['acceptance']:.2f}"
    print(line, flush=True)


if __name__ == "__main__":
    os.environ["JAXSV_CACHE"] = "off"
    warnings.simplefilter("ignore", jaxsv.ConvergenceWarning)
    if len(sys.argv) == 3:
        run(Path(sys.argv[1]), *sys.argv[2].split("/"))
    else:
        for name in sys.argv[2:] or CASES:
            subprocess.run([sys.executable, __file__, sys.argv[1], name], check=True)
