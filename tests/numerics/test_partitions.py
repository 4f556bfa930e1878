"""The kernel summed over partitions, against the same rows in one piece."""

import pickle
from functools import cached_property, reduce
from operator import add

import numpy as np
import pytest
from numpy.testing import assert_allclose

from recurreg.numerics import long_loops
from recurreg.numerics.age_terms import AgeTerms
from recurreg.numerics.baseline import estimate_baselines
from recurreg.numerics.efron import EfronTerms
from recurreg.numerics.partial_likelihood import PartialLikelihood
from recurreg.numerics.partition import Partition
from recurreg.numerics.profile import Events, Profile
from recurreg.numerics.risk_sets import RiskSets, find_risk_sets
from recurreg.numerics.sorted_design import typical_values


class Summed(Profile):
    def __init__(self, parts, events, params):
        self.parts = parts
        super().__init__(events, params, reduce(add, [part.sums(params) for part in parts]))

    @cached_property
    def gram(self):
        return sum(part.gram(self.fitted_hazard()) for part in self.parts)


@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize(("slope", "varies"), [(0, False), (0.4, False), (30, False), (0.4, True)])
@pytest.mark.parametrize("digits", [0, 3])
@pytest.mark.parametrize("is_compiled", [False, True])
def test_partitions_add_up_to_the_whole(monkeypatch, efron, slope, varies, digits, is_compiled):
    monkeypatch.setattr(long_loops, "are_worthwhile", lambda length: is_compiled)
    rng, size = np.random.default_rng(0), 600
    entry = rng.uniform(0, 3, size).round(digits)
    exit = (entry + 1 + rng.exponential(size=size)).round(digits)
    event, strata = rng.random(size) < 0.7, rng.integers(3, size=size)
    x = np.column_stack([2 * entry, rng.normal(1e6, 1, size)])  # the weights span up to 1e78
    weights, offset = rng.uniform(0.5, 2, size), rng.normal(size=size) + 900 * strata
    params, risk = np.array([slope, slope / 100]), find_risk_sets(entry, exit, event, exit, strata)
    terms = AgeTerms(np.array([0, 1]), np.array([risk.ages**0, risk.ages])) if varies else None
    whole = PartialLikelihood(risk, x, weights, offset, efron, age_terms=terms).at(params)

    first, past = np.zeros((2, size), dtype=int)
    first[risk.rows], past[risk.rows] = risk.first, risk.past
    # Two partitions are empty, one has one row, one has no event, and the others lack a stratum.
    owner = np.where(strata == 1, 4 + event, np.where(entry < 1.5, 3, 6))
    owner[0] = 2
    pieces = [np.flatnonzero(owner == each) for each in range(7)]
    centres = np.nanmedian([typical_values([*x[i].T, offset[i]], strata[i], 3) for i in pieces], 0)
    parts = [
        Partition(
            RiskSets.on(risk, first[i], past[i], event[i]),
            *(x[i], weights[i], offset[i], efron, None, terms, centres),
        )
        for i in pieces
    ]
    parts = pickle.loads(pickle.dumps(parts))
    events = Events(risk, reduce(add, [part.counts() for part in parts]), centres, efron)
    summed = Summed(parts, events, params)

    assert summed.loglike == pytest.approx(whole.loglike, rel=1e-11)
    assert_allclose(summed.score, whole.score, atol=1e-8)
    assert_allclose(summed.information, whole.information, atol=1e-8)
    hazard, groups = summed.fitted_hazard(), np.arange(size) % 50
    scores = sum(
        part.score_by_group(hazard, summed.centrings(), groups[i], 50)
        for part, i in zip(parts, pieces, strict=True)
    )
    assert_allclose(scores, whole.score_by_group(groups, 50), atol=1e-8)
    assert sum(part.expected(hazard).sum() for part in parts) == pytest.approx(events.total)
    pairs = zip(estimate_baselines(summed), estimate_baselines(whole), strict=True)
    for stratum, (ours, theirs) in enumerate([] if varies else pairs):
        at = ours.ages, params, x[:1], np.array([900.0 * stratum])
        assert_allclose(ours.hazard(*at), theirs.hazard(*at), rtol=1e-8)
        at = ours.ages, np.eye(2), x[0]
        assert_allclose(ours.relative_error(*at), theirs.relative_error(*at), rtol=1e-8)


@pytest.mark.parametrize("share", [1e-9, 0.3, 1.0])
def test_quadrature_gives_the_sums_over_large_ties(share):
    n_tied = np.array([1, 48, 49, 1000, 30_001])
    terms = EfronTerms(n_tied, 2.0 * n_tied)
    assert len(terms.fraction) < 400
    for function in (lambda f: np.log1p(-share * f), lambda f: (f / (1 - share * f)) ** 2):
        one_by_one = [2 * function(np.arange(each) / each).sum() for each in n_tied]
        assert_allclose(terms.total(function(terms.fraction)), one_by_one, rtol=1e-13)
