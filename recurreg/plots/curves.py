"""What the figures share: colours, panels, and a curve with its interval."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from recurreg.errors import RecurregError

#: The Okabe-Ito palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#777777"


def panels(
    axes: Any, n_rows: int, n_columns: int, height: float = 3.2, **sharing: Any
) -> NDArray[Any]:
    """Arrange the caller's `axes` in a grid, or make a figure that has one."""
    if axes is None:
        size = (9.5, 0.6 + height * n_rows) if n_columns > 1 else (6.4, 1 + height * n_rows)
        _, axes = plt.subplots(n_rows, n_columns, figsize=size, layout="constrained", **sharing)
    if np.size(axes) != n_rows * n_columns:
        raise RecurregError(f"The figure needs {n_rows * n_columns} axes, not {np.size(axes)}.")
    grid = np.reshape(axes, (n_rows, n_columns))
    for ax in grid.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return grid


def by_stratum(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Split a table that may be indexed by stratum and time, and title the parts."""
    if table.index.nlevels == 1:
        return [("", table)]
    name, parts = table.index.names[0], table.groupby(level=0, sort=False)
    return [(f"{name} = {label}", part.droplevel(0)) for label, part in parts]


def shading(alpha: float) -> str:
    """Say, for a legend, what the bands are."""
    return f"Shaded: {100 * (1 - alpha):g}% pointwise intervals"


def draw_curve(ax: Axes, curve: pd.DataFrame, colour: str, steps: bool = True, **line: Any) -> None:
    """Draw the estimate inside a shaded interval, by default as right-continuous steps."""
    curve = curve.dropna(subset="estimate").sort_index()
    style = {"color": colour, "drawstyle": "steps-post" if steps else "default"}
    band = (curve.index, curve["lower"], curve["upper"])
    ax.fill_between(*band, step="post" if steps else None, color=colour, alpha=0.14, lw=0)
    for edge in ("lower", "upper"):  # where two bands overlap, their edges tell them apart
        ax.plot(curve.index, curve[edge], alpha=0.5, lw=0.5, **style)  # type: ignore[arg-type]
    ax.plot(curve.index, curve["estimate"], **style, **line)  # type: ignore[arg-type]
