"""Figures of forecasts, and of how they fared."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsv.results.plots import GREY, INK, RED, axis_values, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FAN = (0.98, 0.9, 0.5)


def plot_fan(
    recent: pd.Series | pd.DataFrame,
    dates: pd.Index | None,
    returns: np.ndarray,
    volatility: np.ndarray,
) -> "Figure":
    """A row for each series: its returns with their fan, and the fan of its volatility."""
    frame, past = pd.DataFrame(recent), axis_values(recent.index)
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
        left.set_ylabel("Return")
        right.set_ylabel("Volatility")
        right.set_ylim(bottom=0)
        right.xaxis.get_major_locator().set_params(integer=True)
        if recent.ndim == 2 or recent.name is not None:
            left.set_title(str(name), loc="left")
    panels[-1].set_xlabel("Steps ahead")
    figure.legend(
        *panels[1].get_legend_handles_labels(), loc="outside upper right", frameon=False, ncols=4
    )
    return tidy(figure)


def plot_breaches(table: pd.DataFrame, level: float) -> "Figure":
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
    axes.set_ylabel("Return")
    figure.legend(loc="outside upper right", frameon=False, ncols=3)
    return tidy(figure)


def _draw_fan(axes: Any, x: Any, draws: np.ndarray) -> None:
    for depth, share in enumerate(FAN):
        ends = np.quantile(draws, [(1 - share) / 2, (1 + share) / 2], axis=0)
        style = {"color": INK, "alpha": 0.14 + 0.08 * depth, "label": f"{share:.0%}"}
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
