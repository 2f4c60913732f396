"""Effective draws a second on the S&P 500, against stochvol and NumPyro."""

from functools import partial

import harness
import numpy as np
import peers

ROUNDS = 3


def warm(y: np.ndarray, leverage: bool) -> None:
    model, options = harness.sp500_model(leverage=leverage), ["leverage"] * leverage
    entrants = {"jaxsv": partial(harness.run_jaxsv, model, y, 30_000)}
    if peers.r_has("stochvol"):
        entrants["stochvol"] = lambda seed: peers.run_r("stochvol.R", y, 30_000, seed, *options)
    for form in ("shocks", "innovations") if leverage else (None,):
        name = f"NumPyro NUTS, {form}" if form else "NumPyro NUTS"
        entrants[name] = partial(peers.run_numpyro, y, form, 5000 if form == "shocks" else 2000)
    speeds = harness.race(entrants, ROUNDS)
    harness.print_speeds("SV with leverage" if leverage else "SV", speeds)


if __name__ == "__main__":
    harness.use_one_core()
    series = harness.sp500()
    warm(series, leverage=False)
    warm(series, leverage=True)
