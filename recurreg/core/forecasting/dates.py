"""Find the instant at which a log ends, and each unit's age at that instant."""

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.data import columns
from recurreg.data.log_columns import DATE_AT_AGE_0, DATE_AT_FREEZE, END, FREEZE
from recurreg.data.moments import moments
from recurreg.data.recur import Recur
from recurreg.data.table import Table
from recurreg.data.times import as_times
from recurreg.planning.calendar.history import DAY, Clock

_UNITS = ["seconds", "minutes", "hours", "days", "weeks", "months", "years"]


def read_dates(rows: Recur, table: Table | None) -> tuple[Clock | None, Floats]:
    """Give the log's clock, and for each row its unit's age at the end of the log.

    Without dates there is no clock, and the log ends for each unit where its record does.
    """
    last = np.full(len(rows.ids), -np.inf)
    np.maximum.at(last, rows.unit_number, rows.stop)
    last = last[rows.unit_number]
    if rows.origin is not None:
        return _from_origin(rows.origin, rows.unit or "days", rows.stop)
    names = (DATE_AT_AGE_0, DATE_AT_FREEZE, FREEZE)
    if table is None or not all(name in table for name in names):
        return None, last
    return _from_columns(table, last) or (None, last)


def _from_origin(origin: pd.Series, unit: str, stop: Floats) -> tuple[Clock, Floats]:
    """Date the rows of ``Recur(..., origin=)``. The log ends with the latest row."""
    origin, days = origin.dt.tz_localize(None), _days_in(unit)
    first = origin.min()
    began = ((origin - first) / DAY).to_numpy(dtype=float) / days
    length = (began + stop).max()
    clock = Clock(first, days).earlier(-length)
    if (origin == origin.dt.normalize()).all() and np.allclose(stop * days, np.round(stop * days)):
        clock = clock.earlier(-1 / days)  # a date without a time stands for the end of its day
    return clock, length - began


def _from_columns(table: Table, last: Floats) -> tuple[Clock, Floats] | None:
    """Date the rows that `from_logs` made, unless their times no longer fit its columns."""
    zero, freeze = (moments(table[name], None) for name in (DATE_AT_AGE_0, DATE_AT_FREEZE))
    ages = columns.as_numbers(table[FREEZE])
    if zero.dtype.kind != "M" or freeze.dtype.kind != "M" or not ages.max() > 0:
        return None
    zero, freeze = zero.dt.tz_localize(None), freeze.dt.tz_localize(None)
    if zero.isna().any() or freeze.isna().any():
        return None
    # A change of the clocks can put the measured unit out by an hour.
    measured = (freeze.iloc[ages.argmax()] - zero.iloc[ages.argmax()]) / DAY / ages.max()
    days = next((x for x in map(_days_in, _UNITS) if abs(x / measured - 1) < 0.01), measured)
    ages = ages + ((freeze.max() - freeze) / DAY).to_numpy(dtype=float) / days
    clock, slack = Clock(freeze.max(), float(days)), 1e-6 * ages.max()
    end = columns.as_numbers(table[END]) if END in table else np.full(len(ages), np.inf)
    is_open = ~(last >= end - slack)
    if abs(gap := (ages - last).min()) <= slack or (gap > 0 and not is_open.any()):
        return clock, ages
    # Rows that were cut off at an earlier date all stop there. Rows in another unit do not.
    if gap > 0 and np.mean((ages - last)[is_open] <= gap + slack) > 0.5:
        return clock.earlier(gap), ages - gap
    return None


def _days_in(unit: str) -> float:
    return float(1 / as_times(pd.Series([DAY]), None, unit)[0])
