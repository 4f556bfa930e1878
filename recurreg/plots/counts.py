"""The figure of a model of counts."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from recurreg.plots.curves import COLOURS, by_stratum, draw_curve, panels, plain, shading


def plot_mean_count(
    curves: pd.DataFrame, observed: pd.Series | None, alpha: float | None, ax: Any
) -> Figure:
    """Draw mean counts against age. Without an `alpha` they are steps, and have no intervals."""
    ((ax,),) = panels(ax, 1, 1)
    for number, (label, curve) in enumerate(by_stratum(curves)):
        colour = COLOURS[number % len(COLOURS)]
        draw_curve(ax, curve, colour, steps=alpha is None, label=plain(label or "Fitted"))
    if observed is not None:
        style = {"ms": 5} if len(observed) <= 60 else {"ms": 2, "rasterized": True}
        ax.plot(observed, "o", color=COLOURS[1], mew=0, label="At the inspections", **style)
    ax.set(xlabel="Age", ylabel="Mean number of events so far", xlim=(0, None), ylim=(0, None))
    title = None if alpha is None else shading(alpha)
    ax.legend(title=title, frameon=False, alignment="left", loc="best", title_fontsize="small")
    return ax.figure
