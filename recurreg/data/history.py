"""Each row's place in its unit's history: events so far, and time since the last one.

A *gap* is the stretch from one event (or from time 0) to the next. Histories come from
all of a unit's rows, before any row is dropped for a blank covariate.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.data.columns import and_others
from recurreg.data.recur import Recur
from recurreg.errors import DataError


@dataclass(frozen=True)
class History:
    """What a unit's past says about each of its rows, in the caller's row order."""

    event_number: Ints
    """The event that the row is waiting for: 1 until the unit's first event."""
    gap_start: Floats
    """Time since the last event at `start`. It is -inf on the one row that opens a gap, which
    is at risk at age 0 itself, where a second event at the same time falls."""
    gap_stop: Floats
    """Time since the last event at `stop`."""
    event: Bools
    """Whether the row ends with an event that happened under observation."""
    late: Bools
    """The first row of each unit whose clock started before its observation did."""
    unobserved: Bools
    """Zero-length event rows outside any observed interval. They only move the history on."""


def derive_history(rows: Recur, restart_at_entry: bool = False) -> History:
    """Walk through each unit's rows in time order, refusing rows that overlap."""
    line = _Timeline(rows)
    first_rows = np.flatnonzero(line.opens_unit)
    # A zero-length row can sort before the interval that it lies in.
    has_idle = line.idle.any()
    entry = np.minimum.reduceat(line.start, first_rows) if has_idle else line.start.take(first_rows)
    late = np.zeros(len(rows), dtype=bool)
    if not restart_at_entry:
        _refuse_negative_times(rows)
        late[first_rows] = entry > 0

    opens_gap = line.opens_unit.copy()
    opens_gap[1:] |= line.event[:-1]
    gap = np.cumsum(opens_gap) - 1
    first_gaps = gap.take(first_rows)
    gap_origins = line.stop.take(np.flatnonzero(opens_gap) - 1)
    gap_origins[first_gaps] = entry if restart_at_entry else 0.0

    origin = gap_origins.take(gap)
    gap_start, gap_stop = line.start - origin, line.stop - origin
    at_age_zero = gap_start <= line.slack
    if line.instant.any():
        gap_stop[line.instant & at_age_zero] = 0.0
        at_age_zero = _once_per_gap(at_age_zero & ~line.absorbed, line.idle, gap)
    unobserved = line.event & line.instant & ~at_age_zero
    event_number = gap - np.maximum.accumulate(gap * line.opens_unit) + 1
    return History(
        event_number=line.restore(event_number.astype(np.int32)),
        gap_start=line.restore(np.where(at_age_zero, -np.inf, gap_start)),
        gap_stop=line.restore(gap_stop),
        event=line.restore(line.event & ~unobserved),
        late=line.restore(late),
        unobserved=line.restore(unobserved),
    )


class _Timeline:
    """The rows sorted by unit and time, with rows that meet joined exactly."""

    def __init__(self, rows: Recur) -> None:
        slack = TIME_TOLERANCE * np.abs(rows.stop)
        event, instant = rows.event, rows.stop - rows.start <= slack
        self._order = _time_order(rows.unit_number, rows.stop, slack, instant, instant & ~event)

        unit = self._arrange(rows.unit_number)
        self.stop, self.event = self._arrange(rows.stop), self._arrange(event)
        self.slack, self.instant = self._arrange(slack), self._arrange(instant)
        self.start = np.where(self.instant, self.stop, self._arrange(rows.start))
        self.opens_unit = np.ones(len(rows), dtype=bool)
        self.opens_unit[1:] = unit[1:] != unit[:-1]
        # Zero-length censored rows cover no time, so they cannot overlap or meet anything.
        self.idle = self.instant & ~self.event
        self.absorbed = np.zeros(len(rows), dtype=bool)
        self._join(rows, unit)

    def _join(self, rows: Recur, unit: Ints) -> None:
        live = np.flatnonzero(~self.idle)
        before: Any
        after: Any
        has_idle = len(live) < len(rows)
        before, after = (live[:-1], live[1:]) if has_idle else (np.s_[:-1], np.s_[1:])
        same_unit = unit[before] == unit[after]
        hole = self.start[after] - self.stop[before]
        overlaps = same_unit & (hole < -self.slack[before])
        if overlaps.any():
            pair = live[overlaps.argmax() :][:2]
            raise _overlap_error(rows, self._arrange(np.arange(len(rows)))[pair], overlaps)
        meets = same_unit & (hole <= self.slack[before])
        rounded = np.flatnonzero(meets & (hole != 0))
        self.start[live[rounded + 1]] = self.stop[live[rounded]]

        # (0, 5] censored and then (5, 5] with an event is the row (0, 5] split at its very end.
        split = np.flatnonzero(meets & self.instant[after] & ~self.event[before])
        self.event[live[split]], self.event[live[split + 1]] = True, False
        self.absorbed[live[split + 1]] = True

    def _arrange(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self._order is None else values.take(self._order)

    def restore(self, values: NDArray[Any]) -> NDArray[Any]:
        """Put `values` back in the caller's row order."""
        if self._order is None:
            return values
        restored = np.empty_like(values)
        restored[self._order] = values
        return restored


def _time_order(
    unit: Ints, stop: Floats, slack: Floats, instant: Bools, idle: Bools
) -> Ints | None:
    """Sort by unit and stop; None if the rows are in that order already."""
    if instant.any():
        # At one time come the interval that ends there, further events, then censoring.
        return np.lexsort((idle, stop + slack * instant + slack * idle, unit))
    if ((unit[1:] > unit[:-1]) | ((unit[1:] == unit[:-1]) & (stop[1:] > stop[:-1]))).all():
        return None
    by_stop = np.argsort(stop)  # two plain sorts take half the time of one lexsort
    key = unit.take(by_stop) * np.int64(len(stop)) + np.arange(len(stop))
    return by_stop.take(np.sort(key) % len(stop))


def _once_per_gap(candidate: Bools, idle: Bools, gap: Ints) -> Bools:
    """Keep one candidate row in each gap, an idle one only for want of another."""
    rows = np.concatenate([np.flatnonzero(candidate & ~idle), np.flatnonzero(candidate & idle)])
    kept = np.zeros_like(candidate)
    kept[rows[np.unique(gap[rows], return_index=True)[1]]] = True
    return kept


def _overlap_error(rows: Recur, pair: Ints, overlaps: Bools) -> DataError:
    first, second = (
        f"{rows._locate(row)}, ({rows.start[row]:.15g}, {rows.stop[row]:.15g}]" for row in pair
    )
    return DataError(
        f"Rows overlap: {first}, and {second}{and_others(overlaps)}. Remove duplicates, and "
        "start each row where the unit's previous row stops or later. A second event at time t "
        "is a row with start = stop = t."
    )


def _refuse_negative_times(rows: Recur) -> None:
    negative = rows.start < 0
    if negative.any():
        row = negative.argmax()
        raise DataError(
            f"start is negative ({rows.start[row]:.15g}) in {rows._locate(row)}"
            f"{and_others(negative)}. Count time from the unit's entry into service, or pass "
            "late_entry='restart' to start each clock at the unit's first row."
        )
