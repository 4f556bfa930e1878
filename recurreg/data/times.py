"""Reading numbers, durations and dates as times on a unit's clock."""

from contextlib import suppress

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.data.columns import as_numbers, blanks, hold_convention, kind_of, refuse
from recurreg.data.dates import from_day_numbers, read_dates
from recurreg.errors import DataError, check_choice, quote, warn

_DAY = 86_400.0
#: The length of each unit of time.
SECONDS_IN = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3_600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365.25 / 12 * _DAY,
    "years": 365.25 * _DAY,
}
_ABBREVIATIONS = {"s": "seconds", "min": "minutes", "h": "hours", "D": "days", "W": "weeks"}


def as_times(column: pd.Series, origin: pd.Series | None, unit: str | None) -> Floats:
    """Read a column as time since `origin`, in `unit` (days by default); blanks are NaN."""
    check_choice("unit", unit, [None, *SECONDS_IN, *_ABBREVIATIONS])
    name, kind = quote(column.name), kind_of(column)
    if origin is not None:
        column = _since(column, origin)
    elif kind == "date":
        raise DataError(
            f"{name} holds dates. Say when each unit's clock starts, as in "
            "Recur(start, stop, event, id, origin=sold, unit='days')."
        )
    elif kind != "duration":
        times = as_numbers(column, "Correct it to a number; for dates, give Recur an origin=.")
        if unit is not None and times.any():  # a start of 0 suits any unit
            raise DataError(
                f"unit={unit!r} converts dates and durations, but {name} holds plain numbers. "
                "Leave unit= out: results come in the unit of the data."
            )
        return times
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind == "O":
        column = pd.to_timedelta(column.astype(object))
    unit = unit or "days"
    return column.to_numpy() / np.timedelta64(1, "s") / SECONDS_IN[_ABBREVIATIONS.get(unit, unit)]


def _since(column: pd.Series, origin: pd.Series) -> pd.Series:
    # In nanoseconds, a span of more than 292 years would overflow.
    dates, zero = (as_dates(each).dt.as_unit("us") for each in (column, origin))
    if kind_of(column) == "number" and kind_of(origin) != "number":
        warn(
            f"{quote(column.name)} holds numbers, which are read as a spreadsheet's day numbers. "
            "If they are ages, leave origin= out."
        )
    refuse(origin, zero.isna().to_numpy(), "Give every row the date its unit entered service.")
    if (dates.dt.tz is None) != (zero.dt.tz is None):
        raise DataError(
            f"Only one of {quote(column.name)} and {quote(origin.name)} has a time zone. "
            "Give both one, or neither."
        )
    if dates.dt.tz is None:
        return dates - zero
    # From one local midnight to another is whole days, whatever the clocks did in between.
    local = dates.dt.tz_convert(zero.dt.tz).dt.tz_localize(None)
    local_zero = zero.dt.tz_localize(None)
    are_days = (local == local.dt.normalize()) & (local_zero == local_zero.dt.normalize())
    return (dates - zero).mask(are_days, local - local_zero)


def as_dates(column: pd.Series) -> pd.Series:
    """Read a column of dates, of text written year first, or of a spreadsheet's day numbers."""
    kind = kind_of(column)
    if kind == "number":
        with suppress(DataError):
            return from_day_numbers(column)
    if kind in ("number", "duration"):
        raise DataError(
            f"origin= goes with dates, but {quote(column.name)} holds {kind}s. "
            "Leave origin= out, and subtract in the formula if need be."
        )
    if column.dtype.kind == "M" and not isinstance(column.dtype, pd.ArrowDtype):
        return column
    if kind == "date" or isinstance(column.dtype, pd.CategoricalDtype):
        # Going through text would keep only the offset from UTC, and lose the time zone.
        times = column.astype(object).where(column.notna(), pd.NaT).infer_objects()
        if times.dtype.kind == "M":
            return times
        if kind == "date":
            return read_dates(column, None)
    # Only year-month-day is read from text: 01/02/2024 could be either of two days.
    has_offset = column.astype(str).str.contains(r":\d\d(?:\.\d+)?(?:Z|[+-][\d:]+)$", na=False)
    if is_zoned := bool(has_offset.any()):
        refuse(column, ~has_offset.to_numpy() & ~blanks(column), "Give every time a zone, or none.")
    hold_convention(column, "whether they have a time zone", is_zoned)
    dates = pd.to_datetime(column.astype(object), format="ISO8601", errors="coerce", utc=is_zoned)
    refuse(column, dates.isna().to_numpy() & ~blanks(column), "Write dates as 2024-02-29.")
    return dates
