"""A picture of the raw histories."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg.data import columns
from recurreg.data.table import Table, is_table
from recurreg.data.times import as_dates
from recurreg.formula.scope import callers_names
from recurreg.nonparametric.base import Grouped

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_events(formula: Any, data: Any = None, *, entered: Any = None, ax: Any = None) -> "Figure":
    """Draw a line for each unit, with a mark at each event.

    Above 500 units or 3,000 events, neighbouring units are merged into bands, and colour shows
    their rate of events.

    Parameters
    ----------
    formula : str, Recur or DataFrame
        ``"Recur(start, stop, event, id) ~ 1"``, or ``~ group`` to keep groups together. A table by
        itself must have those four columns.
    data : DataFrame or mapping, optional
    entered : str or array_like, optional
        When each unit entered service, to draw on the calendar as in Figure 10 of Wang, Chen and
        Ye (2022). It is a number on the scale of the times, or a date if they are days.
    ax : Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from recurreg.plots.events import Histories, plot_histories

    if data is None and is_table(formula):
        formula, data = "Recur(start, stop, event, id)", formula
    grouped, _ = Grouped.read(formula, data, callers_names(depth=1), {})
    rows, shift, is_dated = grouped.rows, np.zeros(len(grouped.rows)), False
    if entered is not None:
        column = rows._line_up(
            Table(data)[entered] if isinstance(entered, str) else entered, "entered"
        )
        rows._refuse_values(column, columns.blanks(column), "Give every row its unit's entry.")
        if is_dated := columns.kind_of(column) != "number":
            column = (as_dates(column).dt.tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(
                days=1
            )
        shift = columns.as_numbers(column)
    frame = pd.DataFrame(
        {
            "unit": rows.unit_number,
            "group": grouped.codes,
            "start": rows.start + shift,
            "stop": rows.stop + shift,
            "event": rows.event,
            "pm": False if rows.pm is None else rows.pm,
        }
    )[grouped.codes >= 0]
    return plot_histories(
        Histories(frame, rows.ids, grouped.labels, entered is not None, is_dated), ax
    )
