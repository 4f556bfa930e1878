"""The virtual age at the start of each stretch between actions.

Each action removes a fraction of what remains of the last `memory` increments of the age. The
*effects* are these two fractions: one for a repair, and one for a preventive action.
"""

from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.linalg.blas import dtbsv

from recurreg._base import Bools, Floats
from recurreg.errors import RecurregError

#: If a virtual age exceeds the real age by more than this factor, the gaps added to it lose too
#: many digits.
_MOST_GROWTH = 1e6


def check_memory(memory: object) -> float:
    """Refuse a memory that is not a whole number or infinity."""
    if not (isinstance(memory, Real) and float(memory) >= 1 and np.floor(float(memory)) == memory):
        raise RecurregError(
            f"memory={memory!r} must be a whole number, 1 or more, or np.inf: 1 is Kijima's "
            "model I and np.inf his model II."
        )
    return np.inf if memory == np.inf else int(float(memory))


def check_bounds(bounds: Any) -> tuple[float, float]:
    """Refuse bounds on the effects that are empty or infinite, or would allow negative ages."""
    ends = list(bounds) if isinstance(bounds, tuple | list | np.ndarray) else []
    if not (
        len(ends) == 2
        and all(isinstance(end, Real) for end in ends)
        and -np.inf < ends[0] < ends[1] <= 1
        and ends[1] >= 0
    ):
        raise RecurregError(
            f"theta_bounds={bounds!r} must be two finite numbers, the lower first and the upper "
            "from 0 to 1. For repairs that may add to the age, write theta_bounds=(-2, 1)."
        )
    return float(ends[0]), float(ends[1])


class Stretches:
    """The stretches of all units in time order, with the kind of action that begins each.

    Let `kept` be the fraction that an action leaves, and `live` the part of the age that later
    actions can still reduce. Then ``live = kept * (previous live + increment - leaving)``, where
    `leaving` is what remains of the increment that drops out of memory and so becomes permanent.
    This recursion is a bidiagonal system, so it takes linear time for any memory and any length of
    history.
    """

    def __init__(
        self,
        began: Floats,
        repair: Bools,
        preventive: Bools,
        memory: float,
        bounds: tuple[float, float] = (0.0, 1.0),
    ) -> None:
        self.kinds = np.array([repair, preventive], dtype=np.float64)
        self.follows_action = repair | preventive
        self._increment = np.diff(began, prepend=0) * self.follows_action
        place = np.arange(len(began))
        n_actions = place - np.maximum.accumulate(place * ~self.follows_action)
        self.most_actions = int(n_actions.max())
        self.memory = memory
        self._late = np.flatnonzero(n_actions > memory)
        #: The range of the effects. A negative effect compounds over a long memory, so the lower
        #: end is halved until the ages there can be computed accurately.
        self.bounds = self._computable(bounds[0]), bounds[1]

    def ages(self, effects: Floats) -> Floats:
        """Give the virtual age just after the action that begins each stretch."""
        if self.memory == 1:
            return (1 - effects) @ self._worked
        kept = (1 - effects) @ self.kinds
        if not len(self._late):
            return recur(kept, kept * self._increment)
        leaving = self._leaving(effects)
        live = recur(kept, kept * (self._increment - leaving))
        return np.maximum(live, 0) + recur(self.follows_action, leaving)

    def slope(self, effects: Floats, which: int) -> Floats:
        """Return the derivative of `ages` with respect to one of the effects."""
        if self.memory == 1:
            return -self._worked[which]
        kept = (1 - effects) @ self.kinds
        leaving, leaving_slope = self._leaving(effects), self._leaving(effects, by=which)
        within_reach = self._increment - leaving
        within_reach[1:] += recur(kept, kept * within_reach)[:-1]
        slope = recur(kept, -self.kinds[which] * within_reach - kept * leaving_slope)
        return slope + recur(self.follows_action, leaving_slope) if len(self._late) else slope

    def _computable(self, effect: float) -> float:
        if effect >= 0:
            return effect
        effect, most = max(effect, -_MOST_GROWTH), _MOST_GROWTH * self.ages(np.zeros(2)).max()
        with np.errstate(all="ignore"):
            while not self.ages(np.full(2, effect)).max() <= most:
                effect /= 2
        return effect

    @cached_property
    def _worked(self) -> Floats:
        """The time so far in stretches that ended with each kind of action."""
        return np.array([recur(self.follows_action, k * self._increment) for k in self.kinds])

    @cached_property
    def _times_reduced(self) -> Floats:
        """How many actions of each kind have reduced each increment when it leaves the memory."""
        so_far = np.cumsum(self.kinds, axis=1)
        return so_far[:, self._late - 1] - so_far[:, self._late - 1 - int(self.memory)]

    def _leaving(self, effects: Floats, by: int | None = None) -> Floats:
        """Return the age that leaves the memory at each stretch, or its slope in effect `by`."""
        leaving = np.zeros(len(self._increment))
        if len(self._late):
            powers, amount = self._times_reduced, self._increment[self._late - int(self.memory)]
            if by is not None:
                amount = -powers[by] * amount
                powers = np.maximum(powers - np.eye(2)[by, :, None], 0)
            leaving[self._late] = amount * ((1 - effects[:, None]) ** powers).prod(axis=0)
        return leaving


def recur(factor: Floats | Bools, term: Floats) -> Floats:
    """Solve ``y[j] = factor[j] * y[j - 1] + term[j]``."""
    band = np.empty((2, len(term)), order="F")
    np.multiply(factor[1:], -1.0, out=band[1, :-1])
    return dtbsv(1, band, term, lower=True, diag=True)
