"""Who is at risk at each event age.

An *event time* is one distinct event age in one stratum. They are numbered from the oldest age to
the youngest, stratum after stratum, so each row is at risk at one unbroken run of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.numerics.ties import sort_ages


@dataclass(frozen=True)
class RiskSets:
    """Rows sorted by their first event time. Whatever is "for each row" follows that order."""

    rows: Ints
    """The position in the input of each row. Rows in no risk set are left out."""
    event: Bools
    first: Ints
    """The first event time at which each row is at risk: for a row with an event, its own."""
    past: Ints | None
    """The event time after each row's last; None when every row stays to the end."""
    ages: Floats
    slack: Floats
    """How far below each event time's age an age still counts as equal."""
    stratum_event_times: Ints
    """Where each stratum's event times begin, and where the last one's end."""
    last_ages: Floats
    """The oldest age observed in each stratum."""
    last_slack: Floats

    @property
    def n_event_times(self) -> int:
        """The number of event times in all strata."""
        return len(self.ages)

    @property
    def stratum_rows(self) -> Ints:
        """Where each stratum's rows begin, and where the last one's end."""
        return np.searchsorted(self.first, self.stratum_event_times)

    @cached_property
    def joining(self) -> "Runs":
        """The rows, by the event time at which they join the risk sets."""
        return Runs(self.first)


class Runs:
    """Items sorted by `event_time_index`, with at least one item at each event time."""

    def __init__(self, event_time_index: Ints) -> None:
        self.event_time_index = event_time_index
        # Working a run at a time pays only when ties make the runs long.
        self._lengths = (
            np.bincount(event_time_index)
            if len(event_time_index) > 16 * (event_time_index[-1] + 1)
            else None
        )

    def total(self, values: Floats) -> Floats:
        """Sum the items' `values` by event time."""
        if self._lengths is None:
            return np.bincount(self.event_time_index, values).astype(np.float64, copy=False)
        return np.add.reduceat(values, np.cumsum(self._lengths) - self._lengths)

    def spread(self, by_event_time: Floats) -> Floats:
        """Give each item the value of its event time."""
        if self._lengths is None:
            return by_event_time.take(self.event_time_index)
        return np.repeat(by_event_time[: len(self._lengths)], self._lengths)


def find_risk_sets(
    entry: Floats, exit: Floats, event: Bools, time: Floats, strata: Ints | None = None
) -> RiskSets:
    """Map rows observed on the ages ``(entry, exit]`` to event times, with one sort.

    Parameters
    ----------
    entry, exit
        Ages at the ends of each row. An `entry` of -inf is at risk from age 0 inclusive.
    event
        Whether the row has an event at `exit`.
    time
        The calendar time of `exit`, whose size sets how much rounding the ages carry.
    strata
        Stratum numbers from 0, none skipped.
    """
    n_rows = len(exit)
    late = np.flatnonzero(entry > -np.inf)
    ages, end_strata = exit, strata
    if len(late):  # entries are sorted with the exits, so that ties between them are found
        ages, time = np.concatenate([exit, entry[late]]), np.concatenate([time, time[late]])
        event = np.concatenate([event, np.zeros(len(late), dtype=bool)])
        end_strata = None if strata is None else np.concatenate([strata, strata[late]])
    ends = sort_ages(ages, time, end_strata)
    event = event.take(ends.order)

    tie = np.cumsum(ends.opens_tie) - 1
    has_event = np.zeros(tie[-1] + 1, dtype=bool)
    has_event[tie.compress(event)] = True
    event_times_before = (np.cumsum(has_event) - has_event).take(tie)
    event_time_ends = np.flatnonzero(ends.opens_tie).compress(has_event)
    n_event_times = len(event_time_ends)

    stratum_ends = np.cumsum([0, *([len(ages)] if end_strata is None else np.bincount(end_strata))])
    stratum_event_times = np.searchsorted(event_time_ends, stratum_ends)
    oldest = ends.order.take(stratum_ends[:-1])

    rows, first, past = ends.order, event_times_before, None
    if len(late) or strata is not None:
        is_exit = ends.order < n_rows
        past = (
            np.full(n_rows, n_event_times)
            if strata is None
            else stratum_event_times.take(strata + 1)
        )
        past[late.take(ends.order.compress(~is_exit) - n_rows)] = event_times_before.compress(
            ~is_exit
        )
        rows, first, event = (each.compress(is_exit) for each in (rows, first, event))
        # Tying ages can shrink a very short row to nothing, but it must see its own event.
        past = np.maximum(past.take(rows), first + event)
    # With no entries or strata, the rows in no risk set are the youngest, which come last.
    at_risk = np.s_[: np.searchsorted(first, n_event_times)] if past is None else first < past
    rows, first, event = rows[at_risk], first[at_risk], event[at_risk]
    past = None if past is None else past[at_risk]

    return RiskSets(
        rows=rows.astype(np.int32 if n_rows < 2**31 else np.int64),
        event=event,
        first=first,
        past=past if past is not None and (past < n_event_times).any() else None,
        ages=ends.ages.take(event_time_ends),
        slack=TIME_TOLERANCE * np.abs(time.take(ends.order.take(event_time_ends))),
        stratum_event_times=stratum_event_times,
        last_ages=ages[oldest],
        last_slack=TIME_TOLERANCE * np.abs(time[oldest]),
    )
