"""Traced and compiled programs, kept on disk from one command to the next."""

import atexit
import contextlib
import os
import re
from pathlib import Path

import jax

from jaxsv.runtime import layout
from jaxsv.runtime.traces import Traces

MAX_BYTES = 200_000_000


def use_cache() -> None:
    """JAX_COMPILATION_CACHE_DIR moves it, and JAX_ENABLE_COMPILATION_CACHE=false turns it off."""
    if not jax.config.values["jax_enable_compilation_cache"]:
        return
    folder, ours = jax.config.values["jax_compilation_cache_dir"], ["*.trace"]
    if folder is None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxsv")
            folder.mkdir(0o700, parents=True, exist_ok=True)  # its contents are run as code
        except (OSError, RuntimeError):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
        ours = ["*"]  # in a folder of the user's, JAX's entries may be other programs'
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    layout.traces = Traces(Path(folder))
    atexit.register(prune, Path(folder), ours, MAX_BYTES)


def prune(folder: Path, patterns: list[str], limit: int) -> None:
    """Keep the entries that were used last. An empty one is a write that failed."""
    found = {}
    for path in (path for pattern in patterns for path in folder.glob(pattern)):
        with contextlib.suppress(OSError):  # another command may be pruning too
            found[path] = path.stat()
    for path in sorted(found, key=lambda path: -max(found[path].st_atime, found[path].st_mtime)):
        limit -= found[path].st_size
        if limit < 0 or not found[path].st_size:
            with contextlib.suppress(OSError):
                path.unlink()


def heals(warning: str) -> bool:
    """Whether JAX warns of its cache. It never overwrites a damaged entry, so that must go."""
    if match := re.match(r"Error reading persistent compilation cache entry for '(.*?)'", warning):
        prune(Path(jax.config.values["jax_compilation_cache_dir"]), [f"{match[1]}-*-cache"], 0)
    return "persistent compilation cache entry" in warning
