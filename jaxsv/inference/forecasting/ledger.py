"""A backtest's finished windows, which are what its bar counts and its checkpoint holds."""

from typing import Any

import jax
import numpy as np

from jaxsv.inference.forecasting.window import Forecasts
from jaxsv.numerics.pytrees import take
from jaxsv.runtime.progress import Tracker

Entries = dict[int, tuple[float, Forecasts]]  # by a window's end: its effective size and its rows

PAGE = 3 + len(Forecasts._fields)  # the arrays of one batch


class Ledger:
    def __init__(self, ends: range, tracker: Tracker, stored: list[np.ndarray]) -> None:
        self._ends, self._tracker = ends, tracker
        self._pages: list[np.ndarray] = []
        self.found: Entries = {}
        for first in range(0, len(stored), PAGE):
            self._add(stored[first : first + PAGE])

    def enter(self, new: Entries) -> None:
        sizes, parts = zip(*new.values(), strict=True)
        stops = np.cumsum([len(part.lost) for part in parts])
        rows = jax.tree.map(lambda *own: np.concatenate(own), *parts)
        self._add([np.array(list(new)), np.array(sizes), stops, *rows])
        self.show()
        self._tracker.keep(lambda: (self._pages, []))

    def show(self) -> None:
        self._tracker.show(len(self.found), len(self.found.keys() | self._ends), "fits")

    def gaps(self, ends: range) -> list[int]:
        """The days in this span at which a window's rows stop, and no other's begin."""
        stops = {end + len(rows.lost) for end, (_, rows) in self.found.items()}
        return sorted(day for day in stops - self.found.keys() if ends.start < day < ends.stop)

    def _add(self, page: list[Any]) -> None:
        """A window's rows are views of its page, so that they are held only once."""
        self._pages += page
        ends, sizes, stops, *rows = page
        spans = map(slice, [0, *stops], stops)
        for end, size, span in zip(ends.tolist(), sizes, spans, strict=True):
            self.found[end] = float(size), take(Forecasts(*rows), span)
