"""Figures of forecasts, and of how they fared."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inputs.units import MONEY, UNKNOWN, unit_of
from jaxsv.plots.figures import GREY, INK, RED, axis_values, in_units, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FAN = {0.98: "#dfe7ee", 0.9: "#b4c5d4", 0.5: "#7f9bb4"}  # opaque, so that the legend has them
MOST_BARS = 30


class PortfolioFan(NamedTuple):
    past: Float[np.ndarray, " history"]
    steps: Float[np.ndarray, "samples steps"]
    so_far: Float[np.ndarray, "samples steps"]
    unit: str | None


def plot_fan(
    y: pd.Series | pd.DataFrame,
    history: int,
    dates: pd.Index | None,
    returns: np.ndarray,
    volatility: np.ndarray,
    portfolio: PortfolioFan | None = None,
) -> "Figure":
    """A row for any portfolio, and one for each series' returns and volatility."""
    frame, past = pd.DataFrame(y.iloc[-history:]), axis_values(y.index)[-history:]
    draws = [values.reshape(*values.shape[:2], -1) for values in (returns, volatility)]
    steps, count = np.arange(1, returns.shape[1] + 1), frame.shape[1]
    future = steps + past[-1] if past.dtype.kind in "iuf" else axis_values(dates)
    rows = count + (portfolio is not None)
    figure, panels = new_figure(rows, 2, (10, 0.9 + 2.6 * rows), sharex="col", width_ratios=(3, 2))
    if portfolio is not None:
        (left, right), (word, unit) = panels[:2], outcome_words(portfolio.unit)
        left.plot(past, portfolio.past, color=GREY, linewidth=0.8)
        _draw_fan(left, future, portfolio.steps)
        _draw_fan(right, steps, portfolio.so_far)
        left.set_ylabel(f"{word} in a step\n({unit})")
        right.set_ylabel(f"{word} up to the step\n({unit})")
        left.set_title("Portfolio", loc="left")
    for index, (name, column) in enumerate(frame.items()):
        left, right = panels[2 * (index - count) :][:2]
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


def plot_contributions(table: pd.DataFrame, level: float, horizon: int) -> "Figure":
    """A pair of bars for each asset that has a part, largest first, with two standard errors."""
    errors = pd.DataFrame(table.attrs["errors"], table.index)
    order = np.argsort(-table["expected_shortfall"].abs().to_numpy(), kind="stable")
    order = order[: max(table.any(axis=1).sum(), 1)]
    shown, rest = np.split(order, [MOST_BARS if len(order) <= MOST_BARS else MOST_BARS - 1])
    names = ["y" if name is None else str(name) for name in table.index[shown]]
    names += [f"{len(rest)} others"] * bool(len(rest))
    figure, (axes,) = new_figure(1, 1, (8, 1.6 + 0.36 * len(names)))
    spots = -np.arange(len(names))
    for (name, column), shift, colour in zip(table.items(), (0.2, -0.2), (INK, RED), strict=True):
        values = np.append(column.iloc[shown], column.iloc[rest].sum())[: len(names)]
        bars = np.append(2 * errors[name].iloc[shown], np.nan)[: len(names)]
        label = f"{str(name).replace('_', ' ').capitalize()}: {column.sum():,.{_digits(column)}f}"
        axes.barh(spots + shift, values, 0.4, xerr=bars, color=colour, ecolor=GREY, label=label)
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.set_yticks(spots, names)
    axes.set_xlabel(
        f"Part of the {horizon}-step loss at {100 * level:g}% ({unit_of(table) or UNKNOWN})"
    )
    figure.legend(loc="outside upper right", frameon=False, ncols=2)
    return tidy(figure, margin=0.03)


def outcome_words(unit: str | None) -> tuple[str, str]:
    return "Profit" if unit == MONEY else "Return", unit or UNKNOWN


def _digits(values: pd.Series) -> int:
    """Decimal places for four figures of the sum."""
    return int(np.clip(3 - np.floor(np.log10(abs(values.sum()) or 1)), 0, 10))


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
