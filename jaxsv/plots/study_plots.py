"""The figures of a simulation study."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Int

from jaxsv.plots.figures import GREY, INK, RED, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = 4


def plot_estimates(tables: Mapping[str, pd.DataFrame]) -> "Figure":
    """The posterior means about a fixed truth, or else against each replication's own."""
    figure, panels = _grid(list(tables))
    for axes, own in zip(panels, tables.values(), strict=True):
        if own["truth"].nunique() > 1:
            axes.plot(own["truth"], own["mean"], ".", color=INK, markersize=3, alpha=0.5)
            axes.axline((own["truth"].median(),) * 2, slope=1, color=RED, linewidth=1.2)
            axes.set(xlabel="Truth", ylabel="Posterior mean")
            continue
        axes.hist(own["mean"], min(30, 2 + len(own) // 5), color=INK, alpha=0.55)
        axes.set_xlabel("Posterior mean")
        if own["truth"].notna().any():
            axes.axvline(own["truth"].iloc[0], color=RED, linewidth=1.2, label="Truth")
    return _finish(figure, panels)


def plot_ranks(counts: Mapping[str, Int[np.ndarray, " bins"]]) -> "Figure":
    """Rank histograms, as in Talts, Betancourt, Simpson, Vehtari and Gelman (2018)."""
    figure, panels = _grid(list(counts))
    for axes, own in zip(panels, counts.values(), strict=True):
        band = scipy.stats.binom.interval(0.99, own.sum(), 1 / len(own))
        axes.axhspan(*band, color=GREY, alpha=0.25, linewidth=0, label="99% of uniform ranks' bars")
        axes.stairs(own, np.linspace(0, 1, len(own) + 1), fill=True, color=INK, alpha=0.55)
        axes.set_xlabel("Share of the draws below the truth")
    return _finish(figure, panels)


def _grid(names: list[str]) -> tuple["Figure", list]:
    rows = math.ceil(len(names) / COLUMNS)
    columns = math.ceil(len(names) / rows)
    figure, panels = new_figure(rows, columns, (0.4 + 3 * columns, 0.5 + 2.4 * rows))
    for axes, name in zip(panels, names, strict=False):
        axes.set_title(name, loc="left")
    for spare in panels[len(names) :]:
        spare.remove()
    return figure, panels[: len(names)]


def _finish(figure: "Figure", panels: list) -> "Figure":
    for axes in panels:
        if (entries := axes.get_legend_handles_labels())[0]:
            panels[0].set_ylabel("Replications")
            figure.legend(*entries, loc="outside upper right", frameon=False)
            break
    return tidy(figure, margin=0.02)
