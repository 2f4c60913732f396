"""What every figure shares: its colours, its axes and its finish."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsv.inputs.dates.labels import dates_of
from jaxsv.inputs.units import unit_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Fonts for Chinese, Japanese and Korean, on Linux, Windows and macOS; and one with more symbols.
FALLBACKS = re.compile(
    "Noto Sans (CJK|SC|JP|KR)|WenQuanYi|Droid Sans Fallback|IPAGothic|NanumGothic|Microsoft YaHei"
    "|Yu Gothic|Malgun|PingFang|Hiragino Sans|Apple SD Gothic|Arial Unicode|STIXGeneral"
)
INK, GREY, RED = "#1f4e79", "#7a7a7a", "#b3402f"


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
    axes: "Axes",
    x: pd.Index,
    values: Float[np.ndarray, "n 3"],
    colour: str = INK,
    labels: tuple[str | None, str | None] = ("Posterior mean", "95% interval"),
) -> None:
    """A line through the first column, and a band between the other two."""
    axes.plot(x, values[:, 0], color=colour, linewidth=0.9, label=labels[0])
    axes.fill_between(x, *values.T[1:], color=colour, alpha=0.2, linewidth=0, label=labels[1])


def tidy(figure: "Figure", margin: float = 0.005) -> "Figure":
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.font_manager import get_font_names
    from matplotlib.text import Text

    fallbacks = sorted(filter(FALLBACKS.match, get_font_names()))
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            text.set_fontfamily([*text.get_fontfamily(), *fallbacks])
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
