"""Arrange a fleet's history and its forecast for one chart by date."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg.planning.calendar.history import DAY, Clock
from recurreg.planning.calendar.periods import Periods

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The chart shows the past for this many horizons, and for at least this many periods.
_HORIZONS_SHOWN, _PERIODS_SHOWN = 6, 36


def plot_by_date(
    by_day: pd.DataFrame, ahead: pd.DataFrame, clock: Clock, alpha: float, ax: Any
) -> "Figure":
    """Draw the events in each past period, followed by the forecast for each period `ahead`.

    `by_day` has the ``events``, and any that are ``unreported``. `ahead` is indexed by the time at
    which each period ends. It has the ``estimate``, ``lower`` and ``upper`` of the events in it.
    """
    from recurreg.plots.calendar import plot_history

    future = np.append(0, ahead.index) * clock.days_per_unit
    periods = Periods.longest(clock.end, 1.1 * np.median(np.diff(future)))
    shown = max(_HORIZONS_SHOWN * future[-1], _PERIODS_SHOWN * periods.days)
    past = periods.edges(-min(len(by_day), np.ceil(shown)), 0)
    past = past[1:] if len(past) > 2 else past  # the first period is usually cut short
    counts = by_day.filter(["events", "unreported"])
    counts = pd.DataFrame({name: periods.totals(counts[name].to_numpy(), past) for name in counts})
    # A period of another length, such as a short last one, is drawn at the same rate.
    lengths = np.diff(future) / periods.days
    ahead = ahead.div(np.where(abs(lengths - 1) < 0.1, 1, lengths), axis=0)
    then, to_come = (periods.end + each * DAY for each in (past, future))
    return plot_history(counts, then, ahead, to_come, periods.name, alpha, ax)
