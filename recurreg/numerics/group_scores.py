"""Lawless and Nadeau's robust score test that several groups have the same rate of events.

It takes two passes over the rows of all the groups, on one grid of ages. The first finds each
group's weight at risk. The second finds the clusters' scores, which measure each group's events
against its share of that weight.
"""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import coo_array, csr_array

from recurreg._base import Floats, Ints
from recurreg.numerics.blocks import total_by
from recurreg.numerics.increments import Increments
from recurreg.numerics.marked_rows import MarkedRows
from recurreg.numerics.step_grid import at_risk_from


def changes_of_risk(rows: MarkedRows, groups: Ints, n_groups: int) -> csr_array:
    """Tabulate the weight that leaves each group before each cell, less the weight that enters."""
    grid = rows.grid
    weights = np.ones(len(groups)) if rows.weights is None else rows.weights
    places = np.tile(groups, 2), np.append(grid.last + 1, grid.first)
    shape = n_groups, len(grid.times) + 1
    return coo_array((np.append(weights, -weights), places), shape).tocsr()


def condensed_scores(
    rows: MarkedRows, groups: Ints, pooled: Increments, changes: csr_array
) -> Floats:
    """Give a small triangular matrix with the same cross-products as the clusters' scores.

    It has a column for the score of each group but the first, and a last one for a constant.
    """
    grid, scales, n_groups = rows.grid, rows.scales(), changes.shape[0]
    table = np.zeros((rows.clusters.max(initial=-1) + 1, n_groups))
    for group in range(1, n_groups):
        inside = 1.0 * (groups == group)
        share = at_risk_from(changes[[group]].toarray()[0]) * pooled.per_head
        expected = inside * grid.over_rows(pooled.jumps) - grid.over_rows(share * pooled.jumps)
        residuals = rows.marks * (inside - share[grid.last]) - expected
        table[:, group - 1] = total_by(rows.clusters, scales * residuals)
    # A score that is no more than rounding error must not add a degree of freedom.
    size = max(np.abs(1.0 * rows.marks).max(initial=0), np.abs(pooled.jumps).sum())
    table[np.abs(table) < 1e-12 * size * scales.max(initial=0)] = 0
    # A cluster that stands for several units counts that many times in the least squares.
    table[rows.clusters, -1] = scales if rows.are_counts else 1.0
    return np.asarray(np.linalg.qr(table, mode="r"))


def robust_score_statistic(condensed: Iterable[Floats]) -> tuple[float, int]:
    """Give the chi-square statistic and its degrees of freedom, from each partition's scores.

    The statistic is the squared length of the projection of the constant on the scores.
    """
    table = np.vstack(list(condensed))
    scores, constant = table[:, :-1], table[:, -1]
    solution, _, df, _ = np.linalg.lstsq(scores, constant, rcond=1e-8)
    return float(constant @ scores @ solution), int(df)
