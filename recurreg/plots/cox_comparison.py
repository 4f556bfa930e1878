"""The figure of `compare_cox`, which sets a fit beside a Cox model of the first gaps."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from recurreg.errors import RecurregError
from recurreg.plots.curves import COLOURS, by_stratum, draw_curve, panels, shading

_QUANTITIES = {
    "cumulative_hazard": "Cumulative hazard",
    "distribution": "Probability of a first event",
}
_MOST_STRATA = 20


def plot_cox_comparison(table: pd.DataFrame, alpha: float, axes: Any) -> Figure:
    """Draw each stratum's cumulative hazards and distribution functions in a row of two panels."""
    strata = by_stratum(table)
    if axes is None and len(strata) > _MOST_STRATA:
        raise RecurregError(
            f"{len(strata):,} strata are too many to draw. Choose one with compare_cox(at=)."
        )
    name = table.columns.get_level_values("model")[0]
    models = {name: (f"{name}, all gaps", "-"), "Cox": ("Cox, first gaps only", "--")}
    grid = panels(axes, len(strata), 2)
    for row, (title, part) in zip(grid, strata, strict=True):
        for ax, (quantity, axis_label) in zip(row, _QUANTITIES.items(), strict=True):
            for colour, (model, (label, style)) in zip(COLOURS, models.items(), strict=False):
                draw_curve(ax, part[quantity, model], colour, label=label, linestyle=style)
            ax.set(xlabel="Time in service", ylabel=axis_label, xlim=(0, None), ylim=(0, None))
            ax.set_title(title, parse_math=False)
    grid[0, 0].legend(title=shading(alpha), loc="upper left", frameon=False, alignment="left")
    return grid[0, 0].figure
