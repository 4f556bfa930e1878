"""Figures of forecasts and maintenance plans."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from recurreg.plots.calendar import label_with_dates
from recurreg.plots.curves import COLOURS, GREY, draw_curve, panels, shading


def plot_forecast(
    table: pd.DataFrame, quantity: str, alpha: float, ax: Any, dates: Any = None
) -> Figure:
    """Draw a forecast with its prediction interval.

    The columns of `table` are the estimate, the lower and upper limits and, for a back-test, the
    actual values. Any `dates` are those of time 0 and of each row.
    """
    ax, names = panels(ax, 1, 1).item(), ["estimate", "lower", "upper", "actual"]
    table = table.set_axis(names[: table.shape[1]], axis=1).reindex([0, *table.index], fill_value=0)
    if dates is None:
        ax.set_xlabel("Time since the cutoff" if "actual" in table else "Time from now")
    else:
        table = table.set_axis(dates)
        label_with_dates(ax)
    draw_curve(ax, table, COLOURS[0], steps=False, label="Expected")
    if "actual" in table:
        ax.plot(table.index, table["actual"], "o-", color=COLOURS[1], ms=4, lw=1, label="Actual")
    ax.legend(
        title=f"Shaded: {100 * (1 - alpha):g}% prediction interval", frameon=False, alignment="left"
    )
    ax.set_ylabel(quantity)
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.margins(x=0.01)
    return ax.figure


def plot_delay(table: pd.DataFrame, alpha: float, ax: Any) -> Figure:
    """Draw the share of events that are reported within each delay, with its interval."""
    ax = panels(ax, 1, 1).item()
    draw_curve(ax, table, COLOURS[0], steps=False, label="Estimate")
    ax.legend(title=shading(alpha), frameon=False, alignment="left", loc="lower right")
    ax.set(xlabel="Days from an event to its report", ylabel="Events reported", ylim=(0, 1.02))
    ax.yaxis.set_major_formatter("{x:.0%}")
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


def plot_windows(windows: pd.DataFrame, alpha: float, ax: Any) -> Figure:
    """Draw each window's forecast and interval, beside the actual count and a naive forecast."""
    ax, places = panels(ax, 1, 1).item(), np.arange(len(windows))
    label = f"Forecast, with its {100 * (1 - alpha):g}% interval"
    ax.vlines(places, windows["lower"], windows["upper"], color=COLOURS[0], alpha=0.25, lw=8)
    ax.plot(places, windows["estimate"], "_", color=COLOURS[0], ms=12, mew=2, label=label)
    ax.plot(places, windows["actual"], "o", color=COLOURS[1], ms=5, label="Actual")
    ax.plot(places + 0.15, windows["last_period"], "x", color=GREY, ms=5, label="Last period")
    step = -(-len(places) // 12)
    ax.set_xticks(places[::step], windows.index[::step], rotation=30, ha="right")
    ax.set(ylabel="Events in the window", ylim=(0, None))
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), fontsize="small")
    return ax.figure
