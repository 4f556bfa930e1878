"""The mean number of events when units can die, its area, and the rate of events while alive.

The mean is that of Cook and Lawless (1997), and its variance that of Ghosh and Lin (2000).
"""

from functools import cached_property

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.numerics.increments import Increments, Linearised
from recurreg.numerics.time_grid import TimeGrid


class MarginalMean(Increments):
    """Increments in which each event counts with the probability of being alive just before it.

    The methods that take `ages` also take the `cells` of the grid that are the last to end by them.
    """

    def __init__(
        self,
        grid: TimeGrid,
        weights: Floats,
        marks: Floats,
        groups: Ints,
        copies: Floats,
        died: Bools,
    ) -> None:
        self.deaths = Increments(grid, weights, died.astype(np.float64), groups, copies)
        alive = np.append(1, self.deaths.survival[:-1])
        super().__init__(grid, weights, marks * alive[grid.last], groups, copies)
        self._means = np.cumsum(self.jumps)

    def perturbation(self, multipliers: Floats) -> Floats:
        """Sum each cluster's influence on the mean, times its bootstrap multiplier."""
        hazard = self.deaths.perturbation(multipliers)
        return super().perturbation(multipliers) - np.cumsum(self.jumps * np.append(0, hazard[:-1]))

    def weighted(self, cells: Ints, emphasis: Floats | float) -> Linearised:
        """Estimate the running total of the jumps times some `emphasis`."""
        totals = np.cumsum(emphasis * self.jumps)
        # More deaths at one time lower everything that the total gains afterwards.
        return self._of(totals[cells], cells, (1.0, emphasis, totals), (-totals[cells], 0.0, 1.0))

    def mean(self, cells: Ints, ages: Floats) -> Linearised:
        """Estimate the mean number of events, among the living and the dead together."""
        return self.weighted(cells, 1.0)

    def alive(self, cells: Ints, ages: Floats) -> Linearised:
        """Estimate the probability of being alive. The variance is Greenwood's."""
        survival = self.deaths.survival[cells]
        return self._of(survival, cells, (-survival, 0.0, self.deaths.leverage))

    def area(self, cells: Ints, ages: Floats) -> Linearised:
        """Estimate the integral of the mean from 0 to each age."""
        times, means, areas = self.grid.times, self._means, self._integral(self._means, 0.0)
        area = areas[cells] + means[cells] * (ages - times[cells])
        sums = (ages, 1.0, means), (-1.0, times, times * means - areas), (-area, 0.0, 1.0)
        return self._of(area, cells, *sums)

    def time_alive(self, cells: Ints, ages: Floats) -> Linearised:
        """Estimate the restricted mean survival time, which is the integral of survival."""
        lived = self._lived[cells] + self.deaths.survival[cells] * (ages - self.grid.times[cells])
        return self._of(lived, cells, (1.0, 0.0, self._lived), (-lived, 0.0, 1.0))

    def while_alive(self, cells: Ints, ages: Floats) -> Linearised:
        """Estimate the mean number of events over the mean time alive. It is NaN at age 0."""
        lived = self.time_alive(cells, ages).estimate
        per_time = 1 / np.where(lived > 0, lived, np.nan)
        rate = self._means[cells] * per_time
        sums = (per_time, 1.0, self._means), (-rate * per_time, 0.0, self._lived)
        return self._of(rate, cells, *sums)

    @cached_property
    def _lived(self) -> Floats:
        return self._integral(self.deaths.survival, 1.0)

    def _integral(self, steps: Floats, at_first: float) -> Floats:
        """Integrate a right-continuous step function up to the end of each cell."""
        return np.cumsum(np.append(at_first, steps[:-1]) * self.grid.widths)

    def _of(self, estimate: Floats, cells: Ints, *sums: tuple[Floats | float, ...]) -> Linearised:
        return Linearised(estimate, cells, (self, self.deaths), list(sums))
