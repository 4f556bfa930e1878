"""Nelson-Aalen increments, with robust variances that treat clusters of rows as independent."""

from functools import cached_property

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import total_by
from recurreg.numerics.running_variance import Changes
from recurreg.numerics.time_grid import TimeGrid


class Increments:
    """The Nelson-Aalen increments (`jumps`) of weighted rows, on a time grid with one stratum.

    Each row ends with a mark: 0 for no event, and 1 or a cost for an event. `groups` numbers the
    independent clusters. `per_head` is the reciprocal of the weighted number at risk in each cell.
    A cluster may stand for several identical, independent clusters: its rows' `copies`.
    """

    def __init__(
        self, grid: TimeGrid, weights: Floats, marks: Floats, groups: Ints, copies: Floats
    ) -> None:
        self.grid, self._marks, self._groups = grid, marks, groups
        # The sum of n independent influences varies as one of them times the root of n.
        self._weights, weights = weights * np.sqrt(copies), weights * copies
        self.n_at_risk = grid.at_risk(copies)
        self.at_risk = grid.at_risk(weights) * (self.n_at_risk > 0)
        self.per_head = np.divide(
            1, self.at_risk, np.zeros(len(grid.times)), where=self.at_risk > 0
        )
        self.jumps = total_by(grid.last, weights * marks, len(grid.times)) * self.per_head

    def variance(self, wanted: Ints, emphasis: Floats | float = 1.0) -> Floats:
        """Return the Lawless-Nadeau variance of ``cumsum(emphasis * jumps)`` at `wanted` cells."""
        grid, per_head = self.grid, self.per_head * emphasis
        expected = np.append(0, np.cumsum(self.jumps * per_head))
        at_exit = self._marks * per_head.take(grid.last) - expected.take(grid.last + 1)
        ones = np.ones(len(at_exit))
        steps = np.array([np.append(expected.take(grid.first), at_exit), np.append(-ones, ones)])
        changes = Changes.of(np.tile(self._groups, 2), np.append(grid.first, grid.last), wanted)
        basis = np.array([np.ones(len(wanted)), expected.take(wanted + 1)])
        return changes.variance(steps * np.tile(self._weights, 2), basis)

    def influences(self, emphasis: Floats) -> Floats:
        """Return each cluster's influence on ``emphasis @ jumps``."""
        per_head = self.per_head * emphasis
        observed = self._marks * per_head.take(self.grid.last)
        expected = self.grid.over_rows(self.jumps * per_head)
        return total_by(self._groups, self._weights * (observed - expected))

    def perturbation(self, multipliers: Floats) -> Floats:
        """Sum each cluster's influence on the cumulative curve, times its bootstrap multiplier."""
        weights = self._weights * multipliers.take(self._groups)
        observed = total_by(self.grid.last, weights * self._marks, len(self.jumps))
        return np.cumsum((observed - self.grid.at_risk(weights) * self.jumps) * self.per_head)

    @cached_property
    def unwatched(self) -> Floats:
        """The stretches of age at which no unit is at risk, as rows of a start and an end."""
        return self.grid.unwatched(self.n_at_risk)

    @cached_property
    def leverage(self) -> Floats:
        """The derivative of ``-log(survival)`` with respect to each jump; 0 for a jump of 1."""
        return np.divide(1, 1 - self.jumps, np.zeros(len(self.jumps)), where=self.jumps < 1 - 1e-9)

    @cached_property
    def survival(self) -> Floats:
        """The product-limit (Kaplan-Meier) estimate in each cell."""
        return np.where(self.leverage > 0, 1 - self.jumps, 0.0).cumprod()

    @cached_property
    def greenwood(self) -> Floats:
        """Greenwood's variance of the log of `survival`, which assumes independent rows."""
        return np.cumsum(self.jumps * self.per_head * self.leverage)
