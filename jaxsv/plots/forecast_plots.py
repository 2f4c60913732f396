"""Figures of forecasts, and of how they fared."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxsv.inputs.units import UNKNOWN, unit_of
from jaxsv.plots.figures import GREY, INK, RED, axis_values, in_units, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FAN = {0.98: "#dfe7ee", 0.9: "#b4c5d4", 0.5: "#7f9bb4"}  # opaque, so that the legend has them


def plot_fan(
    y: pd.Series | pd.DataFrame,
    history: int,
    dates: pd.Index | None,
    returns: np.ndarray,
    volatility: np.ndarray,
) -> "Figure":
    """A row for each series: its returns with their fan, and the fan of its volatility."""
    frame, past = pd.DataFrame(y.iloc[-history:]), axis_values(y.index)[-history:]
    draws = [values.reshape(*values.shape[:2], -1) for values in (returns, volatility)]
    steps, count = np.arange(1, returns.shape[1] + 1), frame.shape[1]
    future = steps + past[-1] if past.dtype.kind in "iuf" else axis_values(dates)
    figure, panels = new_figure(
        count, 2, (10, 0.9 + 2.6 * count), sharex="col", width_ratios=(3, 2)
    )
    for index, (name, column) in enumerate(frame.items()):
        left, right = panels[2 * index : 2 * index + 2]
        left.plot(past, column.to_numpy(), color=GREY, linewidth=0.8)
        _draw_fan(left, future, draws[0][..., index])
        _draw_fan(right, steps, draws[1][..., index])
        left.set_ylabel(in_units("Return", y))
        right.set_ylabel(in_units("Volatility", y))
        right.set_ylim(bottom=0)
        right.xaxis.get_major_locator().set_params(integer=True)
        if y.ndim == 2 or y.name is not None:
            left.set_title(str(name), loc="left")
    panels[-1].set_xlabel("Steps ahead")
    figure.legend(
        *panels[1].get_legend_handles_labels(), loc="outside upper right", frameon=False, ncols=4
    )
    return tidy(figure)


def plot_breaches(table: pd.DataFrame, level: float, horizon: int) -> "Figure":
    """Each day's return against the value at risk that was forecast for it."""
    figure, (axes,) = new_figure(1, 1, (9, 3.8))
    dates, hit = axis_values(table.index), table["breach"].fillna(False).to_numpy(bool)
    axes.plot(dates, table["return"], ".", color=GREY, markersize=3, label="Return")
    axes.plot(
        dates,
        -table["value_at_risk"],
        color=INK,
        linewidth=1,
        label=f"{100 * level:g}% value at risk",
    )
    label = f"Breach: {hit.sum()}, against {(1 - level) * table['breach'].count():.1f} expected"
    axes.plot(dates[hit], table["return"][hit], "o", color=RED, markersize=4.5, label=label)
    span = f" over {horizon} steps" * (horizon > 1)
    axes.set_ylabel(f"Return{span} ({unit_of(table) or UNKNOWN})")
    figure.legend(loc="outside upper right", frameon=False, ncols=3)
    return tidy(figure)


def _draw_fan(axes: "Axes", x: np.ndarray | pd.Index, draws: np.ndarray) -> None:
    for share, colour in FAN.items():
        ends = np.quantile(draws, [(1 - share) / 2, (1 + share) / 2], axis=0)
        style: dict = {"color": colour, "label": f"{share:.0%}"}
        if len(x) == 1:
            axes.vlines(x, *ends, linewidth=6, **style)
        else:
            axes.fill_between(x, *ends, linewidth=0, **style)
    axes.plot(
        x,
        np.median(draws, axis=0),
        "-" if len(x) > 1 else "o",
        color=INK,
        linewidth=1,
        label="Median",
    )
