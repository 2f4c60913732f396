"""Figures for a factor model."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from jaxsv.plots.figures import GREY, INK, axis_values, draw_band, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_LABELLED = 60  # assets along an axis
NAMED = 6  # of more, those with the largest loadings


def plot_loadings(table: pd.DataFrame, unit: str) -> "Figure":
    """A panel a factor. Its columns are the mean and the ends of a 95% interval."""
    names, spots = table.columns.unique(0), np.arange(len(table))
    figure, panels = new_figure(len(names), 1, (10, 0.8 + 1.9 * len(names)), sharex=True)
    labelled = len(table) <= MAX_LABELLED
    for axes, name in zip(panels, names, strict=True):
        mean, low, high = table[name].to_numpy().T
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.vlines(spots, low, high, color=INK, linewidth=1, alpha=0.5)
        axes.plot(spots, mean, "o", color=INK, markersize=3 if labelled else 2)
        for spot in [] if labelled else np.argsort(-np.abs(mean))[:NAMED]:
            axes.annotate(f" {table.index[spot]}", (spot, mean[spot]), fontsize=7)
        axes.set_title(name.capitalize(), loc="left")
        axes.set_ylabel(f"Loading\n({unit})")
    shown = slice(len(table) * labelled)
    panels[-1].set_xticks(spots[shown], map(str, table.index[shown]), rotation=90, fontsize=8)
    panels[-1].set_xlabel("Asset")
    return tidy(figure, margin=0.02)


def plot_heat_map(matrix: pd.DataFrame, date: str) -> "Figure":
    """With like assets side by side."""
    distances = scipy.spatial.distance.squareform(1 - matrix.to_numpy(), checks=False)
    order = scipy.cluster.hierarchy.leaves_list(scipy.cluster.hierarchy.average(distances))
    figure, (axes,) = new_figure(1, 1, (8, 7))
    image = axes.imshow(matrix.iloc[order, order], cmap="RdBu_r", vmin=-1, vmax=1)
    spots = np.arange(0, len(matrix), -(-len(matrix) // MAX_LABELLED))
    labels = list(map(str, matrix.index[order[spots]]))
    axes.set_xticks(spots, labels, rotation=90, fontsize=7)
    axes.set_yticks(spots, labels, fontsize=7)
    axes.set_title(f"Correlations at {date}", loc="left")
    tidy(figure).colorbar(image, shrink=0.8, label="Posterior mean")
    axes.grid(False)
    return figure


def plot_average(table: pd.DataFrame) -> "Figure":
    figure, (axes,) = new_figure(1, 1, (9, 3.4))
    draw_band(axes, axis_values(table.index), table.to_numpy())
    axes.set_ylabel("Average correlation")
    figure.legend(loc="outside upper right", frameon=False, ncols=2)
    return tidy(figure)
