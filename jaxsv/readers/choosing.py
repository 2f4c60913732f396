"""Which series a name means: a column, or in a long table the rows of one ticker in a column."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxsv.readers.grids.grid import Kind
from jaxsv.readers.tables import words
from jaxsv.readers.tables.stamps import runs_one_way
from jaxsv.readers.tables.table import Table

MAX_NAMED = 60


class Choice(NamedTuple):
    name: str
    column: int
    rows: Bool[np.ndarray, " n"] | None = None


class Chooser:
    def __init__(self, table: Table) -> None:
        self.table, self.headings = table, table.body.headings
        self.keys = self._find_keys()
        self.columns = [index for index in table.columns if index not in self.keys]

    def one(self, wanted: str | None, field: str | None = None) -> Choice:
        """`field` is the column that a ticker's rows are read from."""
        asked = words.words_of(wanted or "")
        for key, cells in self.keys.items():
            for ticker in sorted(cells.categories, key=lambda name: (name != wanted, -len(name))):
                own = words.words_of(ticker)
                if own and own in (asked[: len(own)], asked[-len(own) :]):
                    rest = asked[len(own) :] if asked[: len(own)] == own else asked[: -len(own)]
                    if not rest or self._matching(" ".join(rest)):
                        column = self._column(" ".join(rest) or field, ticker)
                        return Choice(wanted or ticker, column, np.asarray(cells == ticker))
            if key == list(self.keys)[-1]:
                self._check_unstacked(wanted)
        column = self._column(wanted)
        return Choice(self.headings.names[column], column)

    def everything(self) -> list[str]:
        if self.keys:
            return list(next(iter(self.keys.values())).categories)
        return [self.headings.names[index] for index in self.columns]

    def _column(self, wanted: str | None, ticker: str | None = None) -> int:
        found = self.columns if wanted is None else self._matching(wanted)
        if len(found) > 1:
            found = self._preferred(found, wanted)
        if len(found) == 1:
            return found[0]
        cause = "Several columns could be meant" if found else f"No numbers are under {wanted!r}"
        names = [" ".join(filter(None, (ticker, self.headings.names[i]))) for i in self.columns]
        raise ValueError(f"{cause}. Choose with column= from: {_listed(names)}.")

    def _matching(self, wanted: str) -> list[int]:
        """By the heading, or else by a label above it, or else by words in either."""
        names, others = self.headings.names, self.headings.others
        asked, plain = set(words.words_of(wanted)), words.joined(wanted)
        tests = (
            lambda i: names[i] == wanted,
            lambda i: plain and words.joined(names[i]) == plain,
            lambda i: plain and plain in map(words.joined, others[i]),
            lambda i: asked and asked <= set(words.words_of(" ".join([names[i], *others[i]]))),
            lambda i: wanted == f"column {i + 1}",
        )
        # A column that counts the rows is no series, but may be asked for as a trend.
        numeric = [i for i in self.table.body.of_kind(Kind.NUMBER) if i not in self.keys]
        for test, among in zip(tests, (numeric, *[self.columns] * 4), strict=True):
            if found := list(filter(test, among)):
                return found
        # A ticker that the file has on every row.
        body = self.table.body
        texts = ({words.joined(cell) for cell in body.sample(i)} for i in body.of_kind(Kind.TEXT))
        return self.columns if {plain} in texts else []

    def _preferred(self, found: list[int], wanted: str | None) -> list[int]:
        """The columns whose name means the price; or else the only one that may."""
        given = self.headings.whole
        known = words.subjects(given) | set(words.words_of(wanted or ""))
        ranks = {i: rank for i in found if (rank := words.price_rank(given[i], known)) is not None}
        if ranks:
            return [index for index, rank in ranks.items() if rank == min(ranks.values())]
        varied = [i for i in found if len(set(self.table.body.sample(i))) > 1]
        rest = [i for i in varied if not words.says(given[i], words.VOLUME | words.TICKER)]
        return rest or varied if 1 in (len(varied), len(rest)) else found

    def _check_unstacked(self, wanted: str | None) -> None:
        key, cells = next(iter(self.keys.items()))
        stacked = f"The column {self.headings.names[key]!r} has {_listed(list(cells.categories))}"
        if self._repeats.any() or np.count_nonzero(np.diff(cells.codes)) >= len(cells.categories):
            known = wanted is None or self._matching(wanted)
            cause = "so the file holds several series" if known else f"but not {wanted!r}"
            raise ValueError(
                f"{stacked}, {cause}. Choose one with column=, or several with columns=."
            )
        raise ValueError(
            f"{stacked}, one after the other. Choose one with column=. If they are one series "
            "that was renamed, delete that column."
        )

    @functools.cached_property
    def _repeats(self) -> Bool[np.ndarray, " n"]:
        dates = self.table.calendars[0].dates
        if dates is None or len(self.table.calendars) > 1:
            return np.zeros(1, bool)
        distinct = runs_one_way(dates.local)
        return np.zeros(1, bool) if distinct else pd.Index(dates.local).duplicated(False)

    def _find_keys(self) -> dict[int, pd.Categorical]:
        """Columns that tell apart the series of a long table, the likeliest first."""
        body, (sources, dates), found = self.table.body, self.table.calendars[0], {}
        for index, heading in enumerate(self.headings.given):
            named, coded = words.says(heading, words.TICKER), words.says(heading, words.KEY)
            if index in sources or not (sample := body.sample(index)):
                continue
            whole = all(map(str.isdecimal, sample)) and (coded or index < 2)
            if not (whole or body.kinds[index] in (Kind.TEXT, Kind.MISSING)):
                continue
            if not (named or self._repeats.any()):
                continue
            cells = body.texts(index).dictionary_encode().to_pandas().array
            if not 1 < len(cells.categories) <= len(cells) / 3:
                continue
            if not named and dates is not None:  # it must explain why the dates repeat
                left = pd.DataFrame({"key": cells.codes, "date": dates.local}).duplicated(
                    keep=False
                )
                if left.sum() >= self._repeats.sum() / 2 or not (
                    coded or self._repeats.mean() > 0.3
                ):
                    continue
            found[index] = (not named, not coded), cells
        return {index: found[index][1] for index in sorted(found, key=lambda i: found[i][0])}


def _listed(names: list[str]) -> str:
    more = len(names) - MAX_NAMED
    return ", ".join(names[:MAX_NAMED]) + (f" and {more} more" if more > 0 else "")
