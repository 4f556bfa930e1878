"""Dated rows by the day, and a horizon by the day, week or month."""

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.core.forecasting.fleet import Records
from recurreg.planning.calendar.history import DAY
from recurreg.planning.calendar.periods import Periods

#: By default the horizon is cut into at least about this many days, weeks or months.
_FEWEST_PERIODS = 6


def calendar_periods(records: Records, horizon: float) -> Floats:
    """Cut the horizon into days, weeks or months. A short remainder joins the last period."""
    assert records.clock is not None
    days = horizon * records.clock.days_per_unit
    periods = Periods.longest(records.clock.end, days / _FEWEST_PERIODS)
    inner = periods.edges(0, days)[1:-1]
    return np.append(inner[inner < days - periods.days / 4] / records.clock.days_per_unit, horizon)


def daily(records: Records) -> pd.DataFrame | None:
    """Count the events on each day of the log, and the units under observation at its end."""
    if (clock := records.clock) is None:
        return None
    (start, stop), weights = records.times - records.now, records.weight
    n_days = clock.n_days(start)
    days = (clock.end - (np.arange(n_days, 0, -1) - 0.5) * DAY).astype("datetime64[s]")
    ends = np.arange(1 - n_days, 1) / clock.days_per_unit - 1e-9 * abs(start.min())
    began, ended = (
        np.cumsum(np.bincount(np.searchsorted(ends, each), weights, n_days + 1))[:n_days]
        for each in (start, stop)
    )
    columns = {
        "events": clock.by_day(stop, weights * records.event, n_days),
        "units": began - ended,
    }
    return pd.DataFrame(columns, pd.DatetimeIndex(days, name="date").normalize())
