"""Traced programs, kept on disk. JAX's own cache spares the compilation, but not the tracing.

A program is known by the `repr` of its settings, so this suits only jaxsv's own models and priors.
"""

import contextlib
import functools
import hashlib
import pickle
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax.tree_util import PyTreeDef
from jaxtyping import Array

from jaxsv.numerics.over_time import recurrences
from jaxsv.numerics.pytrees import Tree
from jaxsv.runtime import devices
from jaxsv.runtime.files import write_whole


class Traces:
    """A folder of programs. Its contents are run as code."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._lock = folder, threading.Lock()
        self._ready: dict[str, tuple[Callable, PyTreeDef]] = {}

    def call(
        self, name: str, function: Callable[..., Tree], arguments: tuple, **jit_options: Any
    ) -> Tree:
        """`function(*arguments)`, where `name` tells this function from any other."""
        leaves, structure = jax.tree.flatten(arguments)
        modes = (devices.platform(), recurrences.is_parallel(), devices.tracing_settings())
        identity = (_sources(), name, structure, list(map(jax.typeof, leaves)), modes)
        key = hashlib.sha256(repr(identity).encode()).hexdigest()
        with self._lock:
            if key not in self._ready:
                path = self.folder / f"{key}.trace"
                exported, results = _read(path) or _write(path, function, arguments)
                self._ready[key] = jax.jit(exported.call, **jit_options), results
        program, results = self._ready[key]
        return jax.tree.unflatten(results, program(*leaves))


def _read(path: Path) -> tuple[jax.export.Exported, PyTreeDef] | None:
    with contextlib.suppress(Exception):  # whatever is wrong with it, it is written anew
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            serialised, results = pickle.loads(content[32:])
            return jax.export.deserialize(serialised), results
    return None


def _write(
    path: Path, function: Callable, arguments: tuple
) -> tuple[jax.export.Exported, PyTreeDef]:
    (leaves, structure), results = jax.tree.flatten(arguments), []

    def flat(*leaves: Array) -> list[Array]:
        values, returned = jax.tree.flatten(function(*jax.tree.unflatten(structure, leaves)))
        results.append(returned)
        return values

    serialised = jax.export.export(jax.jit(flat))(*leaves).serialize()
    content = pickle.dumps((serialised, results[0]))
    with contextlib.suppress(OSError, ValueError):
        write_whole(path, hashlib.sha256(content).digest() + content)
    return jax.export.deserialize(serialised), results[0]


@functools.cache
def _sources() -> str:
    """It changes with any code that could change a program."""
    from importlib.metadata import version

    digest = hashlib.sha256(repr(list(map(version, ("jax", "jaxlib", "blackjax")))).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
