"""Warnings that point at the user's own line, however deep they arise; and other notices."""

import contextlib
import functools
import inspect
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, wait

PATIENCE = 1.5  # seconds

_silences: list[bool] = []


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("jaxsv.", "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def is_watched() -> bool:
    """Whether a person sees what is shown: on a terminal or in a notebook, and not in a log."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextlib.contextmanager
def silenced(quiet: bool) -> Iterator[None]:
    _silences.append(quiet)
    try:
        yield
    finally:
        _silences.remove(quiet)


def wait_for(compilation: Future) -> None:
    """A long wait is explained, once."""
    if wait([compilation], PATIENCE).not_done and is_watched() and not any(_silences):
        _say_once("jaxsv: compiling for this model and size of data; later runs skip most of this")


@functools.cache
def _say_once(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
