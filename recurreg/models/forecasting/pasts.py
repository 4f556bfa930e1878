"""The ages that units have had, and the clocks that they carry into a forecast."""

from dataclasses import dataclass

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.data.actions import Actions
from recurreg.numerics.virtual_age.ages import Stretches
from recurreg.simulation.clocks import Clocks


@dataclass(frozen=True)
class KnownAges:
    """Ages that depend on no parameter. Each unit was `age` old after its last action, `since`."""

    rows: Floats
    age: Floats
    since: Floats
    memory: float

    def of_rows(self, effects: Floats) -> Floats:
        """Give the ages at both ends of each row."""
        return self.rows

    def clocks(self, effects: Floats) -> Clocks:
        """Set a clock for each pair of effects and each unit."""
        age, since = np.tile(self.age, len(effects)), np.tile(self.since, len(effects))
        return Clocks.showing(age, since, self.memory)


@dataclass(frozen=True)
class VirtualAges:
    """Ages that follow from the effects. Each unit's present stretch is its entry in `last`."""

    actions: Actions
    stretches: Stretches
    last: Ints

    def of_rows(self, effects: Floats) -> Floats:
        """Give the ages at both ends of each row, for one pair of effects."""
        return self.stretches.ages(effects).take(self.actions.stretch) + self.actions.elapsed

    def clocks(self, effects: Floats) -> Clocks:
        """Set a clock for each pair of effects and each unit."""
        actions, memory, n_draws = self.actions, self.stretches.memory, len(effects)
        if memory in (1, np.inf):
            ages = np.concatenate([self.stretches.ages(each).take(self.last) for each in effects])
            return Clocks.showing(ages, np.tile(actions.began.take(self.last), n_draws), memory)
        # With a memory in between, the age alone does not say what the next action can reach.
        first = np.append(0, self.last[:-1] + 1)
        clocks = Clocks.showing(
            np.zeros(n_draws * len(first)), np.tile(actions.began[first], n_draws), memory
        )
        for step in range(1, self.stretches.most_actions + 1):
            units = np.flatnonzero(first + step <= self.last)
            stretch, paths = first[units] + step, units + len(first) * np.arange(n_draws)[:, None]
            effect = effects[:, actions.preventive[stretch].astype(int)]
            clocks.act(paths.ravel(), np.tile(actions.began[stretch], n_draws), effect.ravel())
        return clocks
