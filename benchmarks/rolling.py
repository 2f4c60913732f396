"""250 daily refits of a 1,000-day window against stochvol's svsample_roll, on one core."""

import time

import harness
import numpy as np
import peers
from arch.data import sp500

import jaxsv

WINDOW, DAYS = 1000, 250
OUR_DRAWS, THEIR_DRAWS = 1000, 6000


if __name__ == "__main__":
    harness.use_one_core()
    y = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))[-WINDOW - DAYS :]
    began = time.perf_counter()
    found = jaxsv.backtest(harness.sp500_model(), y, window=WINDOW, draws=OUR_DRAWS, progress=False)
    seconds, size = time.perf_counter() - began, found.table["ess"].mean()
    print(
        f"jaxsv     {seconds:5.0f} s, mean least ESS {size:.0f}",
        f"log score {found.summary()['log_score']:.2f}",
        flush=True,
    )
    if peers.r_has("stochvol"):
        run = peers.run_r("stochvol_roll.R", y, THEIR_DRAWS, 0, str(DAYS))
        windows = zip(
            *(np.split(run.draws[name], DAYS) for name in ("mu", "phi", "sigma")), strict=True
        )
        theirs = np.mean(
            [min(harness.array_stats.ess(draws[None]) for draws in window) for window in windows]
        )
        score = np.log(run.draws["density"][::THEIR_DRAWS]).sum()
        print(f"stochvol  {run.seconds:5.0f} s, mean least ESS {theirs:.0f}, log score {score:.2f}")
        # Its 1,000 iterations of burn-in need not grow with the effective size.
        scaled = run.seconds * (1000 + THEIR_DRAWS * size / theirs) / (1000 + THEIR_DRAWS)
        print(f"At equal effective size, jaxsv is {scaled / seconds:.1f} times as fast.")
