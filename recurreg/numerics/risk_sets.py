"""The risk sets: which rows are at risk at each event age.

An *event time* is one distinct event age in one stratum. Event times are numbered from the oldest
age to the youngest, stratum after stratum, so each row is at risk at consecutive ones.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.numerics.blocks import total_by
from recurreg.numerics.ties import sort_ages


@dataclass(frozen=True)
class EventTimes:
    """The event times of all the rows."""

    ages: Floats
    slack: Floats
    """How far below each event time's age an age still counts as equal."""
    stratum_event_times: Ints
    """The first event time of each stratum, followed by the total number of event times."""
    last_ages: Floats
    """The oldest age observed in each stratum."""
    last_slack: Floats

    @property
    def n_event_times(self) -> int:
        """The number of event times in all strata."""
        return len(self.ages)


@dataclass(frozen=True)
class RiskSets(EventTimes):
    """The risk sets. The rows are sorted by `first`, and every per-row array is in that order."""

    rows: Ints
    """The position in the input of each row. Rows in no risk set are left out."""
    event: Bools
    first: Ints
    """The first (oldest) event time at which each row is at risk. A row's own event is there."""
    past: Ints | None
    """One past the last event time at which each row is at risk; None if no row ever leaves."""
    vacant: Ints | None = None
    """In one of several partitions, the event times at which none of its rows is at risk."""

    @classmethod
    def on(cls, times: EventTimes, first: Ints, past: Ints, event: Bools) -> "RiskSets":
        """Sort one partition's rows, given their `first` and `past` among the shared `times`."""
        size = times.n_event_times
        past = np.maximum(past, first + event)  # a row is at risk at its own event, however short
        rows = np.flatnonzero(first < past)
        keys = first.take(rows).astype(np.min_scalar_type(size))  # radix-sorted if small
        rows = rows.take(np.argsort(keys, kind="stable"))
        first, past = (each.take(rows).astype(np.intp, copy=False) for each in (first, past))
        changes = np.bincount(first, minlength=size + 1) - np.bincount(past, minlength=size + 1)
        return cls(
            **{each.name: getattr(times, each.name) for each in fields(EventTimes)},
            rows=rows.astype(_index_type(len(event))),
            event=event.take(rows),
            first=first,
            past=past if (past < size).any() else None,
            vacant=np.flatnonzero(np.cumsum(changes[:-1]) == 0),
        )

    @property
    def stratum_rows(self) -> Ints:
        """The first row of each stratum, followed by the total number of rows."""
        return np.searchsorted(self.first, self.stratum_event_times)

    @cached_property
    def joining(self) -> "Runs":
        """The rows, grouped by the event time at which they join the risk sets."""
        return Runs(self.first, self.n_event_times)


class Runs:
    """Items that are sorted by event time, so that those of each event time form a run."""

    def __init__(self, event_time_index: Ints, n_event_times: int) -> None:
        self._index, self._size, self._lengths = event_time_index, n_event_times, None
        # Summing one run of items at a time is faster only when ties make the runs long.
        self.are_long = len(event_time_index) > 16 * n_event_times
        if self.are_long:
            bounds = np.searchsorted(event_time_index, np.arange(n_event_times + 1))
            self._lengths = np.diff(bounds)
            self._occupied = np.flatnonzero(self._lengths)
            self._starts = bounds.take(self._occupied)

    def total(self, values: Floats) -> Floats:
        """Sum the items' `values` by event time."""
        if self._lengths is None:
            return total_by(self._index, values, self._size)
        totals = np.zeros(self._size)
        totals[self._occupied] = np.add.reduceat(values, self._starts)
        return totals

    def spread(self, by_event_time: Floats) -> Floats:
        """Give each item the value of its event time."""
        if self._lengths is None:
            return by_event_time.take(self._index)
        return np.repeat(by_event_time[: self._size], self._lengths)


def find_risk_sets(
    entry: Floats, exit: Floats, event: Bools, time: Floats, strata: Ints | None = None
) -> RiskSets:
    """Find the risk sets of rows observed over the ages ``(entry, exit]``, with one sort.

    Parameters
    ----------
    entry : ndarray
        The age at the start of each row. With -inf, the row is at risk at age 0 itself.
    exit : ndarray
        The age at the end of each row.
    event : ndarray of bool
        Whether each row has an event at `exit`.
    time : ndarray
        The calendar time of each `exit`, whose size determines the rounding error of the ages.
    strata : ndarray of int, optional
        The stratum of each row, numbered from 0 with none skipped.
    """
    n_rows, is_late = len(exit), entry > -np.inf
    index_type = _index_type(2 * n_rows)
    # Entries are sorted with the exits, so that ties between them are found. But most late rows
    # start where the row before them stops, and such an entry needs no place of its own.
    continues = np.zeros(n_rows, dtype=bool)
    ages, times, end_strata, late = exit, time, strata, np.zeros(0, dtype=np.intp)
    if has_entries := is_late.any():
        continues[1:] = entry[1:] == exit[:-1]
        if strata is not None:
            continues[1:] &= strata[1:] == strata[:-1]
        times = np.abs(time)  # an exit that stands for an entry has the slack of both
        np.maximum(times[:-1], times[1:] * continues[1:], out=times[:-1])
        late = np.flatnonzero(is_late & ~continues)
    if len(late):
        ages, event = np.append(exit, entry[late]), np.append(event, np.zeros(len(late), bool))
        time, times = np.append(time, time[late]), np.append(times, time[late])
        end_strata = None if strata is None else np.append(strata, strata[late])
    ends = sort_ages(ages, times, end_strata)
    event = event.take(ends.order)
    event_time_ends, event_times_before = _number_event_times(ends.opens_tie, event, index_type)
    n_event_times = len(event_time_ends)

    stratum_ends = np.cumsum([0, *([len(ages)] if end_strata is None else np.bincount(end_strata))])
    stratum_event_times = np.searchsorted(event_time_ends, stratum_ends)
    oldest = ends.order.take(stratum_ends[:-1])

    rows, first, past = ends.order, event_times_before, None
    if len(late):
        exits = np.flatnonzero(rows < n_rows)
        rows, first, event = rows.take(exits), first.take(exits), event.take(exits)
    if has_entries or strata is not None:
        stratum_past: Ints = stratum_event_times[1:].astype(index_type)
        past = np.full(n_rows, stratum_past[0]) if strata is None else stratum_past.take(strata)
        if has_entries:
            of_end: Ints = np.empty(len(ages), dtype=index_type)
            of_end[ends.order] = event_times_before
            past[1:] = np.where(continues[1:], of_end[: n_rows - 1], past[1:])
            past[late] = of_end[n_rows:]
        # Merging tied ages can leave a very short row empty, but it must be at risk at its event.
        past = np.maximum(past.take(rows), first + event)
    # With no entries or strata, the rows in no risk set are the youngest, which come last.
    at_risk = np.s_[: np.count_nonzero(first < n_event_times)] if past is None else first < past
    rows, first, event = rows[at_risk], first[at_risk], event[at_risk]
    past = None if past is None else past[at_risk]

    return RiskSets(
        rows=rows.astype(index_type),
        event=event,
        first=first.astype(np.intp),
        past=past.astype(np.intp) if past is not None and (past < n_event_times).any() else None,
        ages=ends.ages.take(event_time_ends),
        slack=TIME_TOLERANCE * np.abs(time.take(ends.order.take(event_time_ends))),
        stratum_event_times=stratum_event_times,
        last_ages=ages[oldest],
        last_slack=TIME_TOLERANCE * np.abs(time[oldest]),
    )


def _number_event_times(opens_tie: Bools, event: Bools, index_type: type) -> tuple[Ints, Ints]:
    """Find where each tie that has an event opens, and count those before each sorted age's tie."""
    tie: Ints = np.cumsum(opens_tie, dtype=index_type) - 1
    has_event = np.zeros(tie[-1] + 1, dtype=bool)
    has_event[tie.compress(event)] = True
    before: Ints = np.cumsum(has_event, dtype=index_type) - has_event
    return np.flatnonzero(opens_tie).compress(has_event), before.take(tie)


def _index_type(size: int) -> type:
    return np.int32 if size < 2**31 else np.int64
