"""Looking over dated rows on the calendar: events by month, and stretches with none.

A silent stretch is more often a hole in the records, or units that have left service, than a spell
of good luck. Real logs come in bursts and seasons, so only extreme stretches are reported.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints
from recurreg.data import columns
from recurreg.data.log_columns import DATE_AT_AGE_0, DATE_AT_FREEZE, FREEZE
from recurreg.data.moments import moments
from recurreg.data.recur import Recur
from recurreg.data.table import Table
from recurreg.errors import quote

_DAY, _EPOCH = pd.Timedelta(days=1), pd.Timestamp("1970-01-01")
#: A wait is compared with this many waits before it and after it, and with no fewer than this.
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 50, 15
#: How much longer than the longest wait to be expected a silence is, in mean waits.
_MARGIN = 7.0
#: A silence lasts more than this many days, and would be expected to hold this many events.
_SHORTEST_SILENCE, _FEWEST_EXPECTED = 2.0, 15
_MOST_REMARKS = 4


class _Silence(NamedTuple):
    begin: float
    end: float
    expected: float
    """The number of events that the rate around it would give."""


@dataclass(frozen=True)
class DatedRows:
    """Rows on the calendar, in days since 1970."""

    begin: Floats
    end: Floats
    event: Bools
    unit: Ints
    enters_late: Bools
    """Whether the row opens its unit's record at an age above 0."""
    days_in_unit: float

    @classmethod
    def of(cls, rows: Recur, table: Table) -> Self | None:
        """Date the rows that `from_logs` made. Others have no dates, and give None."""
        if not all(name in table for name in (DATE_AT_AGE_0, DATE_AT_FREEZE, FREEZE)):
            return None
        zero, freeze = (
            ((moments(table[name], None) - _EPOCH) / _DAY).to_numpy(dtype=float)
            for name in (DATE_AT_AGE_0, DATE_AT_FREEZE)
        )
        age = columns.as_numbers(table[FREEZE])
        if not (age.max() > 0 and np.isfinite(zero + freeze).all()):
            return None
        days = (freeze - zero)[age.argmax()] / age.max()
        # Rounding to a millionth of a day puts events at one time on exactly one number.
        begin, end = (np.round(zero + days * each, 6) for each in (rows.start, rows.stop))
        entry = pd.Series(rows.start).groupby(rows.unit_number).transform("min").to_numpy()
        enters_late = (rows.start == entry) & (entry > 0)
        return cls(begin, end, rows.event, rows.unit_number, enters_late, days)

    def among(self, kept: Bools) -> Self:
        """Keep some of the rows."""
        return replace(self, **{x: each[kept] for x, each in vars(self).items() if np.ndim(each)})

    def day_of(self, times: Any) -> Any:
        """Give the day of each time.

        In a log of whole days, and at the freeze, a midnight ends its day. Among times of day, it
        is a date that was given with no time, and so begins its day.
        """
        has_times = (self.end[self.event] % 1).any()
        begins_day = has_times & ((times < self.end.max()) | np.isin(times, self.end[self.event]))
        days = np.where(begins_day, np.floor(times), np.ceil(times) - 1)
        return _EPOCH + pd.to_timedelta(days[()], unit="D")

    def by_month(self) -> pd.Series:
        """Count the events in each calendar month, from that of the first to the last observed."""
        days = self.day_of(self.end[self.event])
        months = pd.DatetimeIndex(days).to_period("M")
        if months.empty:
            return pd.Series([], pd.PeriodIndex([], freq="M"), dtype=int)
        every = pd.period_range(months.min(), self.day_of(self.end.max()), freq="M")
        return months.value_counts().reindex(every, fill_value=0)

    def time_observed(self, times: Floats) -> Floats:
        """Add up the time for which all units had been observed, by each of some times."""

        def since(moments: Floats) -> Floats:
            moments = np.sort(moments)
            n_passed = np.searchsorted(moments, times)
            return n_passed * times - np.append(0, np.cumsum(moments))[n_passed]

        return since(self.begin) - since(self.end)


def silences(rows: DatedRows, ids: pd.Index, groups: Mapping[Any, pd.Series]) -> list[str]:
    """Describe the stretches in which the whole log, a group or some units have no event."""
    of_fleet = _silences(rows, n_tests=1)
    remarks = [f"The log has no event {_span(rows, each)}." for each in of_fleet[:_MOST_REMARKS]]
    levels = {
        f"{quote(name)} is {quote(label)}": codes == code
        for name, column in groups.items()
        for codes, labels in [columns.factorize(column)]
        for code, label in enumerate(labels)
    }
    found = [
        (each, f"whose {words}", np.unique(rows.unit[is_member]))
        for words, is_member in levels.items()
        for each in _silences(rows.among(is_member), len(levels))
    ]
    found.sort(key=lambda each: -each[0].expected)
    # Units that stop for good matter more than a pause, but a named group is the better account.
    is_last = [each.end == rows.end.max() for each, *_ in found]
    stopped = [
        (each, f"listed from {quote(ids[units[0]])} to {quote(ids[units[-1]])}", units)
        for each, units in _stopped_runs(rows)
    ]
    found = [*compress(found, is_last), *stopped, *compress(found, np.logical_not(is_last))]

    is_described, most = np.zeros(len(ids), dtype=bool), len(remarks) + _MOST_REMARKS
    for each, words, units in found:
        is_new = is_described[units].mean() < 0.5 and not any(_explains(x, each) for x in of_fleet)
        if is_new and len(remarks) < most:
            who = f"The {len(units):,} units {words}"
            who = f"Unit {quote(ids[units[0]])}" if len(units) == 1 else who
            remarks.append(f"{who} had no event {_span(rows, each)}.")
            is_described[units] = True
    if remarks:
        remarks.append(
            "Such silences are taken as time without failures. If lines are missing, or units were "
            "out of service, narrow the log with observed_from=, freeze= or retired=."
        )
    return remarks


def _silences(rows: DatedRows, n_tests: int) -> list[_Silence]:
    """Find the waits between events that are far too long for their neighbours, longest first."""
    times, n_events = np.unique(rows.end[rows.event], return_counts=True)
    if len(times) <= _FEWEST_NEIGHBOURS:
        return []
    # New units may wait long for their first failures, but old ones have no such reason.
    opening = rows.begin[rows.enters_late].min(initial=times[0])
    edges = np.array([opening, *times, rows.end.max()])
    waits, found = np.diff(rows.time_observed(edges)), []
    for place in np.argsort(-waits)[:_NEIGHBOURS]:
        sides = [
            np.arange(max(place - _NEIGHBOURS, 1), place),
            np.arange(place + 1, min(place + _NEIGHBOURS + 1, len(times))),
        ]
        sides = [side for side in sides if len(side) >= _FEWEST_NEIGHBOURS]
        # For a Poisson process this is the mean wait. Bursts and weekends make it longer.
        usual = max((np.quantile(waits[side], 0.9) / np.log(10) for side in sides), default=np.inf)
        if 0 < place <= _FEWEST_NEIGHBOURS:  # under wear-out, the first few waits are all long
            usual = max(usual, rows.time_observed(edges[[place]]).item() / place)
        is_long = waits[place] > usual * (np.log(n_tests * len(waits)) + _MARGIN)
        if is_long and usual > 0 and edges[place + 1] - edges[place] > _SHORTEST_SILENCE:
            around = np.concatenate(sides)
            expected = waits[place] * n_events[around].sum() / waits[around].sum()
            silence = _Silence(edges[place], edges[place + 1], expected)
            expected = min(expected, _in_other_years(silence, times, n_events))
            if expected >= _FEWEST_EXPECTED:
                found.append(silence._replace(expected=expected))
    return found


def _in_other_years(silence: _Silence, times: Floats, n_events: Ints) -> float:
    """Give the usual number of events on the same days of nearby years, or inf if not known."""
    windows = np.add.outer(365.25 * np.array([-2, -1, 1, 2]), [silence.begin, silence.end])
    windows = windows[(windows[:, 0] >= times[0]) & (windows[:, 1] <= times[-1])]
    if len(windows) < 2 or silence.end - silence.begin > 365:
        return np.inf
    so_far = np.append(0, np.cumsum(n_events))[np.searchsorted(times, windows)]
    return float(np.median(np.diff(so_far)))


def _stopped_runs(rows: DatedRows) -> list[tuple[_Silence, Ints]]:
    """Find single units, or neighbours in the list, whose events all came implausibly early.

    Neighbours often share a site or a batch that no column names. Time is measured by the fleet's
    own events, so that a change in everyone's rate does not count.
    """
    times = np.sort(rows.end[rows.event])
    n_begun, n_ended = (np.searchsorted(np.sort(each), times) for each in (rows.begin, rows.end))
    clock = np.append(0, np.cumsum(1 / np.maximum(n_begun - n_ended, 1)))
    frame = pd.DataFrame({"begin": rows.begin, "end": rows.end, "event": rows.event})
    frame["last"] = frame["end"].where(frame["event"])
    frame["day"] = np.ceil(frame["last"])
    units = frame.groupby(rows.unit).agg(
        {"begin": "min", "end": "max", "event": "sum", "last": "max", "day": "nunique"}
    )
    begin, end, n_events, last, n_days = (units[name].to_numpy() for name in units)
    entry, exit, at_last = (clock[np.searchsorted(times, x, "right")] for x in (begin, end, last))

    found = []
    for unit, run in _runs_below(np.nan_to_num(last, nan=-np.inf)):
        if (n_run := n_days[run].sum()) < 10:
            continue
        before = (np.clip(at_last[unit], entry[run], exit[run]) - entry[run]).sum()
        whole = (exit[run] - entry[run]).sum()
        # One fault often brings several visits, so only half of the days count as evidence.
        if before > 0 and n_run / 2 * np.log(whole / before) > np.log(len(units)) + _MARGIN:
            expected = n_events[run].sum() * (whole / before - 1)
            found.append((_Silence(last[unit], end[run].max(), expected), np.r_[run]))
    return sorted(found, key=lambda each: -each[0].expected)


def _runs_below(values: Floats) -> Iterator[tuple[int, slice]]:
    """Give for each finite value its position, and the longest run in which it is the largest."""
    padded, waiting = [*values.tolist(), np.inf], list[int]()
    for place, value in enumerate(padded):
        while waiting and padded[waiting[-1]] <= value:
            top = waiting.pop()
            if padded[top] > -np.inf:
                yield top, slice(waiting[-1] + 1 if waiting else 0, place)
        waiting.append(place)


def _explains(of_fleet: _Silence, of_group: _Silence) -> bool:
    shared = min(of_fleet.end, of_group.end) - max(of_fleet.begin, of_group.begin)
    return shared > (of_group.end - of_group.begin) / 3


def _span(rows: DatedRows, silence: _Silence) -> str:
    begin, end = rows.day_of(silence.begin), rows.day_of(silence.end)
    return (
        f"between {begin:%Y-%m-%d} and {end:%Y-%m-%d}, where about {silence.expected:,.0f} would "
        "be expected"
    )
