"""Nelson-Aalen increments, with robust variances that treat clusters of rows as independent."""

from collections.abc import Iterator
from dataclasses import dataclass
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
        self.grid, self.marks, self.groups = grid, marks, groups
        # The sum of n independent influences varies as one of them times the root of n.
        self.scales, weights = weights * np.sqrt(copies), weights * copies
        self.n_at_risk = grid.at_risk(copies)
        self.at_risk = grid.at_risk(weights) * (self.n_at_risk > 0)
        self.per_head = np.divide(
            1, self.at_risk, np.zeros(len(grid.times)), where=self.at_risk > 0
        )
        self.jumps = total_by(grid.last, weights * marks, len(grid.times)) * self.per_head

    def weighted(self, cells: Ints, emphasis: Floats | float) -> "Linearised":
        """Estimate the running total of the jumps times some `emphasis`."""
        totals = np.cumsum(emphasis * self.jumps)
        return Linearised(totals[cells], cells, (self,), [(1.0, emphasis)])

    def variance(self, cells: Ints, emphasis: Floats | float = 1.0) -> Floats:
        """Return the Lawless-Nadeau variance of ``cumsum(emphasis * jumps)`` at the `cells`."""
        wanted, among = np.unique(cells, return_inverse=True)
        return self.weighted(wanted, emphasis).variance()[among]

    def influences(self, emphasis: Floats) -> Floats:
        """Return each cluster's influence on ``emphasis @ jumps``."""
        return self.weighted(np.array([len(self.jumps) - 1]), emphasis).influences(0)

    def perturbation(self, multipliers: Floats) -> Floats:
        """Sum each cluster's influence on the cumulative curve, times its bootstrap multiplier."""
        weights = self.scales * multipliers.take(self.groups)
        observed = total_by(self.grid.last, weights * self.marks, len(self.jumps))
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


@dataclass(frozen=True)
class Linearised:
    """An estimate at some `cells`, whose error is a combination of those of several increments.

    The `kinds` of increments have the same rows, with different marks. Each of the `sums` holds a
    factor for every wanted cell, and then an emphasis on each kind in every cell of the grid. The
    error is the total over the sums of ``factor * cumsum(emphasis * error of the jumps)``.
    """

    estimate: Floats
    cells: Ints
    kinds: tuple[Increments, ...]
    sums: list[tuple[Floats | float, ...]]

    def variance(self) -> Floats:
        """Sum the clusters' squared influences at each of the `cells`, which must be in order."""
        rows, grid = self.kinds[0], self.kinds[0].grid
        # Where a row takes over from the one before it, the two changes of risk cancel.
        opens = np.append(True, grid.first[1:] != grid.last[:-1] + 1)
        opens[1:] |= (np.diff(rows.groups) != 0) | (np.diff(rows.scales) != 0)
        first, closes = grid.first[opens], np.roll(opens, -1)
        # A row's influence has a part for each sum, which changes only when the row enters and
        # leaves, and a part that follows the compensator while the row is at risk.
        steps, basis, compensator = [], [], np.zeros(len(self.cells))
        for factor, marks, expected in self._terms():
            marks[closes] -= expected[grid.last[closes] + 1]
            steps.append(np.append(expected[first], marks))
            basis.append(np.broadcast_to(factor, len(self.cells)))
            compensator += factor * expected[self.cells + 1]
        steps.append(np.append(-np.ones(len(first)), closes))
        groups, scales = (np.append(each[opens], each) for each in (rows.groups, rows.scales))
        changes = Changes.of(groups, np.append(first, grid.last), self.cells)
        return changes.variance(np.array(steps) * scales, np.array([*basis, compensator]))

    def influences(self, n_clusters: int) -> Floats:
        """Give each cluster's influence on the estimate, if that is for a single cell."""
        rows, grid, end = self.kinds[0], self.kinds[0].grid, self.cells.item() + 1
        first, past = np.minimum([grid.first, grid.last + 1], end)
        by_row = sum(
            factor * (marks * (grid.last < end) - expected[past] + expected[first])
            for factor, marks, expected in self._terms()
        )
        return total_by(rows.groups, rows.scales * by_row, n_clusters)

    def _terms(self) -> Iterator[tuple[Floats | float, Floats, Floats]]:
        """Give each sum's factor, the rows' marks, and their expectation before each cell."""
        grid = self.kinds[0].grid
        for factor, *emphases in self.sums:
            marks, rises = np.zeros(len(grid.last)), np.zeros(len(grid.times))
            for kind, emphasis in zip(self.kinds, emphases, strict=True):
                per_head = kind.per_head * emphasis
                marks += kind.marks * per_head[grid.last]
                rises += kind.jumps * per_head
            yield factor, marks, np.append(0, np.cumsum(rises))
