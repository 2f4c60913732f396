"""How far a run has got: on a bar that appears after a while, and in any checkpoint."""

import contextlib
from collections.abc import Callable, Iterator

import jax
from tqdm import tqdm

from jaxsv.runtime.checkpoint import Checkpoint
from jaxsv.runtime.notices import is_watched, silenced

Snapshot = Callable[[], tuple[object, list[int]]]  # the arguments of `Checkpoint.write`

QUIET_SECONDS = 2.0


class Tracker:
    def __init__(self, new_bar: Callable[[], tqdm], kept: Checkpoint | None) -> None:
        self._new_bar, self._kept = new_bar, kept
        self._bar: tqdm | None = None
        self._snapshot: Snapshot | None = None

    def show(self, done: int, total: int, label: str) -> None:
        """The bar's clock starts at the first call, so that it need not count a compilation."""
        if self._bar is None:
            self._bar = self._new_bar()
        self._bar.total = total
        self._bar.set_description(label, False)
        self._bar.update(done - self._bar.n)

    def keep(self, snapshot: Snapshot) -> None:
        """It is written when that is due, and at the latest when the run ends in any way."""
        self._snapshot = snapshot
        if self._kept and self._kept.is_due:
            self._kept.write(*snapshot())

    def close(self) -> None:
        if self._kept and self._snapshot:
            self._kept.write(*self._snapshot())
        if self._bar is not None:
            self._bar.close()


@contextlib.contextmanager
def tracked(progress: bool | None, kept: Checkpoint | None = None) -> Iterator[Tracker]:
    delay = QUIET_SECONDS if progress is None else 0
    quiet = not (is_watched() if progress is None else progress) or jax.process_index() > 0
    tracker = Tracker(lambda: tqdm(disable=quiet, delay=delay), kept)
    with silenced(quiet), contextlib.closing(tracker):
        yield tracker
