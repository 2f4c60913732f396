"""Effective draws a second on the S&P 500, in turns with an earlier release.

Usage: against_release.py CHECKOUT [CASE ...]
"""

import os
import pickle
import subprocess
import sys
from functools import partial

import harness

ROUNDS = 3
CASES = {
    "SV": ({}, 30_000),
    "leverage": ({"leverage": True}, 30_000),
    "log-normal and leverage": ({"leverage": True, "errors": "lognormal"}, 5000),
    "two components and leverage": ({"leverage": True, "components": 2}, 8000),
}


def run(case: str, seed: int) -> harness.Run:
    options, draws = CASES[case]
    return harness.run_jaxsv(harness.sp500_model(**options), harness.sp500(), draws, seed)


def run_in(checkout: str, case: str, seed: int) -> harness.Run:
    script = (
        "import jax, pickle, sys, against_release; jax.config.update('jax_enable_x64', True);"
        f"pickle.dump(jax.device_get(against_release.run({case!r}, {seed})), sys.stdout.buffer)"
    )
    paths = {"PYTHONPATH": os.pathsep.join([checkout, os.path.dirname(__file__)])}
    command = [sys.executable, "-P", "-c", script]
    return pickle.loads(subprocess.check_output(command, env=os.environ | paths))


if __name__ == "__main__":
    harness.use_one_core()
    for name in sys.argv[2:] or CASES:
        entrants = {"jaxsv": partial(run, name), "the release": partial(run_in, sys.argv[1], name)}
        harness.print_speeds(name, harness.race(entrants, ROUNDS))
