"""The series for coefficients that change with age, against rows split at every event time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from recurreg._base import ragged_range
from recurreg.numerics.age_terms import AgeTerms
from recurreg.numerics.partial_likelihood import PartialLikelihood
from recurreg.numerics.risk_sets import find_risk_sets


@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize(
    ("function_of", "params"),
    [
        ([0, 1, 0], [0.3, 0.5, -0.2]),  # a binary column
        ([1, 0, 1], [0.3, 0.5, -0.2]),  # one Taylor series
        ([1, 0, 0], [2.5, 0.5, -0.2]),  # risks that differ by a factor of 1e20
        ([2, 0, 1], [0.3, 0.5, -0.2]),  # a step in age, times a series
        ([1, 0, 3], [0.3, 0.5, -0.2]),  # more products than event times
    ],
)
def test_against_split_rows(function_of, params, efron):
    rng = np.random.default_rng(1)
    exit = rng.integers(1, 400, 500) / 10
    entry, event = exit - rng.uniform(0, 20, 500), rng.random(500) < 0.7
    x = np.column_stack([rng.normal(size=500), rng.integers(2, size=500), rng.normal(size=500)])
    weights, params = rng.uniform(0.5, 2, 500), np.array(params)
    risk = find_risk_sets(entry, exit, event, exit, rng.integers(2, size=500))
    values = np.array([risk.ages**0, np.log(risk.ages), risk.ages > 9, np.sqrt(risk.ages)])
    used, numbers = np.unique([0, *function_of], return_inverse=True)
    terms = AgeTerms(numbers[1:], values[used])
    found = PartialLikelihood(risk, x, weights, efron=efron, age_terms=terms).at(params)

    piece, time = ragged_range(risk.first, risk.past)
    row, ends = risk.rows[piece], risk.event[piece] & (time == risk.first[piece])
    split = find_risk_sets(time - np.inf, time * 0.0, ends, time * 0.0, time)
    columns = x[row] * values[function_of][:, time].T
    direct = PartialLikelihood(split, columns, weights[row], efron=efron).at(params)
    assert found.loglike == pytest.approx(direct.loglike, rel=1e-11)
    assert_allclose(found.score, direct.score, rtol=1e-9)
    assert_allclose(found.information, direct.information, rtol=1e-8)
    by_row = found.score_by_group(np.arange(500), 500)
    assert_allclose(by_row, direct.score_by_group(row, 500), rtol=1e-7, atol=1e-8)
