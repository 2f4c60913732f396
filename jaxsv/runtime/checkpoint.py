"""A run's progress on disk, as NumPy's zip of plain arrays."""

import contextlib
import hashlib
import os
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from jaxsv.numerics.pytrees import Tree
from jaxsv.runtime.files import check_writable, replacing
from jaxsv.runtime.notices import warn

FORMAT = 2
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


class Checkpoint:
    """It belongs to one run: `identity` and `goal` are what, besides `arrays`, decides the draws.

    Format 1 has no goal, and no `shape`: the numbers from which the arrays' sizes follow.
    """

    def __init__(self, path: Path, identity: str, arrays: object, goal: object = None) -> None:
        check_writable(path, 0)
        digest = hashlib.sha256(identity.encode())
        for array in jax.tree.leaves(arrays):
            digest.update(np.ascontiguousarray(array).tobytes())
        self.path, self.has_failed = path, False
        self.run, self.goal = digest.hexdigest(), repr(goal)
        self.shape: list[int] = []
        self.due = time.monotonic() + MIN_SECONDS
        self.found = self._read() if path.exists() else None

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self.due

    def restore(self, like: Tree) -> Tree:
        """What was written, in the structure of `like`; or `like`, for a new run."""
        found, self.found = self.found, None
        if found is None:
            return like
        leaves, structure = jax.tree.flatten(like)
        if [leaf.shape for leaf in found] != [np.shape(leaf) for leaf in leaves]:
            raise ValueError(
                f"{self.path} is from another version of jaxsv. Resume it with that one."
            )
        return jax.tree.unflatten(structure, found)

    def write(self, progress: object, shape: list[int]) -> None:
        began = time.monotonic()
        try:
            with replacing(self.path) as file:
                arrays = map(np.asarray, jax.tree.leaves(progress))
                np.savez(
                    file,
                    *arrays,
                    jaxsv_checkpoint=FORMAT,
                    run=self.run,
                    goal=self.goal,
                    shape=shape,
                )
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
            version, run = int(stored.pop("jaxsv_checkpoint")), str(stored.pop("run"))
        except (ValueError, KeyError, EOFError, OSError, NotImplementedError, zipfile.BadZipFile):
            raise ValueError(
                f"{self.path} is damaged, or is no checkpoint. Move it away."
            ) from None
        if version > FORMAT:
            raise ValueError(f"{self.path} was written by a newer jaxsv. Upgrade to resume it.")
        self.shape = list(map(int, stored.pop("shape", [])))
        if (run, str(stored.pop("goal", self.goal))) != (self.run, self.goal):
            raise ValueError(
                f"{self.path} belongs to a run with another model, data or settings, or other "
                "priors. Give this run another checkpoint."
            )
        return [stored[f"arr_{index}"] for index in range(len(stored))]
