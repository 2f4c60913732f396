"""Check particle likelihoods and the evidence against a file of exact answers.

Usage: evidence.py FOLDER [CASE ...], where FOLDER holds reference.json and data/.
"""

import json
import sys
from functools import partial
from pathlib import Path

import jax
import numpy as np
import reference

import jaxsv
from jaxsv.inference.estimates import log_mean

REPLICATES = 10
SEEDS = 6  # for the spread of the evidence, in the cases below
REPEATED = (3, 6)


def check(folder: Path, number: int, case: dict) -> bool:
    model = reference.make_model(case)
    y = reference.load_series(folder, case["series"])
    at, exact = case["log_likelihood"]["at"], case["log_likelihood"]["value"]
    gap = float(jaxsv.log_likelihood(model, at, y)) - exact
    agrees, cells = abs(gap) < 1e-4, [f"grid {gap:+.0e}"]
    for method in ("bootstrap", "auxiliary", "guided"):
        estimate = partial(jaxsv.log_likelihood, model, at, y, method=method)
        found = log_mean(np.array([estimate(key=jax.random.key(k)) for k in range(REPLICATES)]))
        agrees &= abs(found.value - exact) < 4 * found.error
        cells.append(f"{method} {found.value - exact:+.2f} ({found.error:.2f})")
    fits = [
        jaxsv.fit(model, y, seed=seed, progress=False)
        for seed in range(SEEDS if number in REPEATED else 1)
    ]
    for method in ("importance", "chib"):
        values, errors = np.array(
            [fit.log_evidence(method, seed=k) for k, fit in enumerate(fits)]
        ).T
        gap = values[0] - case["log_evidence"]
        agrees &= abs(gap) < max(0.1, 3 * np.hypot(errors[0], case["log_evidence_error"]))
        spread = (
            f", spread {values.std(ddof=1):.3f} for {errors.mean():.3f}" if len(fits) > 1 else ""
        )
        cells.append(f"{method} {gap:+.3f} ({errors[0]:.3f}{spread})")
    print(number, "ok " if agrees else "OFF", case["series"], " | ".join(cells), flush=True)
    jax.clear_caches()
    return bool(agrees)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    jax.config.update("jax_enable_x64", True)
    print("Each estimate less the exact value, with its standard error.")
    cases = json.loads(Path(sys.argv[1], "reference.json").read_text())
    chosen = map(int, sys.argv[2:]) if sys.argv[2:] else range(len(cases))
    results = [check(Path(sys.argv[1]), number, cases[number]) for number in chosen]
    sys.exit(0 if all(results) else 1)
