"""Figures."""

from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INK, GREY = "#1f4e79", "#7a7a7a"


def plot_volatility(returns: pd.Series, volatility: pd.DataFrame) -> "Figure":
    """The returns above their volatility, whose columns are the mean and the ends of a 95% band."""
    import matplotlib.pyplot as plt  # slow to import

    figure, (top, bottom) = plt.subplots(
        2, 1, sharex=True, figsize=(9, 5.2), height_ratios=(2, 3), layout="constrained"
    )
    dates, (mean, lower, upper) = _axis_values(returns.index), volatility.to_numpy().T
    top.plot(dates, returns.to_numpy(), color=GREY, linewidth=0.5)
    top.set_ylabel("Return")
    if returns.name is not None:
        top.set_title(str(returns.name), loc="left", parse_math=False)
    bottom.plot(dates, mean, color=INK, linewidth=0.9, label="Posterior mean")
    bottom.fill_between(
        dates, lower, upper, color=INK, alpha=0.2, linewidth=0, label="95% interval"
    )
    bottom.set_ylabel("Volatility, exp(h/2)")
    bottom.set_ylim(bottom=0)
    bottom.legend(loc="upper left", frameon=False, ncols=2)
    for axes in (top, bottom):
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0.005)
        axes.grid(alpha=0.25, linewidth=0.5)
    figure.align_ylabels()
    return figure


def _axis_values(index: pd.Index) -> Any:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.inferred_type in ("datetime64", "date", "datetime", "integer", "floating"):
        return index
    return pd.RangeIndex(len(index))
