"""Figures by date: the calendar factor, and a fleet's history beside its forecast."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from recurreg.plots.curves import COLOURS, GREY, panels

_MOST_NAMED = 5
_DATES: Any = dates  # that module has no type annotations


def plot_factor(
    past: pd.DataFrame,
    unusual: pd.DataFrame,
    ahead: pd.DataFrame,
    edges: Any,
    period: str,
    alpha: float,
    ax: Any,
) -> Figure:
    """Draw the calendar factor in the `past`, and in the periods `ahead` between `edges`."""
    ax = _dated_panel(ax)
    middle = pd.Timedelta(days={"day": 0.5, "week": 3.5, "month": 15}[period])
    ax.axhline(1, color=GREY, lw=0.6)
    ax.plot(past.index + middle, past["ratio"], ".", color=GREY, ms=4, label=f"Each {period}")
    ax.plot(past.index + middle, past["factor"], color=COLOURS[0], lw=1.2, label="Calendar factor")
    _draw_ahead(ax, ahead, edges, alpha)
    named = unusual.head(_MOST_NAMED).sort_index()
    for number, (date, name) in enumerate(named["name"].items()):
        place = (date + middle, past.loc[date, "ratio"])
        ax.plot(*place, "o", color=COLOURS[1], ms=5)
        # Labels of neighbouring periods go to opposite sides.
        is_left = number % 2 == 1 if date > past.index[len(past) // 6] else False
        ax.annotate(
            name,
            place,
            xytext=(-5 if is_left else 5, 3),
            textcoords="offset points",
            ha="right" if is_left else "left",
            fontsize="small",
            color=COLOURS[1],
        )
    ax.set_ylabel("Events, relative to the fitted model")
    return _finish(ax)


def plot_history(
    counts: pd.DataFrame,
    past_edges: Any,
    ahead: pd.DataFrame,
    edges: Any,
    period: str,
    alpha: float,
    ax: Any,
) -> Figure:
    """Draw the events in each past period, and the forecast for each period `ahead`."""
    ax = _dated_panel(ax)
    actual, past_edges = counts["events"].to_numpy(), _DATES.date2num(past_edges)
    ax.stairs(actual, past_edges, fill=True, color=GREY, alpha=0.55, label="Actual")
    if is_late := "unreported" in counts:
        late: dict[str, Any] = {"color": COLOURS[4], "lw": 0, "label": "Not yet reported"}
        ax.stairs(actual + counts["unreported"], past_edges, baseline=actual, fill=True, **late)
    _draw_ahead(ax, ahead, edges, alpha)
    ax.set_ylabel(f"Events in each {period}")
    ax.yaxis.set_major_formatter("{x:,.10g}")
    return _finish(ax, n_columns=2 if is_late else 3)


def label_with_dates(ax: Axes) -> None:
    """Label the horizontal axis with dates, written as briefly as their spacing allows."""
    ax.xaxis_date()
    ax.xaxis.set_major_locator(locator := _DATES.AutoDateLocator())
    ax.xaxis.set_major_formatter(_DATES.ConciseDateFormatter(locator))


def shrink_for_a_phone(figure: Figure) -> None:
    """Make a figure of one panel small, with fewer ticks and a narrower legend."""
    figure.set_size_inches(4, 3)
    (ax,) = figure.axes
    if isinstance(ax.xaxis.get_major_locator(), _DATES.AutoDateLocator):
        ax.xaxis.set_major_locator(locator := _DATES.AutoDateLocator(minticks=2, maxticks=5))
        ax.xaxis.set_major_formatter(_DATES.ConciseDateFormatter(locator))
    if len(ax.get_legend_handles_labels()[0]) > 2:
        _finish(ax, n_columns=2)


def _dated_panel(given: Any) -> Axes:
    ax = panels(given, 1, 1).item()
    if given is None:
        ax.figure.set_size_inches(8.5, 4)
    label_with_dates(ax)
    return ax


def _draw_ahead(ax: Axes, ahead: pd.DataFrame, edges: Any, alpha: float) -> None:
    edges, colour = _DATES.date2num(np.asarray(edges, dtype="datetime64[s]")), COLOURS[2]
    ax.stairs(ahead["estimate"], edges, baseline=None, color=colour, lw=1.6, label="Forecast")
    label = f"{100 * (1 - alpha):g}% prediction interval"
    band: dict[str, Any] = {"fill": True, "color": colour, "alpha": 0.2, "lw": 0, "label": label}
    ax.stairs(ahead["upper"], edges, baseline=ahead["lower"].to_numpy(), **band)


def _finish(ax: Axes, n_columns: int = 4) -> Figure:
    ax.margins(x=0.01, y=0.08)
    ax.set_ylim(bottom=0)
    ax.legend(
        frameon=False, ncols=n_columns, loc="lower left", bbox_to_anchor=(0, 1), fontsize="small"
    )
    return ax.figure  # type: ignore[return-value]
