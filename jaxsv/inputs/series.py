"""One series is a panel of one. These tell the two apart, so that little else has to."""

from collections.abc import Hashable, Iterable
from typing import TypeAlias, cast

import pandas as pd

SeriesOrTable: TypeAlias = pd.Series | pd.DataFrame


def names_of(y: pd.Series | pd.DataFrame) -> list[Hashable]:
    return list(y.columns) if y.ndim == 2 else [y.name]


def heads_of(y: pd.Series | pd.DataFrame) -> list[tuple[Hashable, ...]]:
    """Each series' outer column level in a table, which a lone series goes without."""
    return [(name,) for name in y.columns] if y.ndim == 2 else [()]


def mentions_of(y: pd.Series | pd.DataFrame, name: str = "y") -> list[str]:
    """Each series as a message names it."""
    return [name + "".join(f"[{part!r}]" for part in head) for head in heads_of(y)]


def chosen_assets(assets: object, y: pd.DataFrame, most: int | None = None) -> list[int]:
    """The positions of one name or several; for None, of all or the first `most`."""
    if assets is None:
        return list(range(y.shape[1]))[:most]
    names = names_of(y)
    single = not isinstance(assets, Iterable) or (
        isinstance(assets, str | tuple) and assets in names
    )
    wanted = [assets] if single or isinstance(assets, str) else list(cast(Iterable, assets))
    if unknown := [name for name in wanted if name not in names]:
        raise ValueError(f"assets has {unknown[0]!r}, which is not a column of y.")
    if not wanted:
        raise ValueError("assets is empty.")
    return list(dict.fromkeys(map(names.index, wanted)))
