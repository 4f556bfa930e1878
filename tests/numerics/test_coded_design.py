"""The kernel with sparse columns, against the same columns as arrays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from recurreg.data.sparse_columns import columns_of, dense
from recurreg.numerics import coded_sums
from recurreg.numerics.partial_likelihood import PartialLikelihood
from recurreg.numerics.partition import Partition
from recurreg.numerics.risk_sets import RiskSets, find_risk_sets
from recurreg.numerics.sorted_design import typical_values

SIZE = 500


def dummies(codes, n_levels, values=1.0):
    return columns_of(sparse.csr_array(np.eye(n_levels)[codes, 1:] * values))


def problem(digits, has_entries, slope):
    """Make rows with a factor, a number times another factor, and numbers between them."""
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 3, SIZE).round(digits)
    exit = (entry + 1 + rng.exponential(size=SIZE)).round(digits)
    event, strata = rng.random(SIZE) < 0.7, rng.integers(3, size=SIZE)
    columns = [
        2 * entry,
        *dummies(rng.integers(30, size=SIZE), 30),
        rng.normal(1e6, 1, SIZE),
        *dummies(rng.integers(8, size=SIZE), 8, rng.normal(size=(SIZE, 1))),
    ]
    params = np.append(slope, rng.normal(0, 0.5, len(columns) - 1))
    if not has_entries:
        entry, strata = np.full(SIZE, -np.inf), 0 * strata
    risk = find_risk_sets(entry, exit, event, exit, strata if has_entries else None)
    return risk, columns, params, rng.uniform(0.5, 2, SIZE), rng.normal(size=SIZE), event, strata


def stacked(blocks, n_groups):
    blocks = list(blocks)
    scores = np.full((n_groups, blocks[0][1].shape[1]), np.nan)
    for some, values in blocks:
        scores[some] = values
    return scores


@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize("digits", [0, 2, 9])
@pytest.mark.parametrize(("has_entries", "slope"), [(False, 0.4), (True, 0.4), (True, 80)])
def test_sparse_columns_give_the_dense_derivatives(monkeypatch, efron, digits, has_entries, slope):
    monkeypatch.setattr(coded_sums, "_GROUPS_AT_ONCE", 32)
    risk, columns, params, weights, offset, *_ = problem(digits, has_entries, slope)
    ours, theirs = (
        PartialLikelihood(risk, each, weights, offset, efron).at(params)
        for each in (columns, [*map(dense, columns)])
    )
    assert ours.sums.cancels == (slope == 80)  # the weights then span 1e200
    assert ours.loglike == pytest.approx(theirs.loglike, rel=1e-12)
    assert_allclose(ours.score, theirs.score, atol=1e-9)
    assert_allclose(ours.information, theirs.information, atol=1e-9)
    emphasis = np.cos(risk.ages)
    weighted = (each.information_weighted(emphasis) for each in (ours, theirs))
    assert_allclose(*weighted, atol=1e-9)
    groups = np.arange(SIZE) % 70
    scores = stacked(ours.score_blocks(groups, 71), 71)
    assert_allclose(scores, theirs.score_by_group(groups, 71), atol=1e-9)


@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize("slope", [0.4, 30])
def test_partitions_that_lack_levels_add_up_to_the_whole(efron, slope):
    risk, columns, params, weights, offset, event, strata = problem(1, True, slope)
    first, past = np.zeros((2, SIZE), dtype=int)
    first[risk.rows], past[risk.rows] = risk.first, risk.past
    matrix = np.column_stack([*map(dense, columns)])
    # One partition is empty, and another has all the rows of one level and no others.
    owner = np.where(matrix[:, 5] == 1, 1, 2 + (strata == 1))
    pieces = [np.flatnonzero(owner == each) for each in range(4)]

    def own(rows):
        split = columns_of(sparse.csr_array(matrix[rows]))
        return [x[rows] if isinstance(x, np.ndarray) else split[j] for j, x in enumerate(columns)]

    centres = np.nanmedian([typical_values([*own(i), offset[i]], strata[i], 3) for i in pieces], 0)
    options = {"efron": efron, "centres": centres}
    parts = [
        Partition(
            RiskSets.on(risk, first[i], past[i], event[i]), own(i), weights[i], offset[i], **options
        )
        for i in pieces
    ]
    whole = PartialLikelihood(risk, matrix, weights, offset, **options).at(params)

    sums = sum((part.sums(params) for part in parts[1:]), parts[0].sums(params))
    assert_allclose(sums.moments.at_risk / whole.totals, whole.means().at_risk, atol=1e-10)
    if efron:
        assert_allclose(sums.moments.tied / whole.totals, whole.means().tied, atol=1e-10)
    hazard, groups = whole.fitted_hazard(), np.arange(SIZE) % 50
    assert_allclose(sum(part.gram(hazard) for part in parts), whole.gram, atol=1e-9)
    scores = sum(
        stacked(part.score_blocks(hazard, whole.centrings(), groups[i], 50), 50)
        for part, i in zip(parts, pieces, strict=True)
    )
    assert_allclose(scores, whole.score_by_group(groups, 50), atol=1e-9)
