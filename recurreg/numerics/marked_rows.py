"""The sums over rows that Nelson-Aalen increments and their robust variances are made from.

Every sum here adds across partitions of the rows, provided that the partitions share a grid of ages
and that no cluster is split between them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.numerics.blocks import total_by
from recurreg.numerics.running_variance import Changes
from recurreg.numerics.step_grid import StepGrid

#: Variances are summed over blocks of about this many rows, whose arrays fit in the cache.
_BLOCK = 32_000


class Totals(NamedTuple):
    """What the rows add up to in each cell of the grid. A total that no row adds to is None."""

    n_at_risk: Floats
    """The number of units at risk."""
    marks: Floats
    deaths: Floats | None = None
    at_risk: Floats | None = None
    """The sampling weight at risk."""
    n_fleeting: Floats | None = None
    """The number of units that are at risk at the cell's end, but not during it."""
    fleeting: Floats | None = None
    """The weight of those units."""


class Martingale(NamedTuple):
    """A running sum of what a row gains by its event and its death, less the expected gain.

    The error of every estimate is, to first order, a combination of such sums over all the rows.
    """

    per_mark: Floats | None
    """The gain from a mark of 1 in each cell, if events count."""
    per_death: Floats | None
    """The gain from a death in each cell, if deaths count."""
    expected: Floats
    """The expected gain of a row that is always at risk, before each cell and after the last."""


@dataclass(frozen=True)
class MarkedRows:
    """Weighted rows on a grid of ages, in independent clusters."""

    grid: StepGrid
    marks: Floats | Bools
    """What each row ends with: 0 for no event, and 1 or a cost for an event."""
    clusters: Ints
    weights: Floats | None = None
    are_counts: bool = False
    """Whether the weights are numbers of identical, independent clusters."""
    died: Bools | None = None
    """Whether each row ends with a death, if any does."""

    def scales(self, rows: Ints | slice = np.s_[:]) -> Floats:
        """Give what the influence of each of some rows is multiplied by."""
        if self.weights is None:
            return np.ones(len(self.clusters[rows]))
        # The sum of n independent influences varies as one of them times the root of n.
        return np.sqrt(self.weights[rows]) if self.are_counts else self.weights[rows]

    def totals(self) -> Totals:
        """Add up the rows at risk, the marks and the deaths."""
        grid, weights, size = self.grid, self.weights, len(self.grid.times)
        counts = weights if self.are_counts else None

        def at_exits(rows: Ints | Bools, amounts: Floats | None) -> Floats | None:
            cells, own = grid.last[rows], None if amounts is None else amounts[rows]
            return np.bincount(cells, own, size).astype(np.float64) if len(cells) else None

        return Totals(
            n_at_risk=grid.at_risk(counts),
            marks=total_by(
                grid.last, self.marks if weights is None else self.marks * weights, size
            ),
            deaths=None if self.died is None else at_exits(self.died, weights),
            at_risk=None if weights is counts else grid.at_risk(weights),
            n_fleeting=at_exits(grid.fleeting, counts),
            fleeting=at_exits(grid.fleeting, weights),
        )

    def covariances(self, martingales: Sequence[Martingale]) -> dict[tuple[int, int], Floats]:
        """Sum the products of the clusters' influences on each pair of `martingales`, by cell.

        A pair is keyed by its positions, of which the lower comes first.
        """
        # A cluster's influence is a part that changes only when a row enters or leaves, less its
        # weight at risk times the expected gain so far. That weight is the state's last component.
        risk, size = len(martingales), len(self.grid.times)
        pairs = combinations_with_replacement(range(risk + 1), 2)
        # Memory from np.zeros is mapped twice if it is read before it is written.
        moments = {pair: np.full(size, 0.0) for pair in pairs}
        for rows in self._blocks():
            clusters, cells, steps = self._changes(rows, martingales)
            changes = Changes.due_at(clusters, cells, size)
            for pair, rises in changes.rises(steps):
                np.add.at(moments[pair], changes.due, rises)
        for moment in moments.values():
            moment.cumsum(out=moment)
        expected = [each.expected[1:] for each in martingales]
        for a, b in combinations_with_replacement(range(risk), 2):
            moments[a, b] -= expected[b] * moments[a, risk]
            moments[a, b] -= expected[a] * (moments[b, risk] - expected[b] * moments[risk, risk])
        return {pair: moment for pair, moment in moments.items() if risk not in pair}

    def influences(self, martingale: Martingale, cell: int, n_clusters: int = 0) -> Floats:
        """Give each cluster's influence on a `martingale` at one `cell`."""
        grid, expected = self.grid, martingale.expected
        first, past = np.minimum([grid.first, grid.last + 1], cell + 1)
        by_row = self._gains(martingale) * (grid.last <= cell) - expected[past] + expected[first]
        return total_by(self.clusters, self.scales() * by_row, n_clusters)

    def perturbations(self, martingales: Sequence[Martingale], multipliers: Floats) -> list[Floats]:
        """Sum the clusters' influences times their bootstrap `multipliers`, in every cell."""
        weights = self.scales() * multipliers.take(self.clusters)
        at_risk = self.grid.at_risk(weights)
        return [
            np.cumsum(
                total_by(self.grid.last, weights * self._gains(each), len(at_risk))
                - at_risk * np.diff(each.expected)
            )
            for each in martingales
        ]

    def _blocks(self) -> Iterator[Ints | slice]:
        """Cut the rows into blocks of whole clusters."""
        clusters, order = self.clusters, None
        if len(clusters) <= _BLOCK:
            yield from [np.s_[:]] if len(clusters) else []
            return
        if (clusters[1:] < clusters[:-1]).any():
            order = np.argsort(clusters, kind="stable")
            clusters = clusters.take(order)
        starts = np.unique(np.searchsorted(clusters, clusters[::_BLOCK]))
        for start, end in pairwise([*starts, len(clusters)]):
            yield slice(start, end) if order is None else order[start:end]

    def _changes(
        self, rows: Ints | slice, martingales: Sequence[Martingale]
    ) -> tuple[Ints, Ints, list[Floats]]:
        """Give the cluster and the cell of each entry and exit, and what it adds to the state."""
        first, last = self.grid.first[rows], self.grid.last[rows]
        clusters, scales = self.clusters[rows], self.scales(rows)
        # Where a row takes over from the one before it, the two changes of risk cancel.
        takes_over = (first[1:] == last[:-1] + 1) & (clusters[1:] == clusters[:-1])
        takes_over &= scales[1:] == scales[:-1]
        closing = np.flatnonzero(np.append(~takes_over, True))
        opening = np.append(0, closing[:-1] + 1)
        first, past, steps = first[opening], last[closing] + 1, []
        for martingale in martingales:
            leaving = self._gains(martingale, rows)
            leaving[closing] -= martingale.expected[past]
            steps.append(np.append(martingale.expected[first], leaving))
        steps.append(np.append(np.ones(len(first)), np.zeros(len(last))))
        steps[-1][len(first) + closing] = -1
        if self.weights is not None:
            steps = list(np.append(scales[opening], scales) * steps)
        return np.append(clusters[opening], clusters), np.append(first, last), steps

    def _gains(self, martingale: Martingale, rows: Ints | slice = np.s_[:]) -> Floats:
        """Give what each of some rows gains at its end."""
        last, (per_mark, per_death, _) = self.grid.last[rows], martingale
        gains = np.zeros(len(last)) if per_mark is None else self.marks[rows] * per_mark.take(last)
        if per_death is not None and self.died is not None:
            dying = np.flatnonzero(self.died[rows])
            gains[dying] += per_death.take(last[dying])
        return gains
