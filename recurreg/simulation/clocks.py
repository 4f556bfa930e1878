"""The virtual ages of simulated units, kept up to date action by action."""

import numpy as np

from recurreg._base import Bools, Floats, Ints


class Clocks:
    """An action removes a share of what is left of a unit's last `memory` age increments."""

    def __init__(self, n_units: int, memory: float) -> None:
        self._memory = memory
        #: How fast each unit ages. It may be changed only at an action.
        self.speed = np.ones(n_units)
        self._last_action = np.zeros(n_units)
        self._out_of_reach = np.zeros(n_units)
        # The increments that the next action will reach besides the running one, latest first.
        # An endless memory needs only their sum.
        self._in_reach = np.zeros((n_units, int(memory == np.inf)))

    @classmethod
    def showing(cls, age: Floats, since: Floats, memory: float) -> "Clocks":
        """Set clocks that showed `age` at `since`. Only an endless memory can reach that age."""
        clocks = cls(len(age), memory)
        clocks._last_action[:] = since
        (clocks._in_reach[:, 0] if memory == np.inf else clocks._out_of_reach)[:] = age
        return clocks

    @property
    def birth(self) -> Floats:
        """The time at which each unit would have been new, to be as old as it now is."""
        return self._last_action - (self._out_of_reach + self._in_reach.sum(axis=1)) / self.speed

    def act(self, acting: Ints, now: Floats, effect: Floats | float) -> None:
        """Apply an action to the `acting` units. `now` and `effect` are for those alone."""
        if not len(acting):
            return
        latest = (now - self._last_action[acting]) * self.speed[acting]
        left = np.reshape(1 - effect, (-1, 1)) * np.column_stack([latest, self._in_reach[acting]])
        if self._memory == np.inf:
            left = left.sum(axis=1, keepdims=True)
        elif left.shape[1] == self._memory:
            self._out_of_reach[acting] += left[:, -1]
            left = left[:, :-1]
        else:
            self._in_reach = np.pad(self._in_reach, [(0, 0), (0, 1)])
        self._in_reach[acting], self._last_action[acting] = left, now

    def keep(self, kept: Bools | Ints) -> None:
        """Forget the other units."""
        self._last_action, self._out_of_reach = self._last_action[kept], self._out_of_reach[kept]
        self._in_reach, self.speed = self._in_reach[kept], self.speed[kept]
