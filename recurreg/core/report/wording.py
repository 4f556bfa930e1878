"""Numbers and dates as a reader of the report expects to see them."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from recurreg.planning.calendar.history import Clock
from recurreg.tables import readable


def events(value: float) -> str:
    """Write a number of events, with decimals only if it is under 10."""
    return readable(value, 2) if value >= 0.01 or value == 0 else "under 0.01"


def counted(value: float, noun: str) -> str:
    """Write a number that need not be whole, with its noun."""
    return f"{events(value)} {noun}{'' if events(value) == '1' else 's'}"


def money(value: float) -> str:
    """Write a forecast cost to three significant digits, since it is known no better."""
    return readable(float(f"{value:.3g}"))


def percent(share: float) -> str:
    """Write a share as a whole percentage, which is 0% only if it is exactly so."""
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share <= 1 else f"{share:.0%}"


def interval(row: pd.Series, write: Callable[[float], str] = events) -> str:
    """Write the ``lower`` and ``upper`` ends of an interval, which for events are whole numbers."""
    ends = (row[end] for end in ("lower", "upper"))
    return " to ".join(write(round(end) if write is events else end) for end in ends)


def level(alpha: float) -> str:
    """Write the level of an interval."""
    return f"{100 * (1 - alpha):g}%"


def duration(time: float, clock: Clock | None) -> str:
    """Write a length of time. Rows without dates do not say what their unit is."""
    if clock:
        return clock.duration(time)
    return f"{readable(time, 4)} unit{'' if time == 1 else 's'} of time"


def day(clock: Clock, time: float) -> str:
    """Name the day that begins at a time from the clock's end, and any hour of it."""
    instant = clock.instants(np.array([time]))[0]
    hour = "" if instant == instant.normalize() else f", {instant:%H:%M}"
    return f"{instant.day} {instant:%b %Y}{hour}"


def dates(clock: Clock, start: float, stop: float, month: str = "%b") -> str:
    """Name the first and the last day of a period, whose times are counted from the clock's end."""
    first, last = clock.instants(np.array([start, stop]))
    if (stop - start) * clock.days_per_unit < 1:
        return f"{first.day} {first.strftime(f'{month} %Y, %H:%M')} to {last:%H:%M}"
    # A log with times of day begins up to a minute early, so as to hold an event at midnight.
    first, last = first + pd.Timedelta(minutes=1), last - pd.Timedelta(seconds=1)
    ending = f"{last.day} {last.strftime(f'{month} %Y')}"
    if first.date() == last.date():
        return ending
    rest = "" if first.year == last.year and first.month == last.month else f" {month}"
    rest += "" if first.year == last.year else " %Y"
    return f"{first.day}{first.strftime(rest)} to {ending}"


def joined(words: Sequence[str], conjunction: str = "and") -> str:
    """Join words as in "a, b and c"."""
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
