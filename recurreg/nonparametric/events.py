"""The event plot, which shows each unit's raw history."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg.data import columns
from recurreg.data.recur import line_up, refuse_values
from recurreg.data.table import Table, is_table
from recurreg.data.times import as_dates
from recurreg.formula.scope import callers_names
from recurreg.nonparametric.base import Grouped

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_events(formula: Any, data: Any = None, *, entered: Any = None, ax: Any = None) -> "Figure":
    """Draw a line for each unit, with a mark at each event and at any death.

    With more than 500 units or 3,000 events, neighbouring units are merged into bands, and colour
    shows their rate of events.

    Parameters
    ----------
    formula : str, Recur or DataFrame
        ``"Recur(start, stop, event, id) ~ 1"``, or ``~ group`` to draw each group's units together.
        A table passed in place of the formula must have those four columns.
    data : DataFrame or mapping, optional
        The table that holds the columns named in the formula.
    entered : str or array_like, optional
        The time at which each row's unit entered service, or the name of that column. The histories
        are then drawn in calendar time, as in Figure 10 of Wang, Chen and Ye (2022). Give numbers
        in the unit of the times, or dates if the times are in days.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    See Also
    --------
    MCF : The mean number of events per unit by each age.

    Examples
    --------
    >>> import recurreg as rr
    >>> figure = rr.plot_events(rr.datasets.load("valve_seats"))
    """
    from recurreg.plots.events import plot_histories

    if data is None and is_table(formula):
        formula, data = "Recur(start, stop, event, id)", formula
    grouped, _ = Grouped.read(formula, data, callers_names(depth=1), {}, knows_deaths=True)
    rows, shift, clock = grouped.rows, np.zeros(len(grouped.rows)), "age"
    if entered is not None:
        given = Table(data)[entered] if isinstance(entered, str) else entered
        column = line_up(rows, given, "entered")
        refuse_values(rows, column, columns.blanks(column), "Give every row its unit's entry.")
        clock = "number" if columns.kind_of(column) == "number" else "date"
        if clock == "date":
            column = (as_dates(column).dt.tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta("1D")
        shift = columns.as_numbers(column)
    frame = pd.DataFrame(
        {
            "unit": rows.unit_number,
            "group": grouped.codes,
            "start": rows.start + shift,
            "stop": rows.stop + shift,
            "event": rows.event,
            "pm": False if rows.pm is None else rows.pm,
            "terminal": False if rows.terminal is None else rows.terminal,
        }
    )[grouped.codes >= 0]
    return plot_histories(frame, rows.ids, grouped.labels, clock, ax)
