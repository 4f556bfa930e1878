"""The weight at risk and the mean covariates of those at risk, over a time grid.

Each distinct time of the grid has two cells: the interval that ends there, and the instant itself.
The same rows are at risk in both, unless a row of no length is at risk only at its own event. So
the means are kept by distinct time, and are usually computed once for both kinds of cell.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import total_by
from recurreg.numerics.time_grid import TimeGrid


@dataclass(frozen=True)
class RiskMeans:
    """The risk sets of a grid. Where nobody is at risk, the weight and the means are exactly 0."""

    at_risk: Floats
    """The total weight at risk in each cell."""
    in_intervals: Floats
    """The means in the interval before each distinct time, of shape (covariates, times)."""
    at_instants: Floats
    """The means at each distinct time itself."""

    @classmethod
    def of(cls, grid: TimeGrid, x: Floats, weights: Floats) -> Self:
        """Average `x`, of shape (covariates, rows), over the rows at risk."""
        intervals = instants = _by_time(grid, grid.first // 2, x, weights)
        # A row that begins at an instant misses the interval before it, which may have no width.
        if grid.widths.take(grid.first - 1).any():
            intervals = _by_time(grid, (grid.first + 1) // 2, x, weights)
        return cls(interleave(intervals[0], instants[0]), intervals[1], instants[1])

    @cached_property
    def by_cell(self) -> Floats:
        """The means in every cell, of shape (covariates, cells)."""
        return interleave(self.in_intervals, self.at_instants)


def interleave(in_intervals: Floats, at_instants: Floats) -> Floats:
    """Turn two arrays whose last axis is the distinct time into one whose last axis is the cell."""
    *others, n_times = in_intervals.shape
    by_cell = np.empty((*others, 2 * n_times))
    by_cell[..., ::2], by_cell[..., 1::2] = in_intervals, at_instants
    return by_cell


def _by_time(grid: TimeGrid, first: Ints, x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Give the weight at risk and the means, if each row is at risk from its time `first` on."""
    last, n_times, has_entries = grid.last // 2, len(grid.times) // 2, first.any()

    def total(values: Floats) -> Floats:
        changes = total_by(last, values, n_times)
        if has_entries:
            changes -= total_by(first, values, n_times + 1)[1:]
        return np.cumsum(changes[::-1])[::-1]  # from the end, where the sums are smallest

    at_risk = total(weights)
    if has_entries:  # the weights of those that came and went may not cancel, but their count does
        at_risk *= total((weights > 0).astype(np.float64)) > 0
    per_head, means = reciprocal(at_risk), np.empty((len(x), n_times))
    for mean, column in zip(means, x, strict=True):
        np.multiply(total(weights * column), per_head, out=mean)
    return at_risk, means


def reciprocal(values: Floats) -> Floats:
    """Return ``1 / values``, or 0 where a value is 0."""
    return np.divide(1, values, out=np.zeros(len(values)), where=values != 0)
