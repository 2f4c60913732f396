"""Pausing the garbage collector, which takes a fifth of the time of an import or a trace."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def without_collections(lasting: bool = False) -> Iterator[None]:
    """It is left as it was found. What is `lasting` counts as old at once, and is not visited."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if lasting and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        if enabled:
            gc.enable()
