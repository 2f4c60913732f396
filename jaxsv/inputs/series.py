"""One series is a panel of one. These tell the two apart, so that little else has to."""

from collections.abc import Hashable

import pandas as pd


def names_of(y: pd.Series | pd.DataFrame) -> list[Hashable]:
    return list(y.columns) if y.ndim == 2 else [y.name]


def heads_of(y: pd.Series | pd.DataFrame) -> list[tuple[Hashable, ...]]:
    """Each series' outer column level in a table, which a lone series goes without."""
    return [(name,) for name in y.columns] if y.ndim == 2 else [()]


def mentions_of(y: pd.Series | pd.DataFrame, name: str = "y") -> list[str]:
    """Each series as a message names it."""
    return [name + "".join(f"[{part!r}]" for part in head) for head in heads_of(y)]
