"""Looking over dated rows on the calendar: events by month, and stretches with none.

A silent stretch is more often a hole in the records, or units that have left service, than a spell
of good luck. Real logs come in bursts and seasons, so only extreme stretches are reported.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints
from recurreg.data import columns
from recurreg.data.log_columns import DATE_AT_AGE_0, DATE_AT_FREEZE, FREEZE
from recurreg.data.moments import moments
from recurreg.data.recur import Recur
from recurreg.data.table import Table
from recurreg.errors import count, listing, quote

_DAY, _EPOCH = pd.Timedelta(days=1), pd.Timestamp("1970-01-01")
#: A wait is compared with this many waits before it and after it, and with no fewer than this.
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 50, 15
#: How much longer than the longest wait to be expected a silence is, in mean waits.
_MARGIN = 7.0
_SHORTEST_SILENCE = 2.0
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
        return cls(begin, end, rows.event, rows.unit_number, (rows.start == entry) & (entry > 0))

    def among(self, kept: Bools) -> Self:
        """Keep some of the rows."""
        return type(self)(*(each[kept] for each in vars(self).values()))

    def by_month(self) -> pd.Series:
        """Count the events in each calendar month, from that of the first to the last observed."""
        times = self.end[self.event]
        # Among times of day, a midnight is a date with no time, and begins its day.
        days = _day_ending_at(np.floor(times) + 1 if (times % 1).any() else times)
        months = pd.DatetimeIndex(days).to_period("M")
        if months.empty:
            return pd.Series([], pd.PeriodIndex([], freq="M"), dtype=int)
        every = pd.period_range(
            months.min(), max(days.max(), _day_ending_at(self.end.max())), freq="M"
        )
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
    remarks = [
        f"The log has no event {_span(each)}, where about {each.expected:,.0f} would be expected. "
        "If lines are missing, find them, or move observed_from= or freeze= past the stretch."
        for each in of_fleet[:_MOST_REMARKS]
    ]
    levels = {
        f"{quote(name)} is {quote(label)}": codes == code
        for name, column in groups.items()
        for codes, labels in [columns.factorize(column)]
        for code, label in enumerate(labels)
    }
    of_groups = [
        (each, words, is_member)
        for words, is_member in levels.items()
        for each in _silences(rows.among(is_member), len(levels))
        if not any(_explains(other, each) for other in of_fleet)
    ]
    is_explained, shown = np.zeros(len(ids), dtype=bool), 0
    for each, words, is_member in sorted(of_groups, key=lambda found: -found[0].expected):
        units = np.unique(rows.unit[is_member])
        if shown < _MOST_REMARKS and is_explained[units].mean() < 0.5:
            remarks.append(
                f"The {count(len(units), 'unit')} whose {words} had no event {_span(each)}, where "
                f"about {each.expected:,.0f} would be expected. If they were out of service or not "
                "logged, give their dates with retired= or observed_from=."
            )
            is_explained[units], shown = True, shown + 1
    stopped = _stopped_units(rows)
    if len(stopped := stopped[~is_explained[stopped.index]]):
        remarks.append(
            f"{count(len(stopped), 'unit')} had frequent events and then none: "
            f"{listing(ids[stopped.index], most=5)}. The first of these had its last on "
            f"{_day_ending_at(stopped.iloc[0]):%Y-%m-%d}. If they left service, give the dates "
            "with retired=."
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
        is_long = waits[place] > usual * (np.log(n_tests * len(waits)) + _MARGIN)
        if is_long and usual > 0 and edges[place + 1] - edges[place] > _SHORTEST_SILENCE:
            around = np.concatenate(sides)
            expected = waits[place] * n_events[around].sum() / waits[around].sum()
            found.append(_Silence(edges[place], edges[place + 1], expected))
    return found


def _stopped_units(rows: DatedRows) -> pd.Series:
    """Find the units whose events all came implausibly early, with the time of each one's last.

    Time is measured by the fleet's own events, so that a change in everyone's rate does not count.
    """
    times = np.sort(rows.end[rows.event])
    n_observed = np.searchsorted(np.sort(rows.begin), times) - np.searchsorted(
        np.sort(rows.end), times
    )
    clock = np.append(0, np.cumsum(1 / np.maximum(n_observed, 1)))
    frame = pd.DataFrame({"begin": rows.begin, "end": rows.end, "unit": rows.unit})
    events = frame[rows.event].assign(day=np.ceil(rows.end[rows.event])).groupby("unit")
    last, n_days = events["end"].max(), events["day"].nunique()
    spans = frame.groupby("unit").agg({"begin": "min", "end": "max"}).loc[last.index]
    first, silent, whole = (
        clock[np.searchsorted(times, each, "right")]
        for each in (spans["begin"], last, spans["end"])
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        # One fault often brings several visits, so only half of the days count as evidence.
        evidence = -n_days / 2 * np.log((silent - first) / (whole - first))
    is_stopped = (n_days >= 10) & (evidence > np.log(max(len(last), 1)) + _MARGIN / 2)
    return last[evidence[is_stopped].sort_values(ascending=False).index]


def _explains(of_fleet: _Silence, of_group: _Silence) -> bool:
    shared = min(of_fleet.end, of_group.end) - max(of_fleet.begin, of_group.begin)
    return shared > (of_group.end - of_group.begin) / 3


def _day_ending_at(times: Any) -> Any:
    """Give the day of each time. Midnight belongs to the day that it ends."""
    return _EPOCH + pd.to_timedelta(np.ceil(times) - 1, unit="D")


def _span(silence: _Silence) -> str:
    begin, end = _day_ending_at(silence.begin), _day_ending_at(silence.end)
    return f"between {begin:%Y-%m-%d} and {end:%Y-%m-%d}"
