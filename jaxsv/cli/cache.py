"""Traced and compiled programs, kept on disk from one command to the next."""

import os
from pathlib import Path

import jax

from jaxsv.inference import layout
from jaxsv.inference.traces import Traces


def use_cache() -> None:
    """JAX_COMPILATION_CACHE_DIR moves it, and JAX_ENABLE_COMPILATION_CACHE=false turns it off."""
    if not jax.config.values["jax_enable_compilation_cache"]:
        return
    folder = jax.config.values["jax_compilation_cache_dir"]
    if folder is None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxsv")
            folder.mkdir(0o700, parents=True, exist_ok=True)  # its contents are run as code
        except (OSError, RuntimeError):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    layout.traces = Traces(Path(folder))
