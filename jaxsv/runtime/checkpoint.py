"""A run's progress on disk, as NumPy's zip of plain arrays."""

import contextlib
import hashlib
import json
import os
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxsv.numerics.pytrees import Tree
from jaxsv.runtime.files import check_writable, replacing
from jaxsv.runtime.notices import warn

FORMAT = 3
MIN_SECONDS = 10.0
MAX_SHARE = 0.05  # of the run's time that writing may take


@contextlib.contextmanager
def claimed(path: str | os.PathLike[str] | None) -> Iterator[Path | None]:
    """A checkpoint's path, which no other run may take meanwhile. A crash frees it too."""
    path = None if path is None else Path(path).expanduser()
    if path is None or jax.process_index():  # the processes of one run may share a disk
        yield path
        return
    from filelock import FileLock, Timeout  # slow to import

    check_writable(path, 0)
    mark = path.resolve().with_name(f".{path.resolve().name[:100]}.lock")
    try:
        (lock := FileLock(mark)).acquire(blocking=False)
    except Timeout:
        raise ValueError(f"Another run is using {path}. Give each its own checkpoint.") from None
    try:
        yield path
    finally:
        with contextlib.suppress(OSError):
            mark.unlink()
        lock.release()


def digest(text: str, arrays: object) -> str:
    found = hashlib.sha256(text.encode())
    for array in jax.tree.leaves(arrays):
        found.update(np.ascontiguousarray(array).tobytes())
    return found.hexdigest()


class Checkpoint:
    """`about` says which run it belongs to, and `storage.checkpoints` judges that.

    `shape` has the numbers from which the arrays' sizes follow. Format 1 has none.
    """

    def __init__(self, path: Path) -> None:
        check_writable(path, 0)
        self.path, self.has_failed, self.is_old = path, False, False
        self.about: dict[str, Any] = {}
        self.shape: list[int] = []
        self.migrate: Callable[[list[np.ndarray], Any], list[np.ndarray]] = lambda found, _: found
        self.due = time.monotonic() + MIN_SECONDS
        self.found = self._read() if path.exists() else None

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self.due

    def check(self, belongs: bool) -> None:
        if not belongs:
            raise ValueError(
                f"{self.path} belongs to a run with another model, data or settings, or other "
                "priors. Give this run another checkpoint."
            )

    def restore(self, like: Tree, run: object) -> Tree:
        """What was written, in the structure of `like`; or `like`, for a new run."""
        found, self.found = self.found and self.migrate(self.found, run), None
        if found is None:
            return like
        leaves, structure = jax.tree.flatten(like)
        if [leaf.shape for leaf in found] != [np.shape(leaf) for leaf in leaves]:
            raise ValueError(
                f"{self.path} is from another version of jaxsv. Resume it with that one."
            )
        pairs = zip(found, map(np.result_type, leaves), strict=True)
        return jax.tree.unflatten(structure, [own.astype(dtype) for own, dtype in pairs])

    def write(self, progress: object, shape: list[int]) -> None:
        began = time.monotonic()
        try:
            with replacing(self.path) as file:
                arrays = map(np.asarray, jax.tree.leaves(progress))
                about = json.dumps(self.about)
                np.savez(file, *arrays, jaxsv_checkpoint=FORMAT, about=about, shape=shape)
        except (OSError, ValueError) as error:
            if not self.has_failed:
                warn(
                    f"The checkpoint could not be written ({error}). The run goes on, and "
                    "keeps trying."
                )
            self.has_failed = True
        self.due = time.monotonic() + max(MIN_SECONDS, (time.monotonic() - began) / MAX_SHARE)

    def _read(self) -> list[np.ndarray]:
        try:
            with self.path.open("rb") as file:
                stored = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
            version = int(stored.pop("jaxsv_checkpoint"))
            self.about = {name: str(stored.pop(name)) for name in ("run", "goal") if name in stored}
            self.about |= json.loads(str(stored.pop("about", {})))
        except (ValueError, KeyError, EOFError, OSError, NotImplementedError, zipfile.BadZipFile):
            raise ValueError(
                f"{self.path} is damaged, or is no checkpoint. Move it away."
            ) from None
        if version > FORMAT:
            raise ValueError(f"{self.path} was written by a newer jaxsv. Upgrade to resume it.")
        self.is_old, self.shape = version < FORMAT, list(map(int, stored.pop("shape", [])))
        return [stored[f"arr_{index}"] for index in range(len(stored))]
