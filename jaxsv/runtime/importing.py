"""Importing JAX and pandas without the garbage collections that take a fifth of the time."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def without_collections() -> Iterator[None]:
    """The collector is left as it was found, and can still reach every object."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # the new objects become old, without being visited
            gc.freeze()
            gc.unfreeze()
        if enabled:
            gc.enable()
