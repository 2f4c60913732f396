"""Writing a file so that it is either whole or as it was."""

import contextlib
import errno
import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


def check_writable(path: Path, size: int = 1) -> None:
    """Refuse now what a write of so many bytes would fail at later."""
    if path.exists() and not (path.is_file() or path.is_dir()):  # a pipe or a device
        return
    folder = path.resolve().parent
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"Cannot write {path}: it is a folder, or its folder is absent or locked.")
    if (free := shutil.disk_usage(folder).free) < size:
        raise OSError(
            errno.ENOSPC,
            f"No space left: it needs {size / 1e6:,.1f} MB, and its disk has {free / 1e6:,.1f} MB",
            str(path),
        )


def write_whole(path: Path, content: bytes | memoryview) -> None:
    with replacing(path) as file:
        file.write(content)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A scratch file, which takes the place and permissions of `path` if the block ends well."""
    check_writable(path)
    try:
        if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            with path.open("wb") as file:
                yield file
            return
        target = path.resolve()
        scratch = target.with_name(f".{target.name[:100]}-{uuid.uuid4().hex[:8]}")
        try:
            with open(
                scratch, "xb", opener=lambda name, flags: _open_like(target, name, flags)
            ) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def _open_like(older: Path, name: str, flags: int) -> int:
    """The new file is never more open to others than the older one, not even for a moment."""
    if not older.exists():
        return os.open(name, flags, 0o666)
    handle, status = os.open(name, flags, 0o600), older.stat()
    mode = stat.S_IMODE(status.st_mode)
    if hasattr(os, "chown"):
        with contextlib.suppress(OSError):
            os.chown(name, -1, status.st_gid)
            os.chown(name, status.st_uid, -1)
        mode &= ~0 if os.stat(name).st_gid == status.st_gid else ~stat.S_IRWXG
    with contextlib.suppress(OSError):  # some file systems have no modes
        os.chmod(name, mode)
    return handle
