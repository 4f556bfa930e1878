"""Figures of forecasts and maintenance plans."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from recurreg.plots.curves import COLOURS, GREY, draw_curve, panels, shading


def plot_forecast(table: pd.DataFrame, quantity: str, alpha: float, ax: Any) -> Figure:
    """Draw a forecast with its prediction interval.

    The columns of `table` are the estimate, the lower and upper limits and, for a back-test, the
    actual values.
    """
    ax, names = panels(ax, 1, 1).item(), ["estimate", "lower", "upper", "actual"]
    table = table.set_axis(names[: table.shape[1]], axis=1).reindex([0, *table.index], fill_value=0)
    draw_curve(ax, table, COLOURS[0], steps=False, label="Expected")
    if "actual" in table:
        ax.plot(table.index, table["actual"], "o-", color=COLOURS[1], ms=4, lw=1, label="Actual")
    ax.legend(
        title=f"Shaded: {100 * (1 - alpha):g}% prediction interval", frameon=False, alignment="left"
    )
    ax.set(
        xlabel="Time since the cutoff" if "actual" in table else "Time from now", ylabel=quantity
    )
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.margins(x=0.01)
    return ax.figure


def plot_costs(
    curve: pd.DataFrame, best: float, is_discrete: bool, alpha: float, ax: Any
) -> Figure:
    """Draw the cost rate against the maintenance interval, near its minimum at `best`."""
    ax, least = panels(ax, 1, 1).item(), curve["estimate"].min()
    draw_curve(
        ax, curve, COLOURS[0], steps=False, label="Cost", marker="." if is_discrete else None
    )
    if np.isfinite(best):
        ax.axvline(best, color=GREY, lw=1, label=f"Best interval: {best:.4g}")
        ax.set_xlim(0, min(4 * best, 1.02 * curve.index[-1]))
    ax.set_ylim(0, 2.5 * least)
    ax.legend(title=shading(alpha), frameon=False, alignment="left", loc="lower right")
    ax.set(xlabel="Time between preventive actions", ylabel="Cost per unit of time")
    return ax.figure
