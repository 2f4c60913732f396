"""Figures for several assets."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsv.plots.figures import GREY, INK, axis_values, draw_band, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_LABELLED = 60  # rows of a table of intervals


def plot_paths(table: pd.DataFrame, title: str, behind: pd.DataFrame | None = None) -> "Figure":
    """A panel for each asset or pair. Its columns are the mean and the ends of a 95% band."""
    keys, dates = table.columns.droplevel(-1).unique(), axis_values(table.index)
    figure, panels = _grid(len(keys), math.ceil(len(keys) / 6), (9, 1.9), sharex=True)
    for axes, key, values in zip(panels, keys, _triples(table), strict=True):
        if behind is not None:
            axes.plot(
                dates, behind[key], ".", color=GREY, markersize=1, alpha=0.5, label="|Return|"
            )
        draw_band(axes, dates, values)
        axes.set_title(
            str(" and ".join(map(str, dict.fromkeys(key))) if isinstance(key, tuple) else key),
            loc="left",
        )
        axes.set_ylabel(title)
        if behind is not None:
            axes.set_ylim(0, 1.15 * values.max())
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper right", frameon=False, ncols=3
    )
    return tidy(figure)


def plot_intervals(parts: Mapping[str, pd.DataFrame]) -> "Figure":
    """A panel for each table of parameters, with each row's mean and interval."""
    rows = min(max(map(len, parts.values())), MAX_LABELLED)
    figure, panels = _grid(len(parts), 3, (4.4, 0.9 + 0.19 * rows))
    for axes, (title, part) in zip(panels, parts.items(), strict=True):
        spots = -np.arange(len(part))
        axes.hlines(spots, part.iloc[:, 2], part.iloc[:, 3], color=INK, linewidth=1)
        axes.plot(part["mean"], spots, "o", color=INK, markersize=3)
        axes.axvline(0, color=GREY, linewidth=0.6)
        shown = slice(len(part) if len(part) <= MAX_LABELLED else 0)
        axes.set_yticks(spots[shown], map(str, part.index[shown]), fontsize=8)
        axes.set_ylim(-len(part), 1)
        axes.set_title(title.capitalize(), loc="left")
    return tidy(figure, margin=0.05)


def plot_news_impact(table: pd.DataFrame, unit: str) -> "Figure":
    """A panel for each volatility and correlation, with a curve for each asset's return."""
    keys, assets = table.columns.droplevel(-1).unique(), table.index.unique("asset")
    figure, panels = _grid(len(keys), math.ceil(len(keys) ** 0.5), (3.8, 2.9))
    order = sorted(range(len(keys)), key=lambda k: keys[k][0] != keys[k][1])
    for axes, k in zip(panels, order, strict=True):
        (first, second), values = keys[k], _triples(table)[k]
        for index, asset in enumerate(assets):
            rows = table.index.get_level_values("asset") == asset
            returns = table.index.get_level_values("return")[rows]
            draw_band(axes, returns, values[rows], f"C{index}", (str(asset), None))
        title = (
            f"Volatility of {first}" if first == second else f"Correlation of {first} and {second}"
        )
        axes.set_title(str(title), loc="left", fontsize=10)
        axes.set_ylabel(unit if first == second else None)
    figure.supxlabel(f"Today's return ({unit})", fontsize=10)
    handles = panels[0].get_lines()
    figure.legend(
        handles, map(str, assets), title="Return of", loc="outside right upper", frameon=False
    )
    return tidy(figure)


def _triples(table: pd.DataFrame) -> np.ndarray:
    return table.to_numpy().reshape(len(table), -1, 3).swapaxes(0, 1)


def _grid(
    count: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple["Figure", list]:
    rows = math.ceil(count / columns)
    figure, panels = new_figure(rows, columns, (size[0] * columns, size[1] * rows + 0.4), **options)
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]
