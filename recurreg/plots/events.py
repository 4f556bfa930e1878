"""The event plot: a line for each unit, or a heat map of event rates for a large fleet."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from recurreg.plots.curves import COLOURS, GREY, panels, plain

_MOST_LINES, _MOST_MARKS, _MOST_NAMED = 500, 3000, 30


def plot_histories(
    rows: pd.DataFrame, ids: pd.Index, groups: pd.Index | None, clock: str, ax: Any
) -> Figure:
    """Draw the units' histories, ordered by group and then by their first and last times.

    `rows` has the columns ``unit``, ``group``, ``start``, ``stop``, ``event``, ``pm`` and
    ``terminal``. The first two are positions in `ids` and `groups`. The `clock` is ``"age"`` if the
    times are times in service, and ``"number"`` or ``"date"`` if they are calendar times.
    """
    on_calendar = clock != "age"
    spans = rows.groupby("unit").agg({"group": "first", "start": "min", "stop": "max"})
    keys = ["group", "start", "stop"] if on_calendar else ["group", "stop", "start"]
    has_lines = len(spans) <= _MOST_NAMED or (
        len(spans) <= _MOST_LINES and rows["event"].sum() <= _MOST_MARKS
    )
    events = rows[rows["event"]]
    if not has_lines and (events["stop"] == events["unit"].map(spans["stop"])).mean() > 0.5:
        spans["stop"] = 0  # sorting lifetimes by their ends would crowd the events into one band
    spans = spans.sort_values(keys, ascending=[True, on_calendar, False])
    place = pd.Series(np.arange(len(spans)), spans.index)
    rows = rows.assign(place=rows["unit"].map(place))
    ax = panels(ax, 1, 1, height=float(np.clip(0.6 + 0.2 * len(spans), 1.2, 5))).item()
    if has_lines:
        _draw_lines(ax, rows, spans, on_calendar)
    else:
        _draw_rates(ax, rows, len(spans))
    ax.set_ylim(len(spans) - 0.3, -0.7)
    ax.set(xlabel="Calendar time" if on_calendar else "Time in service", ylabel="Unit")
    if groups is not None:
        bounds = np.searchsorted(spans["group"], np.arange(len(groups) + 1)) - 0.5
        for bound in bounds[1:-1]:
            ax.axhline(bound, color="black", lw=0.8)
        step = len(groups) // _MOST_NAMED + 1
        middles = ((bounds[:-1] + bounds[1:]) / 2)[::step]
        ax.set_yticks(middles, [plain(each) for each in groups[::step]])
        ax.set_ylabel(f"Units, by {plain(groups.name)}")
    elif len(spans) <= _MOST_NAMED:
        ax.set_yticks(place, [plain(each) for each in ids[spans.index]])
    if clock == "date":
        ax.xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return ax.figure


def _draw_lines(ax: Axes, rows: pd.DataFrame, spans: pd.DataFrame, on_calendar: bool) -> None:
    size = float(np.clip(300 / len(spans), 2.5, 6))
    ax.hlines(
        rows["place"], rows["start"], rows["stop"], color=GREY, lw=min(size / 7, 120 / len(spans))
    )
    if on_calendar:
        places = np.arange(len(spans))
        ax.plot(
            spans["start"], places, "o", color=COLOURS[1], mfc="none", ms=size, label="First seen"
        )
    for name, label, marker, colour in [
        ("event", "Event", "x", 0),
        ("pm", "Preventive action", "v", 2),
        ("terminal", "Death", "s", 6),
    ]:
        if len(marked := rows[rows[name]]) or name == "event":
            ax.plot(
                marked["stop"], marked["place"], marker, color=COLOURS[colour], ms=size, label=label
            )
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, markerscale=6 / size)


def _draw_rates(ax: Axes, rows: pd.DataFrame, n_units: int) -> None:
    """Draw a heat map of events per time observed, in bands of units and bins of time."""
    side = int(np.clip(np.sqrt(rows["event"].sum() / 8), 8, 80))
    edges = np.linspace(rows["start"].min(), rows["stop"].max() or 1, side + 1)
    band, events = (rows["place"] * side // n_units).to_numpy(), rows["event"].to_numpy()
    counts = np.histogram2d(band[events], rows["stop"][events], [np.arange(side + 1), edges])[0]
    start, stop = rows["start"].to_numpy(), rows["stop"].to_numpy()
    watched = np.diff(
        [np.bincount(band, np.clip(edge, start, stop) - start, side) for edge in edges], axis=0
    ).T
    rates = np.where(watched > 0.03 * watched.max(), counts, np.nan) / np.maximum(watched, 1e-300)
    norm = PowerNorm(0.7, 0, np.nanquantile(rates, 0.99) or 1)
    mesh = ax.pcolormesh(edges, np.linspace(0, n_units, side + 1) - 0.5, rates, norm=norm)
    ax.figure.colorbar(mesh, ax=ax, label="Events for each unit, per unit of time")
