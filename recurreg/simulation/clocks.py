"""The virtual ages of simulated units, kept up to date action by action."""

import numpy as np

from recurreg._base import Floats, Ints


class Clocks:
    """An action removes a share of what is left of a unit's last `memory` age increments."""

    def __init__(self, n_units: int, memory: float) -> None:
        self._memory = memory
        #: How fast each unit ages, if not at 1. It may be changed only at an action.
        self.speed: Floats | None = None
        self._last_action = np.zeros(n_units)
        self._age = np.zeros(n_units)
        # For a memory between 1 and infinity: the increments that the next action will reach
        # besides the running one, latest first.
        self._in_reach: list[Floats] = []

    @classmethod
    def showing(cls, age: Floats, since: Floats, memory: float) -> "Clocks":
        """Set clocks that showed `age` at `since`. Only an endless memory can reach that age."""
        clocks = cls(len(age), memory)
        clocks._last_action[:], clocks._age[:] = since, age
        return clocks

    @property
    def birth(self) -> Floats:
        """The time at which each unit would have been new, to be as old as it now is."""
        return self._last_action - (self._age if self.speed is None else self._age / self.speed)

    def act(self, acting: Ints | slice, now: Floats, effect: Floats | float) -> None:
        """Apply an action to the `acting` units. `now` and `effect` are for those alone."""
        latest, kept = now - self._last_action[acting], 1 - effect
        if self.speed is not None:
            latest *= self.speed[acting]
        self._last_action[acting] = now
        if self._memory == np.inf:
            self._age[acting] = kept * (self._age[acting] + latest)
            return
        earlier = [each[acting].copy() for each in self._in_reach]
        if earlier:
            self._age[acting] -= effect * sum(earlier)
        self._age[acting] += kept * latest
        if len(self._in_reach) < self._memory - 1:
            self._in_reach.append(np.zeros(len(self._age)))
        for increments, values in zip(self._in_reach, [latest, *earlier], strict=False):
            increments[acting] = kept * values

    def keep(self, kept: Ints) -> None:
        """Forget the other units."""
        self._last_action, self._age = self._last_action.take(kept), self._age.take(kept)
        self._in_reach = [each.take(kept) for each in self._in_reach]
        self.speed = None if self.speed is None else self.speed.take(kept)
