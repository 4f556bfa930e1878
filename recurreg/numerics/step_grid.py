"""The distinct ages at which rows enter and leave, for curves that change only at events.

*Cell* 0 stands for the time before age 0, and cell 1 for age 0 itself. Each later cell is a
distinct age, together with the time since the one before it. A `TimeGrid` tells those two apart,
which a curve needs only if it also changes between events.
"""

from dataclasses import dataclass

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.numerics.ties import SortedAges, sort_ages


@dataclass(frozen=True)
class StepGrid:
    """The cells of the time axis. Each row is at risk from its cell `first` to its cell `last`."""

    times: Floats
    """The age at which each cell ends."""
    first: Ints
    last: Ints
    fleeting: Ints
    """The positions of the rows that have no length, and are at risk only at their own event."""

    @classmethod
    def of(
        cls, entry: Floats, exit: Floats, event: Bools, already_at_risk: Bools | None, time: Floats
    ) -> "StepGrid":
        """Build the grid for rows at risk over ``(entry, exit]``. An entry of -inf takes in age 0.

        A row is at risk at its own event, however short it is, unless `already_at_risk` says that
        another row of its unit is at risk then. The `time` of each exit, which is no less than its
        age, determines the rounding error of the row's ages.
        """
        # Most rows begin where the row before them ends, and that age need be sorted only once.
        follows = np.append(False, entry[1:] == exit[:-1])
        late, n_rows = np.flatnonzero((entry > -np.inf) & ~follows), len(exit)
        ages = np.concatenate([exit, entry[late], [0.0]])
        sizes = np.concatenate([time, time[late], [0.0]])
        np.maximum(time[:-1], time[1:], out=sizes[: n_rows - 1], where=follows[1:])
        ordered = sort_ages(ages, sizes, None)
        times = _ends_of_cells(ordered)
        cells = np.empty(len(ages), dtype=np.intp)
        cells[ordered.order] = len(times) - np.cumsum(ordered.opens_tie)
        last, first = cells[:n_rows], np.ones(n_rows, dtype=np.intp)
        first[1:] += last[:-1] * follows[1:]
        first[late] += cells[n_rows:-1]
        return cls._with_rows(times, first, last, event, already_at_risk)

    @classmethod
    def on(
        cls, times: Floats, entry: Floats, exit: Floats, event: Bools, already_at_risk: Bools | None
    ) -> "StepGrid":
        """Place some rows on the `shared_times` of a larger set of rows."""
        first, past = (np.searchsorted(times, ages, "right") for ages in (entry, exit))
        return cls._with_rows(times, np.maximum(first, 1), past - 1, event, already_at_risk)

    @classmethod
    def _with_rows(
        cls, times: Floats, first: Ints, last: Ints, event: Bools, already_at_risk: Bools | None
    ) -> "StepGrid":
        is_fleeting = (first > last) & event
        fleeting = np.flatnonzero(
            is_fleeting if already_at_risk is None else is_fleeting & ~already_at_risk
        )
        np.minimum(first, last + 1, out=first)
        first[fleeting] = last[fleeting]
        return cls(times, first, last, fleeting)

    def at_risk(self, values: Floats | None = None) -> Floats:
        """Count the rows at risk in each cell, or sum their `values`."""
        size = len(self.times) + 1
        changes = np.bincount(self.last + 1, values, size)
        changes -= np.bincount(self.first, values, size)
        return at_risk_from(changes)

    def over_rows(self, increments: Floats) -> Floats:
        """Sum `increments`, one for each cell, over each row's cells."""
        so_far = totals_before(increments)
        return so_far[1:].take(self.last) - so_far.take(self.first)


def shared_times(ages: Floats, times: Floats) -> Floats:
    """Give the `StepGrid.times` of rows whose entries and exits are at these `ages`.

    The `times` that the ages were computed from determine their rounding error.
    """
    return _ends_of_cells(sort_ages(np.append(ages, 0.0), np.append(times, 0.0), None))


def at_risk_from(changes: Floats | Ints) -> Floats:
    """Give the number at risk in each cell, from the exits less the entries before each cell."""
    # The sum starts from the end, where the numbers are smallest.
    return np.cumsum(changes[:0:-1])[::-1].astype(np.float64)


def totals_before(rises: Floats) -> Floats:
    """Give the running total of `rises` before each cell, and after the last."""
    totals = np.zeros(len(rises) + 1)
    np.cumsum(rises, out=totals[1:])
    return totals


def _ends_of_cells(ordered: SortedAges) -> Floats:
    """List the youngest age of each tie in increasing order, after one for the time before 0."""
    ages = ordered.ages.compress(np.roll(ordered.opens_tie, -1))
    return np.append(ages[-1], ages[::-1])
