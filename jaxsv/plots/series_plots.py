"""Figures of one series, of a simulation and of a comparison."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inputs.units import UNKNOWN
from jaxsv.plots.figures import GREY, INK, RED, axis_values, draw_band, in_units, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = {
    "smoothed": "Smoothed volatility: given all of the data, later days included",
    "filtered": "Filtered volatility: given the days so far, with the whole sample's parameters",
}


def plot_volatility(returns: pd.Series, volatility: pd.DataFrame) -> "Figure":
    """The returns above their volatility, whose columns are the mean and the ends of a 95% band."""
    figure, (top, bottom) = new_figure(2, 1, (9, 5.2), sharex=True, height_ratios=(2, 3))
    dates = axis_values(returns.index)
    top.plot(dates, returns.to_numpy(), color=GREY, linewidth=0.5)
    top.set_ylabel(in_units("Return", returns))
    if returns.name is not None:
        top.set_title(str(returns.name), loc="left")
    draw_band(bottom, dates, volatility.to_numpy())
    kind = volatility.attrs["kind"]
    bottom.set_title(KINDS[kind], loc="left", fontsize="medium")
    bottom.set_ylabel(in_units("Volatility", returns))
    bottom.set_ylim(bottom=0)
    bottom.legend(loc="upper left", frameon=False, ncols=2)
    return tidy(figure)


def plot_simulation(
    y: Float[np.ndarray, "n *p"], volatility: Float[np.ndarray, "n *p"]
) -> "Figure":
    figure, panels = new_figure(2, 1, (9, 5.2), sharex=True)
    for axes, values, label in zip(panels, (y, volatility), ("Return", "Volatility"), strict=True):
        axes.plot(values, linewidth=0.6, color=INK if y.ndim == 1 else None)
        axes.set_ylabel(f"{label}\n({UNKNOWN} per step)")
    panels[-1].set_xlabel("Step")
    return tidy(figure)


def plot_comparison(table: pd.DataFrame) -> "Figure":
    figure, (axes,) = new_figure(1, 1, (7, 1.2 + 0.35 * len(table)))
    spots = -np.arange(len(table))
    for converged, style in (
        (True, {"fmt": "o", "color": INK}),
        (False, {"fmt": "x", "color": RED}),
    ):
        part = table[own := (table["converged"] == converged).to_numpy()]
        axes.errorbar(part["log_bayes_factor"], spots[own], xerr=2 * part["error"], **style)
    names = (
        f"{name}{' (not converged)' * (not done)}" for name, done in table["converged"].items()
    )
    axes.set_yticks(spots, names)
    axes.set_ylim(0.5 - len(table), 0.5)
    axes.set_xlabel("Log Bayes factor against the best model, ± two errors")
    return tidy(figure, margin=0.05)
