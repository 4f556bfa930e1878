"""What the figures share: colours, panels, and a curve with its interval."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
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
    """Split a table by the first level of its index, if it has several, and title each part."""
    if table.index.nlevels == 1:
        return [("", table)]
    name, parts = table.index.names[0], table.groupby(level=0, sort=False)
    return [(f"{name} = {label}", part.droplevel(0)) for label, part in parts]


def plain(text: Any) -> str:
    """Escape a name from the data for matplotlib.

    Otherwise ``$`` would start mathematics, and a leading ``_`` would hide the name from a legend.
    """
    return str(text).replace("$", r"\$").replace("_", "\N{ZERO WIDTH SPACE}_", str(text)[:1] == "_")


def shading(alpha: float) -> str:
    """Return the legend title that says what the shaded intervals are."""
    return f"Shaded: {100 * (1 - alpha):g}% pointwise intervals"


def draw_curve(ax: Axes, curve: pd.DataFrame, colour: str, steps: bool = True, **line: Any) -> None:
    """Draw the estimate inside a shaded interval, by default as right-continuous steps."""
    curve = curve.sort_index()
    # Drop only the trailing NaN values. The others are kept, so that they break the line.
    curve = curve[curve["estimate"].bfill().notna()]
    style = {"color": colour, "drawstyle": "steps-post" if steps else "default"}
    band = (curve.index, curve["lower"], curve["upper"])
    ax.fill_between(*band, step="post" if steps else None, color=colour, alpha=0.14, lw=0)
    for edge in ("lower", "upper"):  # where two bands overlap, their edges tell them apart
        ax.plot(curve.index, curve[edge], alpha=0.5, lw=0.5, **style)  # type: ignore[arg-type]
    ax.plot(curve.index, curve["estimate"], **style, **line)  # type: ignore[arg-type]


def overlay_fit(ax: Axes, ages: NDArray[Any], fitted: NDArray[Any], alpha: float) -> None:
    """Draw a model's curve over a single raw curve that `plot_curves` has drawn."""
    raw = ax.lines[-1]
    lines = [raw, *ax.plot(ages, fitted, color=COLOURS[1], ls="--")]
    sizes: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "alignment": "left"}
    ax.legend(lines, ["With no model", "Fitted"], title=shading(alpha), frameon=False, **sizes)


def plot_curves(
    curves: pd.DataFrame,
    quantity: str,
    alpha: float,
    axes: Any,
    along: str = "Time",
    band: bool = False,
) -> Figure:
    """Draw curves with their intervals. The last level of the index is the time.

    With two levels, each value of the first has its own colour. With three, each value of the
    second also has its own panel.
    """
    depth = curves.index.nlevels
    parts = by_stratum(curves.swaplevel(0, 1)) if depth == 3 else [("", curves)]
    if len(parts) > 12:
        raise RecurregError(f"{len(parts):,} panels are too many to draw. Choose one stratum.")
    grid = panels(axes, len(parts), 1, height=3.2 if len(parts) == 1 else 2.4, sharex=True)
    for ax, (title, part) in zip(grid.flat, parts, strict=True):
        lines = by_stratum(part)
        for number, (label, curve) in enumerate(lines):
            dashes = ["-", "--", ":"][number // len(COLOURS) % 3]
            draw_curve(ax, curve, COLOURS[number % len(COLOURS)], label=plain(label), ls=dashes)
        note = f"Shaded: {100 * (1 - alpha):g}% simultaneous band" if band else shading(alpha)
        handles = [line for line in ax.lines if not str(line.get_label()).startswith("_")]
        ax.legend(
            handles=handles[:12],
            title=note,
            frameon=False,
            alignment="left",
            fontsize="small",
            title_fontsize="small",
        )
        ax.set_title(plain(title), loc="left", fontsize="medium")
        ax.set_ylabel(plain(quantity))
        ax.margins(x=0.01)
    grid.flat[-1].set_xlabel(along)
    return grid.flat[0].figure
