"""Nelson and Aalen's increments, with variances that take only groups of rows as independent."""

from functools import cached_property

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import total_by
from recurreg.numerics.running_variance import Changes
from recurreg.numerics.time_grid import TimeGrid


class Increments:
    """Weighted rows on a grid of one stratum, each with a mark at its end: 0, 1 or a cost."""

    def __init__(self, grid: TimeGrid, weights: Floats, marks: Floats, groups: Ints) -> None:
        self.grid, self._weights, self._marks, self._groups = grid, weights, marks, groups
        self.n_at_risk = grid.at_risk(np.ones(len(weights)))
        self.at_risk = grid.at_risk(weights) * (self.n_at_risk > 0)
        self.per_head = np.divide(
            1, self.at_risk, np.zeros(len(grid.times)), where=self.at_risk > 0
        )
        self.jumps = total_by(grid.last, weights * marks, len(grid.times)) * self.per_head

    def variance(self, wanted: Ints, emphasis: Floats | float = 1.0) -> Floats:
        """Give Lawless and Nadeau's variance of the running sum of ``emphasis * jumps``."""
        grid, per_head = self.grid, self.per_head * emphasis
        expected = np.append(0, np.cumsum(self.jumps * per_head))
        at_exit = self._marks * per_head.take(grid.last) - expected.take(grid.last + 1)
        ones = np.ones(len(at_exit))
        steps = np.array([np.append(expected.take(grid.first), at_exit), np.append(-ones, ones)])
        changes = Changes.of(np.tile(self._groups, 2), np.append(grid.first, grid.last), wanted)
        basis = np.array([np.ones(len(wanted)), expected.take(wanted + 1)])
        return changes.variance(steps * np.tile(self._weights, 2), basis)

    def perturbation(self, multipliers: Floats) -> Floats:
        """Sum the groups' influences on the running sum of the jumps, each times its multiplier."""
        weights = self._weights * multipliers.take(self._groups)
        observed = total_by(self.grid.last, weights * self._marks, len(self.jumps))
        return np.cumsum((observed - self.grid.at_risk(weights) * self.jumps) * self.per_head)

    @cached_property
    def unwatched(self) -> Floats:
        """The stretches of age at which nobody is at risk, as rows of two ends."""
        return self.grid.unwatched(self.n_at_risk)

    @cached_property
    def leverage(self) -> Floats:
        """The derivative of minus the log of `survival` by each jump; 0 where that ends it."""
        return np.divide(1, 1 - self.jumps, np.zeros(len(self.jumps)), where=self.jumps < 1 - 1e-9)

    @cached_property
    def survival(self) -> Floats:
        """The product-limit curve."""
        return np.where(self.leverage > 0, 1 - self.jumps, 0.0).cumprod()

    @cached_property
    def greenwood(self) -> Floats:
        """The variance of the log of `survival`, if the rows are independent."""
        return np.cumsum(self.jumps * self.per_head * self.leverage)
