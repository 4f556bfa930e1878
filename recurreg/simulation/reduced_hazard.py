"""A baseline for simulation that each repair lowers: the arithmetic reduction of intensity."""

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.errors import RecurregError
from recurreg.simulation.hazards import CumulativeHazard, bisect

#: The hazard is the slope of the cumulative hazard over this share of the age on either side.
_STEP = 1e-5


class ReducedHazard:
    """A baseline less a constant for each unit. The units take the place of the strata."""

    def __init__(self, baseline: CumulativeHazard, rho: float, memory: float, n_units: int) -> None:
        self._baseline, self._rho, self._memory = baseline, rho, memory
        self._amounts = np.zeros(n_units)
        #: Each unit's hazards at the failures that it remembers, the latest first.
        self._remembered = np.zeros((n_units, 0))

    def next_failure(self, age: Floats, limit: Floats, needed: Floats, stratum: Ints) -> Floats:
        """Find the age at which the cumulative hazard has risen by `needed`; inf past `limit`."""
        amounts = self._amounts.take(stratum)

        def cumulative(ages: Floats) -> Floats:
            return self._baseline(ages) - amounts * ages

        levels = cumulative(age) + needed
        found = bisect(cumulative, levels, age, limit)
        until = np.where(np.isinf(found), 2 * age, found)
        if (self._hazard(until) < amounts * (1 - 1e-6)).any():
            raise RecurregError(
                "The intensity is negative: rho= takes away more than the hazard has. Choose a "
                "baseline= whose hazard does not fall with age."
            )
        return np.where(found < limit, found, np.inf)

    def repair(self, units: Ints, ages: Floats) -> None:
        """Lower the hazards of some `units`, which have just failed at these `ages`."""
        hazards = self._hazard(ages)
        if self._memory == np.inf:
            self._amounts[units] += self._rho * (hazards - self._amounts[units])
            return
        if self._remembered.shape[1] < self._memory:
            self._remembered = np.pad(self._remembered, [(0, 0), (0, 1)])
        remembered = np.column_stack([hazards, self._remembered[units, :-1]])
        self._remembered[units] = remembered
        shares = self._rho * (1 - self._rho) ** np.arange(remembered.shape[1])
        self._amounts[units] = remembered @ shares

    def _hazard(self, ages: Floats) -> Floats:
        rise = self._baseline(ages * (1 + _STEP)) - self._baseline(ages * (1 - _STEP))
        return rise / np.maximum(2 * _STEP * ages, 1e-300)
