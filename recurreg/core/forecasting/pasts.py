"""The ages that units have had, and what they carry into a forecast."""

from dataclasses import dataclass

import numpy as np

from recurreg._base import Floats
from recurreg.data.actions import Actions
from recurreg.numerics.virtual_age.ages import Stretches
from recurreg.planning.intensity import Past


@dataclass(frozen=True)
class KnownAges:
    """Ages that depend on no parameter. No later repair can remove the `settled` part of `age`."""

    rows: Floats
    age: Floats
    settled: Floats

    def of_rows(self, effects: Floats) -> Floats:
        """Give the ages at both ends of each row."""
        return self.rows

    def past(self) -> Past:
        """List the actions and the times from which the units' present ages follow."""
        no_actions = np.zeros(len(self.age), dtype=np.intp)
        return Past(np.zeros(0), np.zeros(0, dtype=bool), no_actions, self.age, self.settled)


@dataclass(frozen=True)
class VirtualAges:
    """Ages that depend on the effects of the actions. `now` is when each unit's record ends."""

    actions: Actions
    stretches: Stretches
    now: Floats

    def of_rows(self, effects: Floats) -> Floats:
        """Give the ages at both ends of each row, for one pair of effects."""
        return self.stretches.ages(effects).take(self.actions.stretch) + self.actions.elapsed

    def past(self) -> Past:
        """List the actions and the times from which the units' present ages follow."""
        began, acted = self.actions.began, self.stretches.follows_action
        last = np.flatnonzero(np.roll(~acted, -1))
        return Past(
            np.diff(began, prepend=0)[acted],
            self.actions.preventive[acted],
            np.diff(last, prepend=-1) - 1,
            np.maximum(self.now - began[last], 0),
            np.zeros(len(last)),
        )
