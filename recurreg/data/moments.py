"""Points in time, which a log may give as dates or as plain numbers on one scale."""

from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.data import columns
from recurreg.data.dates import read_dates
from recurreg.data.lattice import widened
from recurreg.data.times import as_times
from recurreg.errors import DataError, quote


def moments(column: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Read dates, or plain numbers. Whole numbers such as 20240229 are dates."""
    if columns.kind_of(column) != "number" and not _are_numerals(column):
        return columns.with_values(column, read_dates(column, dayfirst))
    numbers = columns.with_values(column, widened(columns.as_numbers(column)))
    if numbers.notna().any() and numbers.dropna().between(19000101, 20991231).all():
        dates = read_dates(numbers.astype("Int64").astype(object), dayfirst)
        return columns.with_values(column, dates)
    return numbers


def is_dated(times: pd.Series) -> bool:
    """Tell whether moments are dates, and not plain numbers."""
    return times.dtype.kind == "M"


def elapsed(times: pd.Series, origin: pd.Series, unit: str) -> Floats:
    """Give the time from each `origin`, in `unit` if they are dates; NaN where either is blank."""
    origin = origin.set_axis(times.index)
    is_known, ages = (times.notna() & origin.notna()).to_numpy(), np.full(len(times), np.nan)
    if not is_known.any():
        return ages
    if is_dated(times) != is_dated(origin):
        raise DataError(
            f"One of {quote(times.name)} and {quote(origin.name)} holds dates, and the other "
            "numbers. If those are a spreadsheet's day numbers, format them as dates there."
        )
    if not is_dated(times):
        return times.to_numpy() - origin.to_numpy()
    if (times.dt.tz is None) != (origin.dt.tz is None):  # a date with no zone is taken as local
        times, origin = times.dt.tz_localize(None), origin.dt.tz_localize(None)
    ages[is_known] = as_times(times[is_known], origin[is_known], unit)
    return ages


def day_of(moment: Any) -> Any:
    """Give a date's day as text, such as 2024-02-29. A plain number stays a number."""
    return str(moment.date()) if isinstance(moment, pd.Timestamp) else float(moment)


def written(moment: Any) -> str:
    """Write a moment's day, or its number, as it would be typed for an option."""
    return repr(day) if isinstance(day := day_of(moment), str) else f"{day:.15g}"


def _are_numerals(column: pd.Series) -> bool:
    return (
        columns.kind_of(column) == "label"
        and pd.to_numeric(column.dropna().head(50), errors="coerce").notna().all()
    )
