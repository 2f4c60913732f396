"""The devices that work is to run on, and JAX's settings for it."""

import contextlib
import multiprocessing
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import numpy as np
from jax.typing import DTypeLike

from jaxsv.numerics.over_time import recurrences
from jaxsv.runtime import private_jax
from jaxsv.runtime.notices import warn

# Those that a `with` block sets for its own thread alone, and that shape a program.
TRACING = (jax.enable_x64, jax.default_prng_impl, jax.threefry_partitionable)


def _lost_its_threads() -> bool:
    """Whether this worker was forked after JAX started, and before jaxsv was imported."""
    if multiprocessing.parent_process() is None or not private_jax.backends_are_initialized():
        return False
    with contextlib.suppress(OSError):
        names = [path.read_text() for path in Path("/proc/self/task").glob("*/comm")]
        return bool(names) and not any(name.startswith("tf_") for name in names)
    return False


_is_forked = _lost_its_threads()


def _note_fork() -> None:
    global _is_forked
    _is_forked = private_jax.backends_are_initialized()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def check_process() -> None:
    if _is_forked:
        raise RuntimeError(
            "This process was forked from one that had used JAX, and would hang. Start workers "
            'with multiprocessing.get_context("spawn"), or let jaxsv.fit_many use every core. '
            "On a GPU use one process, since each takes 75% of its memory."
        )


def in_use() -> list[jax.Device]:
    """The one that `jax.default_device` names, or else all."""
    check_process()
    chosen = jax.default_device.value
    return jax.devices(chosen) if isinstance(chosen, str | None) else [chosen]


def platform() -> str:
    return in_use()[0].platform


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def for_other_threads() -> Callable[[], contextlib.AbstractContextManager]:
    """A block that gives any thread the settings that this one has now."""
    values: dict[Callable, object] = {s: s.value for s in (*TRACING, jax.default_device)}
    values[recurrences.parallel_in_time] = recurrences.is_parallel()

    def block() -> contextlib.ExitStack:
        stack = contextlib.ExitStack()
        for setting, value in values.items():
            stack.enter_context(setting(value))
        return stack

    return block


def has_mesh() -> bool:
    return not jax.sharding.get_abstract_mesh().empty


@contextlib.contextmanager
def working_in(dtype: DTypeLike) -> Iterator[None]:
    """For a job from NumPy to NumPy. It lays out its own work, so a user's mesh is set aside."""
    mesh = jax.set_mesh(None) if has_mesh() else contextlib.nullcontext()
    with mesh, jax.enable_x64(np.dtype(dtype) == np.float64):
        yield


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """Compute in float64: on the default device, or on the CPU if a TPU would emulate it."""
    device = jax.default_device.value
    if platform() == "tpu":
        try:
            device = jax.local_devices(backend="cpu")[0]
        except RuntimeError:
            warn(
                "JAX was started without a CPU, so this runs in the TPU's emulated float64, which "
                "is slow and lacks some operations. Set JAX_PLATFORMS=tpu,cpu."
            )
    with working_in(np.float64), jax.default_device(device):
        yield
