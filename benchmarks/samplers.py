"""The published samplers, and t errors, against stochvol and ASV on the S&P 500.

Usage: samplers.py [RACE ...]
"""

import sys
from collections.abc import Callable
from functools import partial

import harness
import peers

import jaxsv
from jaxsv import priors

ROUNDS = 3
Y = harness.sp500()


def ours(model: jaxsv.SV, sampler: str, draws: int) -> dict[str, Callable]:
    return {f"jaxsv, {sampler}": partial(harness.run_jaxsv, model, Y, draws, sampler=sampler)}


def in_r(package: str, draws: int, *options: str) -> dict[str, Callable]:
    name = package + ", corrected" * ("corrected" in options)
    script = f"{package.lower()}.R"
    return (
        {name: lambda seed: peers.run_r(script, Y, draws, seed, *options)}
        if peers.r_has(package)
        else {}
    )


def main() -> None:
    plain, leverage = harness.sp500_model(), harness.sp500_model(leverage=True)
    like_asv = jaxsv.SV(
        leverage=True, priors={**leverage.priors, "sigma": priors.RootInverseGamma(2.5, 0.025)}
    )
    heavy, both = (harness.sp500_model(errors="t", leverage=on) for on in (False, True))
    races = {
        "SV": ours(plain, "asis", 40_000) | in_r("stochvol", 40_000),
        "Leverage": ours(leverage, "mixture", 8000)
        | in_r("stochvol", 25_000, "leverage", "corrected"),
        "Leverage, ASV's prior for σ": ours(like_asv, "mixture", 8000) | in_r("ASV", 2500),
        "t errors": ours(heavy, "auto", 8000) | in_r("stochvol", 100_000, "t"),
        "t errors and leverage": ours(both, "auto", 8000)
        | in_r("stochvol", 90_000, "t", "leverage"),
    }
    for title in sys.argv[1:] or races:
        harness.print_speeds(title, harness.race(races[title], ROUNDS))


if __name__ == "__main__":
    harness.use_one_core()
    main()
