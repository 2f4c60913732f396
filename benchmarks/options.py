"""The default sampler's worst inefficiency for each model option, without and with leverage.

Usage: options.py FOLDER, where FOLDER/data holds the excess holding yields.
"""

import sys
from pathlib import Path

import harness
import jax
from reference import load_series

import jaxsv

OPTIONS = [
    ("sp500", {"errors": "t"}),
    ("sp500", {"errors": "lognormal"}),
    ("ehy_dgs", {"in_mean": "sd"}),
    ("ehy_aaa", {"in_mean": "sd"}),
    ("ehy_dgs", {"in_mean": "variance"}),
    ("ehy_dgs", {"in_mean": "log_variance"}),
    ("sp500", {"state_dependent": True}),
    ("sp500", {"constant": True, "ar": 2}),
    ("sp500", {"components": 2}),
]

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for name, options in OPTIONS:
        y, worst = load_series(Path(sys.argv[1]), name), []
        for leverage in (False, True):
            model = harness.sp500_model(**options, leverage=leverage)
            draws = 2_000_000 // len(y)
            worst.append(
                jaxsv.fit(model, y, draws=draws, progress=False).summary()["inefficiency"].max()
            )
        print(f"{name:9}{options!s:32}{worst[0]:6.1f}{worst[1]:6.1f}", flush=True)
        jax.clear_caches()
