"""Find the benchmarks, and run a case of one in a process of its own.

A benchmark is a module whose `CASES` maps names to functions that yield rows. It runs on one core,
unless it sets `ALL_CORES`. Its `PEERS` name the other packages whose versions are recorded.
"""

import ast
import datetime
import importlib
import json
import multiprocessing
import os
import platform
import subprocess
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from types import ModuleType

from benchmarks.tools.records import ROOT, Record

GROUPS = "speed", "scale", "assets", "risk", "replication"
MODULES = {
    path.stem: path
    for group in GROUPS
    for path in sorted((ROOT / "benchmarks" / group).glob("[!_]*.py"))
}
UNTIMED = {name for name, path in MODULES.items() if path.parent.name in ("risk", "replication")}


def summary(name: str) -> str:
    return (ast.get_docstring(ast.parse(MODULES[name].read_text("utf-8"))) or "").split("\n")[0]


def load(name: str) -> ModuleType:
    return importlib.import_module(f"benchmarks.{MODULES[name].parent.name}.{name}")


def in_new_process(name: str, case: str) -> Record:
    os.environ["JAXSV_CACHE"] = "off"  # so that a time with compilation is the same on a second run
    if hasattr(os, "sched_setaffinity") and not getattr(load(name), "ALL_CORES", False):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # the child inherits it
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, name, case).result()


def measure(name: str, case: str) -> Record:
    module, rows = load(name), []  # first, since it may choose JAX's platform
    import jax

    jax.config.update("jax_enable_x64", jax.default_backend() != "tpu")
    run = _circumstances(getattr(module, "PEERS", ()))
    for row in module.CASES[case]():
        print(f"{case}:", *row.cells.values(), sep=" | ", flush=True)
        rows.append({key: value for key, value in row._asdict().items() if value is not None})
    plain = json.dumps(rows, default=lambda value: value.tolist())
    rounded = {"parse_float": lambda s: float(f"{float(s):.5g}"), "parse_constant": lambda _: None}
    return {"run": run, "rows": json.loads(plain, **rounded)}


def _circumstances(packages: tuple[str, ...]) -> dict[str, object]:
    import jax

    import jaxsv
    from benchmarks.tools import peers
    from jaxsv.runtime.devices import usable_cores

    cores, devices = usable_cores(), jax.devices()
    machine = f"{_processor()}, {'one core' if cores == 1 else f'{cores} cores'}"
    if devices[0].platform != "cpu":
        machine = f"{len(devices)} × {devices[0].device_kind}, and {machine}"
    versions = {"python": platform.python_version(), "jaxsv": jaxsv.__version__}
    versions |= {name: own for name in ("jax", *packages) if (own := peers.version(name))}
    today = str(datetime.date.today())
    return {"date": today, "commit": commit(), "machine": machine, "versions": versions}


def commit() -> str:
    try:
        command = ["git", "rev-parse", "--short", "HEAD"]
        return subprocess.check_output(command, cwd=ROOT, text=True).strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def _processor() -> str:
    """With its widest vectors, since virtual machines of several generations share a name."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    fields = {key.strip(): value.strip() for key, _, value in (s.partition(":") for s in lines)}
    flags = fields.get("flags", "").split()
    vectors = " with AVX-512" if "avx512f" in flags else " with AVX2" if "avx2" in flags else ""
    return fields.get("model name", platform.processor()) + vectors
