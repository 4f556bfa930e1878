"""Putting each unit's rows in time order."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.data.columns import and_others
from recurreg.data.recur import Recur, locate
from recurreg.errors import DataError


class Timeline:
    """The rows, sorted by unit and time.

    Where one row starts within rounding of the previous row's stop, the two times are made equal.
    Rows that overlap are refused. An *instant* row has no length, and an *idle* row is an instant
    one with no event. An instant event that follows a censored row is *absorbed* into that row.
    """

    def __init__(self, rows: Recur) -> None:
        self.rows = rows
        slack = TIME_TOLERANCE * np.abs(rows.stop)
        event, instant = rows.event, rows.stop - rows.start <= slack
        self._order = _time_order(rows.unit_number, rows.stop, slack, instant, instant & ~event)

        unit = self.arrange(rows.unit_number)
        self.stop, self.event = self.arrange(rows.stop), self.arrange(event)
        self.slack, self.instant = self.arrange(slack), self.arrange(instant)
        self.start = np.where(self.instant, self.stop, self.arrange(rows.start))
        self.opens_unit = np.ones(len(rows), dtype=bool)
        self.opens_unit[1:] = unit[1:] != unit[:-1]
        # Zero-length censored rows cover no time, so they cannot overlap or meet anything.
        self.idle = self.instant & ~self.event
        self.absorbed = np.zeros(len(rows), dtype=bool)
        self._join(rows, unit)

        self.first_rows = np.flatnonzero(self.opens_unit)
        # When each unit was first seen. An idle row can sort before the interval that it lies in.
        self.entry = (
            np.minimum.reduceat(self.start, self.first_rows)
            if self.idle.any()
            else self.start.take(self.first_rows)
        )

    def _join(self, rows: Recur, unit: Ints) -> None:
        # Most rows simply go on from the row before them. The others are paired with that row.
        if self.idle.any():
            live = np.flatnonzero(~self.idle)
            before, after = live[:-1], live[1:]
        else:
            is_irregular = (self.start[1:] != self.stop[:-1]) | self.instant[1:]
            before = np.flatnonzero(is_irregular & ~self.opens_unit[1:])
            after = before + 1
        same_unit = unit[before] == unit[after]
        hole = self.start[after] - self.stop[before]
        overlaps = same_unit & (hole < -self.slack[before])
        if overlaps.any():
            pair = [before[overlaps.argmax()], after[overlaps.argmax()]]
            raise _overlap_error(rows, self.arrange(np.arange(len(rows)))[pair], overlaps)
        meets = same_unit & (hole <= self.slack[before])
        rounded = meets & (hole != 0)
        self.start[after[rounded]] = self.stop[before[rounded]]

        # (0, 5] censored and then (5, 5] with an event is the row (0, 5] split at its very end.
        split = meets & self.instant[after] & ~self.event[before]
        self.event[before[split]], self.event[after[split]] = True, False
        self.absorbed[after[split]] = True

    @property
    def after_hole(self) -> Bools:
        """The rows, in time order, that begin later than their unit's previous row ends."""
        live = np.flatnonzero(~self.idle | self.opens_unit)
        before, after, flags = live[:-1], live[1:], np.zeros(len(self.stop), dtype=bool)
        flags[after] = self.start[after] > self.stop[before] + self.slack[before]
        return flags & ~self.opens_unit

    def arrange(self, values: NDArray[Any]) -> NDArray[Any]:
        """Put `values`, given in the caller's row order, in time order."""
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
    """Give the order that sorts rows by unit and stop, or None if they are sorted already."""
    if has_instants := instant.any():
        # At one time, the interval that ends there is first, then further events, then censoring.
        stop = stop + slack * instant + slack * idle
    follows = (stop[1:] > stop[:-1]) | ((stop[1:] == stop[:-1]) & (idle[1:] >= idle[:-1]))
    if ((unit[1:] > unit[:-1]) | ((unit[1:] == unit[:-1]) & follows)).all():
        return None
    if has_instants:
        return np.lexsort((idle, stop, unit))
    by_stop = np.argsort(stop)  # two plain sorts take half the time of one lexsort
    key = unit.take(by_stop) * np.int64(len(stop)) + np.arange(len(stop))
    return by_stop.take(np.sort(key) % len(stop))


def _overlap_error(rows: Recur, pair: Ints, overlaps: Bools) -> DataError:
    first, second = (
        f"{locate(rows, row)}, ({rows.start[row]:.15g}, {rows.stop[row]:.15g}]" for row in pair
    )
    return DataError(
        f"Rows overlap: {first}, and {second}{and_others(overlaps)}. Remove duplicates, and "
        "start each row where the unit's previous row stops or later. A second event at time t "
        "is a row with start = stop = t."
    )
