"""Refusing at once what would not fit in memory."""

import contextlib
import ctypes
from collections.abc import Iterator
from pathlib import Path

import jax
import psutil

from jaxsv.runtime import devices

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def check_memory(values: int, what: str, remedy: str) -> None:
    """Refuse a result of so many float64 values if it would take over half of the memory."""
    if (needed := 8 * values) > (limit := host_bytes() / 2):
        raise ValueError(
            f"{what} would take {needed / 1e9:,.1f} GB, and the limit is half of the memory that "
            f"this process may use, {limit / 1e9:,.1f} GB. Ask for fewer {remedy}."
        )


def host_bytes() -> int:
    """The least of the machine's memory, a container's, and what a `ulimit` leaves."""
    return min(psutil.virtual_memory().total, *_cgroup_limits(), *_address_space_left(), 1 << 62)


def working_bytes() -> float:
    """What a running batch may take: half of the accelerators' memory, or else of the host's."""
    used = devices.in_use()
    local = next(device for device in used if device.process_index == jax.process_index())
    return (len(used) * (local.memory_stats() or {}).get("bytes_limit", 0) or host_bytes()) / 2


def check_working(values: int, what: str, remedy: str) -> None:
    if (needed := 8 * values) > (limit := working_bytes()):
        raise ValueError(
            f"{what} would take {needed / 1e9:,.1f} GB as it runs, and the limit is half of the "
            f"devices' memory, {limit / 1e9:,.1f} GB. Ask for fewer {remedy}."
        )


def _cgroup_limits() -> Iterator[int]:
    """Those of this process's groups and of their parents, in either version of cgroups."""
    groups = {"/"}
    with contextlib.suppress(OSError):
        groups |= {line.split(":", 2)[-1] for line in OWN_CGROUPS.read_text().splitlines()}
    for group in (Path(group.lstrip("/")) for group in groups):
        for folder in (group, *group.parents):
            for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
                with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                    yield int((CGROUPS / file).read_text())


def _address_space_left() -> Iterator[int]:
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            yield max(limit - process.memory_info().vms, 0)


def release_freed() -> None:
    """Hand back what a compilation has freed, which glibc would keep: up to a gigabyte."""
    with contextlib.suppress(OSError, AttributeError, TypeError):  # any other C library
        ctypes.CDLL(None).malloc_trim(0)
