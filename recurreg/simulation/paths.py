"""The state of the simulated units, and the steps that advance each of them by one row.

A *path* is one simulated unit. Each loop does one thing and avoids branches that depend on the
random numbers, so that the compiler can vectorise it.
"""

from typing import NamedTuple, Self

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.compiled import Places, compiled, part
from recurreg.simulation.fleet import Fleet


class Paths(NamedTuple):
    """The state of the units still under observation, packed at the front of the first six arrays.

    An *action* is a repair or preventive maintenance. It removes a fraction of what remains of the
    last `memory` increments of the unit's virtual age.
    """

    unit: Places
    segment: Places
    number: Places
    """The number of the unit's next event, starting at 1."""
    now: Floats
    age: Floats
    settled: Floats
    """The part of the virtual age that no future action can reduce."""
    memory: float
    marks: Floats
    """By unit, what remains of the ages after its last ``memory - 1`` actions, latest first."""

    @classmethod
    def new(cls, fleet: Fleet, memory: float) -> Self:
        """Start every unit at time 0 and age 0."""
        size, segment = len(fleet.first), fleet.first.astype(np.uint32)
        unit, number = np.arange(size, dtype=np.uint32), np.ones(size, np.uint32)
        now, age, settled = np.zeros((3, size))
        return cls(unit, segment, number, now, age, settled, float(memory), np.zeros((size, 0)))

    @property
    def room(self) -> float:
        """The number of actions that `marks` has room for. It is widened only as needed."""
        width = self.marks.shape[1]
        return np.inf if self.memory in (width + 1, np.inf) else width

    def with_room(self, n_actions: int) -> Self:
        """Widen `marks`, if necessary, to hold `n_actions` actions since the units were new."""
        if n_actions <= self.room:
            return self
        more = int(min(2 * n_actions, self.memory - 1)) - self.marks.shape[1]
        return self._replace(marks=np.pad(self.marks, [(0, 0), (0, more)]))


class NextRows(NamedTuple):
    """Work arrays for the next row of each path, reused because compiled code cannot allocate."""

    limit: Floats
    """The time at which the path's current segment ends."""
    speed: Floats
    """The virtual age gained per unit of time."""
    failure: Floats
    """The virtual age at the next failure, or inf if there is none before `limit`."""
    effect: Floats
    """The fraction of the age that the repair removes, or NaN if there is no repair."""
    stop: Floats
    """The time at which the row ends."""
    exit: Floats
    """The virtual age at which the row ends."""
    spare: Places

    @classmethod
    def of(cls, size: int) -> Self:
        """Allocate the arrays for `size` paths."""
        return cls._make([*np.ones((6, size)), np.zeros(size, np.uint32)])


@compiled
def end_rows(paths: Paths, rows: NextRows, size: int) -> None:
    """Fill in `stop` and `exit`: each row ends at its failure or its limit, whichever is first."""
    for i in range(size):
        now, age, limit, failure = paths.now[i], paths.age[i], rows.limit[i], rows.failure[i]
        time = now + (failure - age) / rows.speed[i]
        rows.stop[i] = time if time < limit else limit
        rows.exit[i] = failure if failure < np.inf else age + (limit - now) * rows.speed[i]
    for i in range(size):
        rows.effect[i] = rows.effect[i] if rows.failure[i] < np.inf else np.nan


@compiled
def move_on(
    paths: Paths, rows: NextRows, size: int, fleet: Fleet, theta_pm: Floats, max_events: Floats
) -> int:
    """Advance each path to the end of its row, and apply any repair or preventive action.

    The units still under observation are then packed at the front, and their number is returned.
    `theta_pm` and `max_events` have an entry for each unit. An empty `max_events` means no limit.
    """
    goes_on = rows.spare
    for i in range(size):
        paths.number[i] += rows.failure[i] < np.inf
        goes_on[i] = rows.stop[i] < rows.limit[i]
    for i in range(size):
        paths.age[i] = rows.exit[i]
    act(paths, rows.effect[:size])
    if len(fleet.stop) > len(fleet.first):
        for i in range(size):
            segment, is_over = paths.segment[i], not goes_on[i]
            is_due = is_over & fleet.preventive[segment]
            rows.effect[i] = theta_pm[paths.unit[i]] if is_due else np.nan
            goes_on[i] = rows.stop[i] < fleet.end[segment]
            paths.segment[i] += is_over
        act(paths, rows.effect[:size])
    if len(max_events):
        for i in range(size):
            goes_on[i] &= paths.number[i] <= max_events[paths.unit[i]]
    return _pack(paths, rows.stop[:size], goes_on)


@part
def _pack(paths: Paths, now: Floats, goes_on: Places) -> int:
    size = np.uint32(0)
    for i in range(len(now)):
        goes_on[size], size = i, np.uint32(size + goes_on[i])
    for place in range(size):
        i = goes_on[place]
        paths.unit[place], paths.segment[place] = paths.unit[i], paths.segment[i]
        paths.number[place], paths.now[place] = paths.number[i], now[i]
        paths.age[place], paths.settled[place] = paths.age[i], paths.settled[i]
    return int(size)


@part
def act(paths: Paths, effect: Floats) -> None:
    """Apply an action to each of the first ``len(effect)`` paths, except where `effect` is NaN."""
    if paths.marks.shape[1]:
        _act_with_marks(paths, effect)
        return
    forgets = paths.memory == 1
    for i in range(len(effect)):
        age, settled, is_idle = paths.age[i], paths.settled[i], np.isnan(effect[i])
        after = settled + (1 - effect[i]) * (age - settled)
        paths.age[i] = age if is_idle else after
        paths.settled[i] = after if forgets & (not is_idle) else settled


@part
def _act_with_marks(paths: Paths, effect: Floats) -> None:
    for i in range(len(effect)):
        if not np.isnan(effect[i]):
            marks, settled, kept = paths.marks[paths.unit[i]], paths.settled[i], 1 - effect[i]
            paths.age[i] = mark = settled + kept * (paths.age[i] - settled)
            for back in range(len(marks)):
                mark, marks[back] = settled + kept * (marks[back] - settled), mark
            paths.settled[i] = mark
