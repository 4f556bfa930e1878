"""The state of simulated units, and the steps that move it on by one row.

Each loop does one thing and has no branch that depends on chance, so that the processor can run
it on several units at a time.
"""

from typing import NamedTuple, Self

import numpy as np

from recurreg._base import Floats
from recurreg.simulation.compiled import Places, compiled, part
from recurreg.simulation.fleet import Fleet


class Paths(NamedTuple):
    """The units still observed, packed at the front of the first six arrays.

    An action removes a share of what is left of the last `memory` increments of a unit's age.
    """

    unit: Places
    segment: Places
    number: Places
    """The event that the unit waits for."""
    now: Floats
    age: Floats
    settled: Floats
    """The part of the age that no action can reach any more."""
    memory: float
    marks: Floats
    """By unit, the ages after its last ``memory - 1`` actions, latest first."""

    @classmethod
    def new(cls, fleet: Fleet, memory: float) -> Self:
        """Start every unit new."""
        size, segment = len(fleet.first), fleet.first.astype(np.uint32)
        unit, number = np.arange(size, dtype=np.uint32), np.ones(size, np.uint32)
        now, age, settled = np.zeros((3, size))
        return cls(unit, segment, number, now, age, settled, float(memory), np.zeros((size, 0)))

    @property
    def room(self) -> float:
        """How many actions `marks` can follow. A long memory is paid for only as it is used."""
        width = self.marks.shape[1]
        return np.inf if self.memory in (width + 1, np.inf) else width

    def with_room(self, n_actions: int) -> Self:
        """Widen `marks`, if need be, for so many actions since the units were new."""
        if n_actions <= self.room:
            return self
        more = int(min(2 * n_actions, self.memory - 1)) - self.marks.shape[1]
        return self._replace(marks=np.pad(self.marks, [(0, 0), (0, more)]))


class NextRows(NamedTuple):
    """The next row of each path. Compiled code cannot make arrays, so it reuses these."""

    limit: Floats
    """The end of the segment."""
    speed: Floats
    """How fast the unit ages."""
    failure: Floats
    """The age at which it fails, or inf if it does not."""
    effect: Floats
    """That of the repair, or NaN if there is none."""
    stop: Floats
    exit: Floats
    """The time and the age at which the row ends."""
    spare: Places

    @classmethod
    def of(cls, size: int) -> Self:
        """Make room for so many paths."""
        return cls._make([*np.ones((6, size)), np.zeros(size, np.uint32)])


@compiled
def end_rows(paths: Paths, turn: NextRows, size: int) -> None:
    """End each row at its failure or its limit: fill in `stop` and `exit`."""
    for i in range(size):
        now, age, limit, failure = paths.now[i], paths.age[i], turn.limit[i], turn.failure[i]
        time = now + (failure - age) / turn.speed[i]
        turn.stop[i] = time if time < limit else limit
        turn.exit[i] = failure if failure < np.inf else age + (limit - now) * turn.speed[i]
    for i in range(size):
        turn.effect[i] = turn.effect[i] if turn.failure[i] < np.inf else np.nan


@compiled
def move_on(
    paths: Paths, turn: NextRows, size: int, fleet: Fleet, theta_pm: Floats, max_events: Floats
) -> int:
    """Go to the end of the rows, repair and maintain; pack and count the units still observed.

    `theta_pm` is by unit, and so is `max_events`, unless it is empty.
    """
    goes_on = turn.spare
    for i in range(size):
        paths.number[i] += turn.failure[i] < np.inf
        goes_on[i] = turn.stop[i] < turn.limit[i]
    for i in range(size):
        paths.age[i] = turn.exit[i]
    act(paths, turn.effect[:size])
    if len(fleet.stop) > len(fleet.first):
        for i in range(size):
            segment, is_over = paths.segment[i], not goes_on[i]
            is_due = is_over & fleet.preventive[segment]
            turn.effect[i] = theta_pm[paths.unit[i]] if is_due else np.nan
            goes_on[i] = turn.stop[i] < fleet.end[segment]
            paths.segment[i] += is_over
        act(paths, turn.effect[:size])
    if len(max_events):
        for i in range(size):
            goes_on[i] &= paths.number[i] <= max_events[paths.unit[i]]
    return _pack(paths, turn.stop[:size], goes_on)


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
    """Apply an action to each of the first ``len(effect)`` paths; none where the effect is NaN."""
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
