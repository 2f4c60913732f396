"""The loadings that are held at zero, however a user names them."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool

Cells = tuple[tuple[Hashable, int], ...]  # assets, by name or position, and factors from zero

FORMS = '"upper", pairs such as [("IBM", 1)], or a boolean table of the assets by the factors'


def as_cells(given: Any, factors: int) -> Cells:
    if isinstance(given, str) and given == "upper":
        return tuple((i, j) for j in range(factors) for i in range(j))
    if np.ndim(table := np.asarray(given)) == 2 and table.dtype == bool:
        if table.shape[1] != factors:
            raise ValueError(f"zero_loadings has {table.shape[1]} columns for {factors} factors.")
        names = list(given.index) if hasattr(given, "columns") else range(len(table))
        return tuple((names[i], j) for i, j in np.argwhere(table).tolist())
    if table.size and (table.ndim != 2 or table.shape[1] != 2):
        raise ValueError(f"zero_loadings must be {FORMS}, not {given!r}.")
    cells = tuple((_plain(asset), _plain(factor)) for asset, factor in given)
    if wrong := [factor for _, factor in cells if factor not in range(factors)]:
        raise ValueError(f"zero_loadings has factor {wrong[0]!r}, but they are 0 to {factors - 1}.")
    if len(set(cells)) < len(cells):
        raise ValueError(f"zero_loadings repeats a pair. It must be {FORMS}.")
    return cells


def by_position(cells: Cells, names: Sequence[Hashable]) -> Cells:
    """A whole number is a name if some asset has it, and else a position."""
    if unknown := [a for a, _ in cells if a not in names and not isinstance(a, int)]:
        raise ValueError(f"zero_loadings has {unknown[0]!r}, which is not a column of y.")
    return tuple((names.index(asset) if asset in names else asset, j) for asset, j in cells)


def free_loadings(cells: Cells, assets: int, factors: int) -> Bool[np.ndarray, "p k"]:
    free = np.ones((assets, factors), bool)
    for asset, factor in cells:
        if not isinstance(asset, int) or asset not in range(assets):
            raise ValueError(f"zero_loadings has {asset!r}, but the assets are 0 to {assets - 1}.")
        free[asset, factor] = False
    if not free.any(0).all():
        raise ValueError(f"zero_loadings leaves factor {free.any(0).argmin()} with no asset.")
    return free


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
