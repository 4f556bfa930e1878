"""Drawing a curve and its interval."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

#: Blue and vermilion from the Okabe-Ito palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00")


def draw_curve(ax: Axes, curve: pd.DataFrame, colour: str, **line: Any) -> None:
    """Draw the estimate as right-continuous steps inside a shaded interval."""
    curve = curve.dropna().sort_index()
    ax.fill_between(
        curve.index, curve["lower"], curve["upper"], step="post", color=colour, alpha=0.14, lw=0
    )
    for edge in ("lower", "upper"):  # where two bands overlap, their edges tell them apart
        ax.step(curve.index, curve[edge], where="post", color=colour, alpha=0.5, lw=0.5)
    ax.step(curve.index, curve["estimate"], where="post", color=colour, **line)
    ax.spines[["top", "right"]].set_visible(False)
