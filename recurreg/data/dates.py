"""Columns of dates in the usual spellings, with no silent guess at the order of day and month."""

from collections.abc import Iterable, Sequence
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from recurreg._base import Bools, Floats
from recurreg.data.columns import as_numbers, describe, kind_of, refuse, with_values
from recurreg.data.days import DAY_ZERO, Day, parse_day
from recurreg.data.strings import FIRST_FEW, all_match, as_strings, distinct, flags, raw, swapped
from recurreg.errors import DataError, warn

_SPACE = "[ \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}]?"
_CLOCK = (
    r"(?i)^(?:(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    rf"{_SPACE}(?:(?P<half>[ap])\.?{_SPACE}m\.?|h|uhr)?{_SPACE}"
    r"(?P<zone>z|utc|gmt)?(?:(?P<zone_hours>[+-]\d\d):?(?P<zone_minutes>\d\d)?)?)?$"
)


def looks_like_dates(column: pd.Series) -> bool:
    """Tell whether a column of text is written as dates throughout."""
    return WrittenDates.find(column) is not None


def day_comes_first(columns: Iterable[pd.Series]) -> bool | None:
    """Find the order of day and month that the columns of one file share, if they show it."""
    return shared_order([WrittenDates(each) for each in columns if kind_of(each) == "label"])


def read_dates(column: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Read dates, or text that spells them. Blanks are NaT, and times with offsets are in UTC."""
    if kind_of(column) != "date":
        return WrittenDates(column).read(dayfirst)
    if isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype) and column.dtype.kind == "M":
        return column
    values = column.astype(object).where(column.notna(), None)
    try:
        return with_values(column, pd.to_datetime(values).array)
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 tries nanoseconds, which end in 2262
        return with_values(column, pa.array(values).to_pandas(date_as_object=False).array)
    except ValueError:  # the times are in several zones
        return WrittenDates(column).read(dayfirst)


def from_day_numbers(column: pd.Series) -> pd.Series:
    """Read a spreadsheet's day numbers, such as 45717 for 1 March 2025, as dates."""
    days = as_numbers(column)
    known = days[~np.isnan(days)]
    # Small numbers are more likely ages or years than days of the early 1900s.
    is_recent = len(known) > 0 and np.median(known) >= 10_000
    is_day = (days >= (61 if is_recent else 10_000)) & ((days < 80_000) | (days == 2_958_465))
    remedy = "That is neither a date nor a spreadsheet's day number. Write dates as 2024-02-29."
    refuse(column, ~is_day & ~np.isnan(days), remedy)
    return with_values(column, np.datetime64(DAY_ZERO, "us") + _span(np.round(days * 86_400)))


class WrittenDates:
    """A column of text, split into days and times of day.

    Even a long log has few distinct days, so each is parsed once, in Python, however it is written.
    """

    def __init__(self, column: pd.Series) -> None:
        self._column, texts = column, as_strings(column)
        self._is_filled = flags(texts.is_valid())
        self._iso = _read_iso(texts)
        days, clocks = _split(texts.drop_null() if self._iso is None else texts[:0])
        (self._day_codes, days), (self._clock_codes, clocks) = distinct(days), distinct(clocks)
        self._day_texts, self._clocks = days.to_pylist(), pc.extract_regex(clocks, _CLOCK)

    @classmethod
    def find(cls, column: pd.Series) -> "WrittenDates | None":
        """Recognise a column that is written as dates throughout. 1.2.10 is a version."""
        filled = np.flatnonzero(column.notna())
        if not len(filled) or not cls(column.take(filled[:FIRST_FEW]))._could_be_dates():
            return None
        dates = cls(column)
        if dates._iso is not None:
            return dates
        if not dates._could_be_dates():
            return None
        # Day numbers count only among other dates, and 1.2.10 only beside a time of day.
        doubts = {day.could_be for day in dates.days if day} - {"number"}
        _, is_timed, _ = dates._times_of_day
        return dates if doubts == {""} or (doubts and is_timed.any()) else None

    @cached_property
    def days(self) -> list[Day | None]:
        """Each distinct day, or None for text that is not one."""
        return [parse_day(each) for each in self._day_texts]

    @property
    def mixes_zones(self) -> bool:
        """Whether some times of day have a zone and others have none."""
        _, is_timed, is_zoned = self._times_of_day
        return bool(is_zoned.any() and (is_timed & ~is_zoned).any())

    def read(self, dayfirst: bool | None) -> pd.Series:
        """Give the dates. Without `dayfirst`, the column itself has to show the order."""
        if self._iso is not None:
            return with_values(self._column, self._iso.to_pandas().array)
        seconds, is_timed, is_zoned = self._times_of_day
        dates = np.full(len(self._column), np.datetime64("NaT", "us"))
        dates[self._is_filled] = (
            self._midnights(dayfirst)[self._day_codes] + _span(seconds)[self._clock_codes]
        )
        remedy = "Write dates as 2024-02-29, or check dayfirst=."
        refuse(self._column, np.isnat(dates) & self._is_filled, remedy)
        self._check_centuries()
        found = with_values(self._column, dates)
        if not is_zoned.any():
            return found
        lacks_zone = self._rows((is_timed & ~is_zoned)[self._clock_codes])
        refuse(self._column, lacks_zone, "Give every time a zone, or none.")
        return with_values(found, found.array.tz_localize("UTC"))

    def _could_be_dates(self) -> bool:
        return self._clocks.null_count == 0 and all(self.days)

    def _midnights(self, dayfirst: bool | None) -> np.ndarray:
        # Dates with dots say nothing about dates with slashes, even in one column.
        orders = {
            mark: _order([day for day in self.days if day and day.mark == mark])
            if dayfirst is None
            else dayfirst
            for mark in "./-"
        } | {"": False}
        is_open = [
            bool(day and orders[day.mark] is None and day.first != day.second) for day in self.days
        ]
        if any(is_open):
            raise DataError(
                f"{self._describe(is_open)}, and the dates do not show whether the day or the "
                "month comes first. Pass dayfirst=True or dayfirst=False."
            )
        return np.array([day and day.on_calendar(orders[day.mark]) for day in self.days], "M8[us]")

    @cached_property
    def _times_of_day(self) -> tuple[Floats, Bools, Bools]:
        """For each distinct time, give seconds from midnight, and if it has a clock and a zone."""
        hour, minute, second, zone_hours, zone_minutes = map(
            self._number, ["hour", "minute", "second", "zone_hours", "zone_minutes"]
        )
        half = pc.ascii_lower(self._field("half"))
        is_am, is_pm = flags(pc.equal(half, "a")), flags(pc.equal(half, "p"))
        is_possible = flags(self._clocks.is_valid()) & (minute < 60) & (second < 61)
        is_possible &= ~(is_am & (hour > 12)) & (hour + minute / 60 + second / 3600 <= 24)
        hour = np.where(is_am | is_pm, hour % 12 + 12 * is_pm, hour)
        minutes = 60 * (hour - zone_hours) + minute - np.copysign(zone_minutes, zone_hours)
        is_timed, has_name, has_offset = (
            flags(pc.not_equal(self._field(name), "")) for name in ("hour", "zone", "zone_hours")
        )
        return np.where(is_possible, 60 * minutes + second, np.nan), is_timed, has_name | has_offset

    def _check_centuries(self) -> None:
        """Warn where two digits are unlikely to stand for the year that the rule gives."""
        next_year = date.today().year + 1
        years = [day.full_year if day and day.year < 100 else 0 for day in self.days]
        short = {day for day in self.days if day and day.year < 100 and day.mark}
        firsts, lasts = {day.first for day in short}, {day.year for day in short}
        remedy = "If that is wrong, write the years with four digits."
        # In 24/01/13, 24/02/07 and so on, the last number varies as a day does, and the first not.
        if (
            len(lasts) > 2 * len(firsts) > 0
            and max(lasts) <= 31
            and 12 < min(firsts) <= max(firsts) <= next_year % 100
        ):
            is_short = [day in short for day in self.days]
            warn(f"{self._describe(is_short)}. Its last number is taken as the year. {remedy}")
        elif any(is_ahead := [year > next_year for year in years]):
            year = years[is_ahead.index(True)]
            warn(f"{self._describe(is_ahead)}, which is taken to be in {year}. {remedy}")

    def _field(self, name: str) -> pa.Array:
        return pc.struct_field(self._clocks, name).fill_null("")

    def _number(self, name: str) -> Floats:
        """Read a part of each distinct time, which is 0 where it is left out."""
        digits = pc.utf8_lpad(swapped(self._field(name), ",", "."), 1, "0")
        return np.asarray(digits.cast(pa.float64()))

    def _describe(self, flagged_days: list[bool]) -> str:
        return describe(self._column, self._rows(np.array(flagged_days)[self._day_codes]))

    def _rows(self, flagged: Bools) -> Bools:
        """Spread flags for the filled rows over all rows."""
        rows = np.zeros(len(self._column), dtype=bool)
        rows[self._is_filled] = flagged
        return rows


def shared_order(columns: Sequence[WrittenDates]) -> bool | None:
    """Let a date that can be read only one way settle the order for those written like it."""
    days = [day for column in columns for day in column.days if day and day.mark]
    return _order(days) if len({day.mark for day in days}) == 1 else None


def _order(days: list[Day]) -> bool | None:
    orders = {day.first > 12 for day in days if max(day.first, day.second) > 12}
    if not orders and days and days[0].mark == ".":
        return True  # no country writes the month first with dots
    return orders.pop() if len(orders) == 1 else None


def _read_iso(texts: pa.Array) -> pa.Array | None:
    """Let Arrow read a column that is in ISO 8601 throughout, which is much the quickest."""
    first = texts.drop_null()[:FIRST_FEW]
    if not all_match(first, r"\d{4}-\d\d-\d\d(?:[T ]\d\d:.*)?"):
        return None
    zone = "UTC" if len(first) and all_match(first, r".*:.*[Z+-].*") else None
    try:
        return texts.cast(pa.timestamp("us", zone))
    except pa.ArrowInvalid:
        return None


def _split(texts: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Cut each text before the hour, which is the one or two digits before its first colon."""
    colons = np.asarray(pc.find_substring(texts, ":"))
    if not (colons > 1).any():
        return texts, pa.repeat("", len(texts))
    # Arrow cannot slice each string at its own place, but new offsets into its bytes do just that.
    bounds, data = raw(texts)
    hours = bounds[:-1] + np.maximum(colons - 2, 0)
    is_digit = [(data.take(hours + step, mode="clip") - ord("0")) < 10 for step in (0, 1)]
    cuts = np.where((colons > 1) & is_digit[1], hours + ~is_digit[0], bounds[1:])
    both = np.append(np.column_stack([bounds[:-1], cuts]), bounds[-1]).astype(np.int32)
    halves = pa.StringArray.from_buffers(2 * len(texts), pa.py_buffer(both), pa.py_buffer(data))
    return halves.take(np.arange(0, len(halves), 2)), halves.take(np.arange(1, len(halves), 2))


def _span(seconds: Floats) -> np.ndarray:
    """Convert seconds to durations, and NaN to NaT."""
    microseconds = np.round(np.nan_to_num(seconds) * 1e6).astype("m8[us]")
    return np.where(np.isnan(seconds), np.timedelta64("NaT", "us"), microseconds)
