"""The time that a user waits: whole processes against stochvol's, and refits within one.

Give it a checkout of an earlier release to race that too, with empty caches.
"""

import argparse
import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import harness
import jax
import numpy as np
import peers
import psutil
from arch.data import nasdaq, sp500

import jaxsv
from jaxsv import priors
from jaxsv.runtime import programs

ROUNDS = 5
MODELS = {
    "SV": ("", "svsample"),
    "leverage": ("leverage=True", "svlsample"),
    "t": ("errors='t'", "svtsample"),
    "t and leverage": ("errors='t', leverage=True", "svtlsample"),
}
HEADINGS = ("warm", "stochvol", "ratio", "first", "release", "speed-up")
OURS = "import numpy, jaxsv; print(jaxsv.fit(jaxsv.SV({}), numpy.loadtxt('y.txt')))"
THEIRS = "print(summary(stochvol::{}(scan('y.txt'), quiet = TRUE), showlatent = FALSE))"
CHECKOUT = Path(jaxsv.__file__).parents[1]
RETURNS = 100 * np.diff(np.log([data.load()["Adj Close"] for data in (sp500, nasdaq)])).T
RETURNS -= RETURNS.mean(0)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def process(command: list[str], folder: str, days: int, **settings: object) -> float:
    """The seconds until it has exited."""
    np.savetxt(Path(folder, "y.txt"), RETURNS[-1010:, 0][:days])
    environment = os.environ | {name: str(value) for name, value in settings.items()}
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return time.perf_counter() - start


def processes(options: argparse.Namespace) -> None:
    """Each round has a series one day longer than any before it."""
    for tree in filter(None, (CHECKOUT, options.release)):  # as an installation would
        compileall.compile_dir(tree / "jaxsv", quiet=1)
    print(f"{'Median seconds':16}", *(f"{heading:>9}" for heading in HEADINGS))
    for name in options.models:
        ours = [sys.executable, "-u", "-c", OURS.format(MODELS[name][0])]
        theirs = ["Rscript", "-e", THEIRS.format(MODELS[name][1])]
        with tempfile.TemporaryDirectory() as folder:
            run, rows = partial(process, folder=folder, PYTHONPATH=CHECKOUT), []
            for days in range(1000, 1000 + ROUNDS):
                first = run(ours, days=days, JAXSV_CACHE=Path(folder, str(days)))
                old = (
                    run(ours, days=days, PYTHONPATH=options.release) if options.release else np.nan
                )
                warm = run(ours, days=days + 1, JAXSV_CACHE=Path(folder, str(days)))
                peer = run(theirs, days=days + 1) if peers.r_has("stochvol") else np.nan
                rows.append((warm, peer, first, old))
        warm, peer, first, old = np.median(rows, axis=0)
        figures = warm, peer, warm / peer, first, old, old / first
        print(f"{name:16}", *(f"{figure:9.2f}" for figure in figures), flush=True)


def refits(_: argparse.Namespace) -> None:
    """Each change follows a fit, and is timed against that fit's repeat."""
    rng, y, model = np.random.default_rng(0), RETURNS[:, 0], jaxsv.SV(leverage=True)
    ratios: dict[str, list[float]] = {"A length within 5%": [], "New numbers in a prior": []}
    for days in np.exp(rng.uniform(np.log(250), np.log(4000), 40)).astype(int):
        programs.forget()
        jaxsv.fit(model, y[-days:])
        again = seconds(partial(jaxsv.fit, model, y[-days:]))
        near = y[-round(days * rng.uniform(0.95, 1.05)) :]
        other = jaxsv.SV(leverage=True, priors={"phi": priors.SignedBeta(rng.uniform(3, 30), 1.5)})
        for own, change in zip(ratios.values(), ((model, near), (other, y[-days:])), strict=True):
            own.append(seconds(partial(jaxsv.fit, *change)) / again)
    for name, own in ratios.items():
        within = f"{np.sum(np.array(own) <= 1.5)} of {len(own)} within 1.5 times a repeat"
        print(f"{name}: {within}, median {statistics.median(own):.2f}", flush=True)


def updates(_: argparse.Namespace) -> None:
    """Day after day, each from the last update, in turns with a whole fit of the same days."""
    for model, y, rounds in (
        (jaxsv.SV(leverage=True), RETURNS[-1020:, 0], 15),
        (jaxsv.MESV(), RETURNS[-1020:], ROUNDS),
    ):
        fits, rows = [jaxsv.fit(model, y[:999], draws=1000).update(y[999:1000])], []
        for day in range(1000, 1000 + rounds):
            start = time.perf_counter()
            fits = [fits[0].update(y[day : day + 1])]
            middle = time.perf_counter()
            fits.append(jaxsv.fit(model, y[: day + 1], draws=1000, seed=day))
            times = middle - start, time.perf_counter() - middle
            rows.append([*times, *(fit.summary()["ess"].min() for fit in fits)])
        update, whole, ours, theirs = np.median(rows, axis=0)
        print(
            f"{model}: an update takes {update:.2f} s for a least ESS of {ours:.0f}, and a fit "
            f"{whole:.2f} s for {theirs:.0f}. The ratio is {update / whole:.2f}, and "
            f"{update / ours / (whole / theirs):.2f} at the same size.",
            flush=True,
        )


def memory(_: argparse.Namespace) -> None:
    own = psutil.Process()
    for count, days in enumerate(np.random.default_rng(0).permutation(range(200, 2200, 4)), 1):
        jaxsv.fit(jaxsv.SV(), RETURNS[-days:, 0], draws=200, warmup=100).forecast(5).value_at_risk()
        if count % 100 == 0:
            held = f"{own.memory_info().rss / 1e6:.0f} MB, {len(own.memory_maps(False)):,} maps"
            print(f"After {count} refits and forecasts, each of a new length: {held}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (processes, refits, updates, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=lambda path: Path(path).resolve())
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    given = parser.parse_args()
    warnings.simplefilter("ignore", jaxsv.ConvergenceWarning)
    print(f"{harness.processor()}, {os.cpu_count()} cores, jax {jax.__version__}\n")
    for chosen in given.parts:
        parts[chosen](given)
