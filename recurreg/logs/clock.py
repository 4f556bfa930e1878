"""Reading the dates of a log and of its units, and turning them into ages.

In a log of whole days, an age is a difference of dates, so each date stands for the end of its day.
In a log with times of day, a date that ends observation is moved to the end of its day. Either way,
the freeze day and the day of retirement count whole.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.data import columns
from recurreg.data.dates import day_comes_first, from_day_numbers, looks_like_dates
from recurreg.data.log_columns import DATE_AT_AGE_0, DATE_AT_FREEZE
from recurreg.data.moments import elapsed, is_dated, moments, written
from recurreg.data.table import Table
from recurreg.errors import DataError, RecurregError, warn

_DAY, _MINUTE = pd.Timedelta(days=1), pd.Timedelta(minutes=1)


def is_one_date(given: Any, table: Table) -> bool:
    """Tell whether an option gives a date itself, and does not name a column of `table`."""
    if not isinstance(given, str):
        return np.ndim(given) == 0 and given is not None and given not in table
    return given not in table and bool(
        re.match(r"\W*\d", given) or looks_like_dates(pd.Series([given]))
    )


def read_moments(
    files: list[dict[str, pd.Series]], typed: dict[str, Any], dayfirst: bool | None
) -> dict[str, pd.Series]:
    """Read the date columns of each file, and the dates `typed` as options, by their roles.

    Each file settles for itself whether the day or the month comes first.
    """
    found, orders = dict[str, pd.Series](), set[bool | None]()
    for file in files:
        texts = [each for each in file.values() if columns.kind_of(each) == "label"]
        order = day_comes_first(texts) if dayfirst is None else dayfirst
        found |= {role: moments(column, order) for role, column in file.items()}
        orders |= {order} - {None}
    order_of_files = orders.pop() if len(orders) == 1 else None
    for role, value in typed.items():
        found[role] = _typed_moment(role, value, dayfirst, order_of_files)

    if any(is_dated(each) and each.notna().any() for each in found.values()):
        for role, each in found.items():
            if not is_dated(each) and role not in typed:
                found[role] = columns.with_values(each, from_day_numbers(each))
    return found


def _typed_moment(
    role: str, value: Any, dayfirst: bool | None, order_of_files: bool | None
) -> pd.Series:
    given = pd.Series([value], name=role)
    if columns.blanks(given).all():
        raise RecurregError(f"{role}={value!r} is blank. Give a date, such as '2024-02-29'.")
    try:
        return moments(given, dayfirst)
    except DataError as error:
        if dayfirst is not None or order_of_files is None or not looks_like_dates(given):
            raise DataError(
                f"{role}={value!r} cannot be read as one date. Write it year first, as in "
                "'2024-02-29'."
            ) from error
    read = moments(given, order_of_files)
    warn(
        f"{role}={value!r} is taken to be {written(read.iloc[0])}, as in the files. Write it year "
        "first to leave no doubt."
    )
    return read


@dataclass(frozen=True)
class Clock:
    """Measures the ages of units, and knows when their log begins and ends."""

    origin: pd.Series
    """When each unit entered service."""
    dates: pd.Series
    """When each line of the log happened."""
    owner: Ints
    freeze: pd.Series
    is_freeze_a_day: bool
    """False if the freeze was given with a time of day, or is that of the last repair."""
    unit: str

    @cached_property
    def has_times(self) -> bool:
        """Whether the log gives times of day."""
        return is_dated(self.dates) and bool((self.dates > self.dates.dt.normalize()).any())

    @cached_property
    def ages(self) -> Floats:
        """The age of its unit at each line."""
        return elapsed(self.dates, self.origin.iloc[self.owner], self.unit)

    @cached_property
    def at_freeze(self) -> Floats:
        """The age of each unit when the log ends."""
        return self.ages_at(self._end)

    @property
    def _end(self) -> pd.Series:
        return self.through(self.freeze) if self.is_freeze_a_day else self.freeze

    def ages_at(self, times: pd.Series) -> Floats:
        """Give each unit's age at its own moment, or at one for all."""
        return elapsed(for_each_unit(times, self.origin.index), self.origin, self.unit)

    def through(self, days: pd.Series) -> pd.Series:
        """Give the moments until which a unit is observed, if `days` are its last days."""
        if not (self.has_times and is_dated(days)):
            return days
        return days.mask(days == days.dt.normalize(), days + pd.DateOffset(days=1))

    def entry_ages(self, opening: pd.Series | None) -> tuple[Floats, Floats]:
        """Give each unit's age when the log begins, and the age at which its first row starts.

        A row excludes its own start. So if a repair falls on the very moment at which the log
        begins, the rows start one step earlier: a day in a log of whole days, or else a minute.
        """
        if opening is None:
            return np.zeros(len(self.origin)), np.zeros(len(self.origin))
        first = np.fmax(self.ages_at(opening), 0)
        if not ((self.ages == first[self.owner]) & (self.ages > 0) & (self.owner >= 0)).any():
            return first, first
        step: Any = _MINUTE if self.has_times else _DAY
        if not is_dated(opening):
            step = 1.0 if (self.dates.dropna() % 1 == 0).all() else 1e-9 * self.dates.abs().max()
        return first, np.fmax(self.ages_at(opening - step), 0)

    def report_delays(self, reported: pd.Series) -> Floats:
        """Give the time from each line to its report: NaN if that is blank, and never below 0."""
        days, reported_days = self.dates, reported
        if is_dated(reported) and is_dated(days):
            days, reported_days = days.dt.normalize(), reported.dt.normalize()
        if (is_early := elapsed(reported_days, days, self.unit) < 0).any():
            warn(
                f"{columns.describe(reported, is_early)}{columns.and_others(is_early)}, which is "
                "before the repair. Such a repair is taken to have been reported at once."
            )
        delays = elapsed(reported if self.has_times else reported_days, self.dates, self.unit)
        return np.maximum(delays, 0)

    def date_columns(self) -> dict[str, pd.Series]:
        """Give the columns that tie the ages to the calendar, in local time with no zone."""
        if not (is_dated(self.origin) and is_dated(self.freeze)):
            return {}
        end = for_each_unit(self._end, self.origin.index)
        if end.dt.tz is not None and self.origin.dt.tz is not None:
            end = end.dt.tz_convert(self.origin.dt.tz)
        is_whole = not self.has_times and (end == end.dt.normalize()).all()
        to_end_of_day = _DAY if is_whole else pd.Timedelta(0)
        return {
            name: times.dt.tz_localize(None) + to_end_of_day
            for name, times in [(DATE_AT_AGE_0, self.origin), (DATE_AT_FREEZE, end)]
        }


def for_each_unit(times: pd.Series, index: pd.Index) -> pd.Series:
    """Repeat a single moment for all units. One for each unit is left as it is."""
    return (times if len(times) == len(index) else times.repeat(len(index))).set_axis(index)
