"""What was read, in words."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

MAX_LISTED = 3


class Source(NamedTuple):
    what: str
    heading: str
    key: str | None  # of the series' rows, in a long table
    details: str


def describe(sources: Iterable[Source]) -> Iterator[str]:
    """Many series that were read alike share a phrase, so that an odd one stands out."""
    groups = defaultdict(list)
    for source in sources:
        groups[source.what, source.key and source.heading, source.details].append(source)
    for group in groups.values():
        places = [_place(source) for source in group]
        if len(places) > MAX_LISTED:
            places = [f"{places[0]} and {len(places) - 1} more series"]
        yield from (f"{group[0].what} in {place}{group[0].details}" for place in places)


def _place(source: Source) -> str:
    return f"column {source.heading!r}" + ("" if source.key is None else f" for {source.key}")
