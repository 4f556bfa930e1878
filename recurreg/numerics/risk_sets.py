"""Who is at risk at each event age.

A *slot* is one distinct event age in one stratum. Slots run from the oldest age to the
youngest, stratum after stratum, so each row is at risk in one unbroken run of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.numerics.ties import sort_ages


@dataclass(frozen=True)
class RiskSets:
    """Rows sorted by their first slot. Whatever is "for each row" follows that order."""

    rows: Ints
    """The position in the input of each row. Rows in no risk set are left out."""
    event: Bools
    first: Ints
    """The first slot that each row is at risk in: for a row with an event, the event's own."""
    past: Ints | None
    """The slot after each row's last; None when every row stays to the end."""
    ages: Floats
    slack: Floats
    """How far below each slot's age an age still counts as equal."""
    stratum_slots: Ints
    """Where each stratum's slots begin, and where the last one's end."""
    last_ages: Floats
    """The oldest age observed in each stratum."""
    last_slack: Floats

    @property
    def n_slots(self) -> int:
        """The number of slots in all strata."""
        return len(self.ages)

    @property
    def stratum_rows(self) -> Ints:
        """Where each stratum's rows begin, and where the last one's end."""
        return np.searchsorted(self.first, self.stratum_slots)

    @cached_property
    def joining(self) -> "Runs":
        """The rows, by the slot at which they join the risk sets."""
        return Runs(self.first)


class Runs:
    """Items in the order of their `slots`, each slot with a run of at least one."""

    def __init__(self, slots: Ints) -> None:
        self.slots = slots
        # Working a run at a time pays only when ties make the runs long.
        self._lengths = np.bincount(slots) if len(slots) > 16 * (slots[-1] + 1) else None

    def total(self, values: Floats) -> Floats:
        """Sum the items' `values` by slot."""
        if self._lengths is None:
            return np.bincount(self.slots, values).astype(np.float64, copy=False)
        return np.add.reduceat(values, np.cumsum(self._lengths) - self._lengths)

    def spread(self, by_slot: Floats) -> Floats:
        """Give each item the value of its slot."""
        if self._lengths is None:
            return by_slot.take(self.slots)
        return np.repeat(by_slot[: len(self._lengths)], self._lengths)


def find_risk_sets(
    entry: Floats, exit: Floats, event: Bools, time: Floats, strata: Ints | None = None
) -> RiskSets:
    """Map rows observed on the ages ``(entry, exit]`` to slots, with one sort.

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
    slots_before = (np.cumsum(has_event) - has_event).take(tie)
    slot_ends = np.flatnonzero(ends.opens_tie).compress(has_event)
    n_slots = len(slot_ends)

    stratum_ends = np.cumsum([0, *([len(ages)] if end_strata is None else np.bincount(end_strata))])
    stratum_slots = np.searchsorted(slot_ends, stratum_ends)
    oldest = ends.order.take(stratum_ends[:-1])

    rows, first, past = ends.order, slots_before, None
    if len(late) or strata is not None:
        is_exit = ends.order < n_rows
        past = np.full(n_rows, n_slots) if strata is None else stratum_slots.take(strata + 1)
        past[late.take(ends.order.compress(~is_exit) - n_rows)] = slots_before.compress(~is_exit)
        rows, first, event = (each.compress(is_exit) for each in (rows, first, event))
        # Tying ages can shrink a very short row to nothing, but it must see its own event.
        past = np.maximum(past.take(rows), first + event)
    # With no entries or strata, the rows in no risk set are the youngest, which come last.
    at_risk = np.s_[: np.searchsorted(first, n_slots)] if past is None else first < past
    rows, first, event = rows[at_risk], first[at_risk], event[at_risk]
    past = None if past is None else past[at_risk]

    return RiskSets(
        rows=rows.astype(np.int32 if n_rows < 2**31 else np.int64),
        event=event,
        first=first,
        past=past if past is not None and (past < n_slots).any() else None,
        ages=ends.ages.take(slot_ends),
        slack=TIME_TOLERANCE * np.abs(time.take(ends.order.take(slot_ends))),
        stratum_slots=stratum_slots,
        last_ages=ages[oldest],
        last_slack=TIME_TOLERANCE * np.abs(time[oldest]),
    )
