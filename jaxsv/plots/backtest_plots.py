"""Figures of how past forecasts fared."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from jaxsv.inputs.units import unit_of
from jaxsv.plots.figures import GREY, INK, RED, axis_values, new_figure, tidy
from jaxsv.plots.forecast_plots import outcome_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BINS, LAGS = 20, 20
BAND = {"color": GREY, "alpha": 0.2, "linewidth": 0}


def plot_breaches(table: pd.DataFrame, level: float, horizon: int) -> "Figure":
    """Each day's outcome against the value at risk that was forecast for it."""
    figure, (axes,) = new_figure(1, 1, (9, 3.8))
    dates, hit = axis_values(table.index), table["breach"].fillna(False).to_numpy(bool)
    (word, unit), limit = outcome_words(unit_of(table)), f"{100 * level:g}% value at risk"
    axes.plot(dates, table["return"], ".", color=GREY, markersize=3, label=word)
    axes.plot(dates, -table["value_at_risk"], color=INK, linewidth=1, label=limit)
    label = f"Breach: {hit.sum()}, against {(1 - level) * table['breach'].count():.1f} expected"
    axes.plot(dates[hit], table["return"][hit], "o", color=RED, markersize=4.5, label=label)
    axes.set_ylabel(f"{word}{f' over {horizon} steps' * (horizon > 1)} ({unit})")
    figure.legend(loc="outside upper right", frameon=False, ncols=3)
    return tidy(figure)


def plot_pit(pit: pd.Series) -> "Figure":
    """Its histogram, its normal scores' quantiles, and the memory of its distance from a half."""
    figure, (counts, quantiles, memory) = new_figure(1, 3, (11, 3.3))
    n, ends = len(pit), np.array([0.025, 0.975])
    counts.hist(pit, BINS, range=(0, 1), color=INK, rwidth=0.92)
    counts.axhspan(*scipy.stats.binom.ppf(ends, n, 1 / BINS), **BAND | {"alpha": 0.35}, zorder=2)
    counts.set(xlabel="Probability integral transform (PIT)", ylabel="Count")

    ranks, score = np.arange(1, n + 1), scipy.special.ndtri
    expected, limits = score((ranks - 0.5) / n), scipy.special.betaincinv
    quantiles.fill_between(expected, *score(limits(ranks, ranks[::-1], ends[:, None])), **BAND)
    quantiles.plot(expected, score(np.sort(pit).clip(1e-9, 1 - 1e-9)), ".", color=INK, markersize=3)
    quantiles.set(xlabel="Normal quantile", ylabel="The PIT's normal score")

    lags = np.arange(1, min(LAGS, n // 3) + 1)
    memory.vlines(lags, 0, [(pit - 0.5).abs().autocorr(lag) for lag in lags], color=INK)
    memory.axhspan(*score(ends) / n**0.5, **BAND, label="95% band of a right forecast")
    memory.xaxis.get_major_locator().set_params(integer=True)
    memory.set(xlabel="Lag", ylabel="Autocorrelation of |PIT − ½|")
    figure.legend(loc="outside upper right", frameon=False)
    return tidy(figure, margin=0.02)


def plot_differences(gaps: pd.DataFrame, loss: str, benchmark: str) -> "Figure":
    """A line for each model's loss less the benchmark's, summed over the days so far."""
    figure, (axes,) = new_figure(1, 1, (9, 4.2))
    for name, column in gaps.cumsum().items():
        axes.plot(axis_values(gaps.index), column, linewidth=1.1, label=str(name))
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_ylabel(f"Cumulative difference in\n{loss}")
    axes.set_title(f"A line falls while its model beats {benchmark}", loc="left")
    figure.legend(loc="outside right upper", frameon=False)
    return tidy(figure)
