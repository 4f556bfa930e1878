"""Each row's place in its unit's history: the events so far, and the time since the last one.

A *gap* is the time from one event, or from time 0, to the next. Histories are derived from all of a
unit's rows, before any row is dropped for a blank covariate.
"""

from dataclasses import dataclass

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.data.columns import and_others
from recurreg.data.recur import Recur, finding, locate
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, warn

#: The values of the option ``late_entry=``.
LATE_ENTRY = (None, "from_zero", "restart")


@dataclass(frozen=True)
class History:
    """The event number and the gap times of each row, in the caller's row order."""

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
    restarted: Bools
    """The first row of each unit that is taken to be new, though first seen after time 0."""
    unobserved: Bools
    """Zero-length event rows outside any observed interval. They count in the history
    alone."""


def derive_history(line: Timeline, restart_at_entry: bool = False) -> History:
    """Derive the event numbers and gap times by walking through each unit's rows in time order."""
    rows, first_rows, entry = line.rows, line.first_rows, line.entry
    late = np.zeros(len(rows), dtype=bool)
    late[first_rows] = entry > 0
    late = line.restore(late)
    if not restart_at_entry:
        _refuse_negative_times(rows)

    opens_gap = line.opens_unit.copy()
    opens_gap[1:] |= line.event[:-1]
    gap = np.cumsum(opens_gap, dtype=np.int32) - 1
    first_gaps = gap.take(first_rows)
    gap_origins = line.stop.take(np.flatnonzero(opens_gap) - 1)
    gap_origins[first_gaps] = entry if restart_at_entry else 0.0

    origin = gap_origins.take(gap)
    gap_start, gap_stop = line.start - origin, np.subtract(line.stop, origin, out=origin)
    at_age_zero = gap_start <= line.slack
    if line.instant.any():
        gap_stop[line.instant & at_age_zero] = 0.0
        at_age_zero = _once_per_gap(at_age_zero & ~line.absorbed, line.idle, gap)
    unobserved = line.event & line.instant & ~at_age_zero
    gap_start[np.flatnonzero(at_age_zero)] = -np.inf
    event_number = gap - np.maximum.accumulate(gap * line.opens_unit) + 1
    return History(
        event_number=line.restore(event_number),
        gap_start=line.restore(gap_start),
        gap_stop=line.restore(gap_stop),
        event=line.restore(line.event & ~unobserved),
        late=late & (not restart_at_entry),
        restarted=late & restart_at_entry,
        unobserved=line.restore(unobserved),
    )


def _once_per_gap(candidate: Bools, idle: Bools, gap: Ints) -> Bools:
    """Keep one candidate row in each gap. A row that covers no time is the last choice."""
    rows = np.concatenate([np.flatnonzero(candidate & ~idle), np.flatnonzero(candidate & idle)])
    kept = np.zeros_like(candidate)
    kept[rows[np.unique(gap[rows], return_index=True)[1]]] = True
    return kept


def _refuse_negative_times(rows: Recur) -> None:
    negative = rows.start < 0
    if negative.any():
        row = negative.argmax()
        raise DataError(
            f"start is negative ({rows.start[row]:.15g}) in {locate(rows, row)}"
            f"{and_others(negative)}. Count time from the unit's entry into service, or pass "
            "late_entry='restart' to start each clock at the unit's first row."
        )


def report_assumptions(rows: Recur, history: History, accepted: bool) -> list[str]:
    """Warn of what the histories had to assume, and return the same as notes for the summary."""
    notes: list[str] = []
    if history.late.any():
        note = (
            "Late entry: {n:unit} came under observation after time 0. This model needs their "
            "earlier events, which the data lack. It assumes that they had none, so their event "
            "numbers start at 1 and their first gaps run from time 0."
        )
        advice = (
            " The first is {first}. Pass late_entry='from_zero' if that is right, or "
            "late_entry='restart' to take each unit to be new when first seen. The Andersen-Gill "
            "model and the mean cumulative function need no earlier history."
        )
        notes.append(finding(rows, history.late, note))
        if not accepted:
            warn(finding(rows, history.late, note + advice))
    if history.restarted.any():
        note = (
            "Late entry: {n:unit} came under observation after time 0, with their earlier events "
            "unknown. Each is taken to be new when first seen."
        )
        notes.append(finding(rows, history.restarted, note))
    if history.unobserved.any():
        note = (
            "{n:event} fell outside any observed interval. Such events count in their units' "
            "histories but not in the likelihood."
        )
        advice = (
            " See {first}{others}, where start = stop. If the unit was observed before the event, "
            "start the row at that earlier time."
        )
        notes.append(finding(rows, history.unobserved, note))
        warn(finding(rows, history.unobserved, note + advice))
    return notes
