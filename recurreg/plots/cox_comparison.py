"""The figure of `compare_cox`."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from recurreg.errors import RecurregError
from recurreg.plots.curves import COLOURS, draw_curve

_QUANTITIES = {
    "cumulative_hazard": "Cumulative hazard",
    "distribution": "Probability of a first event",
}
_MODELS = {"EGFRR": ("EGFRR, all gaps", "-"), "Cox": ("Cox, first gaps only", "--")}
_MOST_STRATA = 20


def plot_cox_comparison(table: pd.DataFrame, alpha: float, axes: Any) -> Figure:
    """Draw a row of two panels for each stratum in `table`."""
    panels = [("", table)]
    if table.index.nlevels > 1:
        name = table.index.names[0]
        by_stratum = table.groupby(level=0, sort=False)
        panels = [(f"{name} = {label}", part.droplevel(0)) for label, part in by_stratum]
    if axes is None:
        if len(panels) > _MOST_STRATA:
            raise RecurregError(
                f"{len(panels):,} strata are too many to draw. Choose one with compare_cox(at=)."
            )
        size = (9.5, 0.6 + 3.2 * len(panels))
        _, axes = plt.subplots(len(panels), 2, figsize=size, layout="constrained")
    if np.size(axes) != 2 * len(panels):
        raise RecurregError(f"The comparison needs {2 * len(panels)} axes, not {np.size(axes)}.")

    grid = np.reshape(axes, (-1, 2))
    for row, (title, part) in zip(grid, panels, strict=True):
        for ax, (quantity, axis_label) in zip(row, _QUANTITIES.items(), strict=True):
            for colour, (model, (label, style)) in zip(COLOURS, _MODELS.items(), strict=True):
                draw_curve(ax, part[quantity, model], colour, label=label, linestyle=style)
            ax.set(xlabel="Time in service", ylabel=axis_label, xlim=(0, None), ylim=(0, None))
            ax.set_title(title, parse_math=False)
    shading = f"Shaded: {100 * (1 - alpha):g}% pointwise intervals"
    grid[0, 0].legend(title=shading, loc="upper left", frameon=False, alignment="left")
    return grid[0, 0].figure
