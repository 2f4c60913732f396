"""Figures."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inputs.dates.labels import dates_of
from jaxsv.inputs.units import UNKNOWN, unit_name
from jaxsv.results.fonts import use_fonts_that_cover

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INK, GREY, RED = "#1f4e79", "#7a7a7a", "#b3402f"


def plot_volatility(returns: pd.Series, volatility: pd.DataFrame) -> "Figure":
    """The returns above their volatility, whose columns are the mean and the ends of a 95% band."""
    figure, (top, bottom) = new_figure(2, 1, (9, 5.2), sharex=True, height_ratios=(2, 3))
    dates = axis_values(returns.index)
    top.plot(dates, returns.to_numpy(), color=GREY, linewidth=0.5)
    top.set_ylabel(in_units("Return", returns))
    if returns.name is not None:
        top.set_title(str(returns.name), loc="left")
    draw_band(bottom, dates, volatility.to_numpy())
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


def in_units(what: str, y: pd.Series | pd.DataFrame) -> str:
    return f"{what}\n({unit_name(y)})"


def new_figure(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple["Figure", list]:
    import matplotlib.pyplot as plt  # slow to import

    figure, panels = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    return figure, list(panels.ravel())


def draw_band(
    axes: Any,
    x: Any,
    values: Float[np.ndarray, "n 3"],
    colour: str = INK,
    labels: tuple[str | None, str | None] = ("Posterior mean", "95% interval"),
) -> None:
    """A line through the first column, and a band between the other two."""
    axes.plot(x, values[:, 0], color=colour, linewidth=0.9, label=labels[0])
    axes.fill_between(x, *values.T[1:], color=colour, alpha=0.2, linewidth=0, label=labels[1])


def tidy(figure: "Figure", margin: float = 0.005) -> "Figure":
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.text import Text

    use_fonts_that_cover(figure.findobj(Text))
    for text in figure.findobj(Text):
        if "$" in text.get_text():  # it is from a user's label, and is not mathematics
            text.set_parse_math(False)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=margin)
        if isinstance(axes.xaxis.get_major_locator(), AutoDateLocator):
            axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
        axes.grid(alpha=0.25, linewidth=0.5)
    figure.align_ylabels()
    return figure


def axis_values(index: pd.Index) -> pd.Index:
    if (dates := dates_of(index)) is not None and not dates.hasnans:
        return dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    return index if index.dtype.kind in "iuf" else pd.RangeIndex(len(index))
