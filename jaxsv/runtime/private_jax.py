"""Everything that jaxsv takes from JAX's private or experimental modules.

It all serves the store of compiled programs, and the check for a forked process. If a release of
JAX has moved any of it, jaxsv falls back on plain `jax.jit`, and says so once.
"""

import functools
import importlib
from typing import Any, cast

import jax

from jaxsv.runtime.notices import warn

_missing: list[str] = []


def _find(module: str, name: str) -> Any:
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError):
        _missing.append(f"{module}.{name}")
        return lambda: None


backends_are_initialized = _find("jax._src.xla_bridge", "backends_are_initialized")
trace_context = _find("jax._src.config", "trace_context")
trace_state_clean = _find("jax._src.core", "trace_state_clean")
least_time_to_cache = _find("jax._src.config", "persistent_cache_min_compile_time_secs")
serialize = _find("jax.experimental.serialize_executable", "serialize")
deserialize_and_load = _find("jax.experimental.serialize_executable", "deserialize_and_load")
prepare_lapack_call = _find("jaxlib.lapack", "prepare_lapack_call")


def hoisted_constants(lowered: jax.stages.Lowered) -> list[jax.Array]:
    """The constants that newer versions of JAX keep apart from a program's text."""
    return cast(list[jax.Array], lowered._lowering.const_args)


@functools.cache
def is_available() -> bool:
    """Whether all of the above is there. The first call warns if it is not."""
    try:
        trace_context(), trace_state_clean(), hoisted_constants(jax.jit(lambda: None).lower())
    except (AttributeError, TypeError) as error:
        _missing.append(f"what it had before ({error})")
    if _missing:
        warn(
            f"JAX {jax.__version__} lacks {_missing[0]}, so jaxsv falls back on plain jax.jit. The "
            "results are the same, but each process compiles anew, and chains run one after "
            "another. Upgrading jaxsv may mend that."
        )
    return not _missing
