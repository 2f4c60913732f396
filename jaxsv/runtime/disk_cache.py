"""Compiled programs on disk. An entry is run as code, so only the user's own are read."""

import contextlib
import functools
import hashlib
import os
import platform
import re
import stat
import sys
import uuid
from pathlib import Path

import jax
import platformdirs

from jaxsv.runtime import devices, private_jax

MAX_BYTES = 200_000_000
SUFFIX = ".program"
OFF = ("off", "0", "false", "no")
LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "blackjax", "optax")  # whose code is traced
COMPILER_SETTINGS = re.compile("optimization|memory_fitting|xla")
PROCESSOR_FIELDS = ("model name", "flags", "Features", "CPU part")


def folder() -> Path | None:
    """Where the entries are, unless the cache is off."""
    chosen, settings = os.environ.get("JAXSV_CACHE"), jax.config.values
    if chosen:
        return None if chosen.lower() in OFF else Path(os.path.expanduser(chosen))
    if not settings["jax_enable_compilation_cache"]:
        return None
    if (of_jax := settings["jax_compilation_cache_dir"]) and "://" not in str(of_jax):
        return Path(of_jax, "jaxsv")
    with contextlib.suppress(OSError, RuntimeError, KeyError):
        if (path := platformdirs.user_cache_path("jaxsv", appauthor=False)).is_absolute():
            return path
    return None  # there is no home


def key_for(used: list[jax.Device], name: str, arguments: object, code: object) -> str | None:
    """A digest of all that decides a program; or None, if it is not to be kept.

    A callback is an address in this process, and several processes must compile together.
    """
    if not _SOURCES or folder() is None or jax.process_count() > 1 or "callback" in str(code):
        return None
    settings = {k: v for k, v in jax.config.values.items() if COMPILER_SETTINGS.search(k)}
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    hardware = [(device.id, device.device_kind, device.client.platform_version) for device in used]
    machine = _installation(), devices.usable_cores(), hardware
    context = re.sub(
        "AxisEnv object at .*?>", "", repr(private_jax.trace_context())
    )  # it is empty here
    identity = _SOURCES, machine, context, settings, flags, name, arguments, code
    return hashlib.sha256(repr(identity).encode()).hexdigest()


def read(key: str) -> bytes | None:
    if (place := folder()) is None:
        return None
    with contextlib.suppress(OSError), (path := place / f"{key}{SUFFIX}").open("rb") as file:
        if _is_private(path, os.fstat(file.fileno())):
            checksum, content = file.read(32), file.read()
            if checksum == _checksum(key, content):
                with contextlib.suppress(OSError):
                    os.utime(path)
                return content
    return None


def write(key: str, content: bytes) -> None:
    """Readers see an entry whole or not at all. A failure costs only a later compilation."""
    if (place := folder()) is None or len(content) > MAX_BYTES / 2:
        return
    with contextlib.suppress(OSError):
        place.mkdir(0o700, parents=True, exist_ok=True)
        # On Windows, `tempfile` retries almost without end in a folder that denies writing.
        scratch = place / f".{uuid.uuid4().hex}{SUFFIX}"
        try:
            with open(scratch, "xb", opener=functools.partial(os.open, mode=0o600)) as file:
                file.write(_checksum(key, content) + content)
            os.replace(scratch, place / f"{key}{SUFFIX}")
        finally:
            scratch.unlink(missing_ok=True)
        prune(place, f"*{SUFFIX}", MAX_BYTES)


def prune(place: Path, pattern: str, limit: int) -> None:
    """Keep the entries that were used last."""
    found = {}
    for path in place.glob(pattern):
        with contextlib.suppress(OSError):  # another process may be pruning too
            found[path] = path.stat()
    for path in sorted(found, key=lambda path: -found[path].st_mtime):
        limit -= found[path].st_size
        if limit < 0:
            with contextlib.suppress(OSError):
                path.unlink()


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _is_private(path: Path, status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows gives no owner, but closes a user's profile to others
        with contextlib.suppress(RuntimeError):
            return path.resolve().is_relative_to(Path.home().resolve())
        return False
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@functools.cache
def _installation() -> tuple[object, ...]:
    from importlib.metadata import PackageNotFoundError, version

    versions = []
    for name in LIBRARIES:
        with contextlib.suppress(PackageNotFoundError):
            loaded = name in LIBRARIES[:3] and getattr(sys.modules[name], "__version__", None)
            versions.append(loaded or version(name))
    return sys.version, versions, platform.machine(), _processor()


def _processor() -> list[str]:
    """Machines that share a home need not share an instruction set."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as file:
        first = iter(file.readline, "\n")
        lines = (line for line, _ in zip(first, range(100), strict=False))
        if found := [line for line in lines if line.startswith(PROCESSOR_FIELDS)]:
            return found
    return [platform.node(), platform.processor()]


def _digest_of_sources() -> str | None:
    digest, paths = hashlib.sha256(), sorted(Path(__file__).parents[1].rglob("*.py"))
    try:
        for path in paths:
            digest.update(path.read_bytes())
    except OSError:
        return None
    return digest.hexdigest() if paths else None


_SOURCES = _digest_of_sources()  # now, since an upgrade may replace them under a running process
