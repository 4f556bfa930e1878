"""The frailty search and its linear solver, against dense matrices and a search by brute force."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from recurreg.numerics.frailty import LARGEST_VARIANCE
from recurreg.numerics.frailty_information import Information, SmoothModel
from recurreg.numerics.partial_likelihood import PartialLikelihood
from recurreg.numerics.risk_sets import find_risk_sets
from recurreg.numerics.shared_frailty import SharedFrailty


def fleet(n_units, variance, rate, efron=False, stagger=0.0):
    """Simulate weighted units in two strata, with one constant and one changing covariate."""
    rng, rows = np.random.default_rng(0), []
    for unit in range(n_units):
        x, start, weight = rng.normal(), rng.uniform(0, stagger), rng.uniform(0.5, 2)
        n_events = rng.poisson(rate * rng.gamma(1 / variance, variance) * np.exp(0.3 * x))
        times = start + np.r_[0, np.sort(rng.random(n_events)), 1]
        times = np.unique(np.round(times, 1)) if efron else times
        for entry, exit in pairwise(times):
            rows.append([unit, entry, exit, exit < times[-1], x, rng.normal(), weight])
    unit, entry, exit, event, *columns, weights = np.transpose(rows)
    unit = unit.astype(int)
    risk = find_risk_sets(entry, exit, event > 0, exit, unit % 2)
    likelihood = PartialLikelihood(risk, columns, weights, efron=efron)
    return SharedFrailty(likelihood, unit[risk.rows], n_units)


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("efron", [False, True])
def test_the_solver_inverts_the_information(efron, fixed):
    model, rng = fleet(30, 1, 4, efron, stagger=3), np.random.default_rng(1)
    cox = model.likelihood.at(np.array([0.3, -0.1]), rng.normal(size=30)[model.unit])
    columns = np.array([*model.likelihood.x, *np.eye(30)[:, model.unit]])[2 * fixed :]
    penalty, target = rng.uniform(0.01, 1, 30), rng.normal(size=len(columns))
    dense = columns @ np.transpose([cox.expected_slope(each) for each in columns])
    dense[-30:, -30:] += np.diag(penalty)
    far_away = SmoothModel.of(model.likelihood.at(np.array([-1.0, 1.0])), model.unit, 30)
    information = Information(
        cox, model.unit, model.by_unit(cox.expected), penalty, far_away, fixed
    )
    assert_allclose(information.solve(target, 1e-22), np.linalg.solve(dense, target), atol=1e-8)
    cross, remainder = rng.normal(size=(3, len(columns))), np.eye(3) + 0.5
    own = remainder + cross @ np.linalg.solve(dense, cross.T)
    assert_allclose(information.eliminate(own, cross), remainder, rtol=1e-8)


@pytest.mark.parametrize(
    "options",
    [(150, 0.03, 6), (200, 60, 3), (6, 0.5, 100), (40, 2, 4, True), (40, 2, 6, False, 8.0)],
    ids=["small variance", "huge variance", "few units", "ties", "staggered"],
)
def test_the_search_finds_the_top_of_the_profile(options):
    best = fleet(*options).maximise(np.zeros(2))
    slopes = np.append(best.cox.score, best.variance_score)
    assert slopes @ np.linalg.solve(best.information, slopes) < 1e-14

    def depth(log_variance):
        return best.loglike - best.with_variance(np.exp(log_variance)).climb().loglike

    found = minimize_scalar(depth, bounds=(-7, 7), options={"xatol": 1e-4})
    assert np.exp(found.x) == pytest.approx(best.variance, rel=1e-3)
    assert found.fun > -1e-9


def test_a_variance_that_the_data_do_not_bound_stops_at_the_largest():
    unit, exit = np.r_[np.zeros(30, int), 1], np.r_[1.0:31, 30]
    risk = find_risk_sets(np.r_[0.0:30, 0], exit, unit == 0, exit)
    likelihood = PartialLikelihood(risk, [], np.where(unit, 1e6, 1))
    best = SharedFrailty(likelihood, unit[risk.rows], 2).maximise(np.zeros(0))
    assert best.variance == LARGEST_VARIANCE


@pytest.mark.parametrize("weight", [0.1, 0.3, 0.7, 1.0])
def test_counts_with_exactly_the_poisson_variance_have_no_frailty(weight):
    unit = np.array([0, 0, 1, 1, 1, 1, 1, 1, 0])  # 2 and 6 events: the mean and variance are 4
    entry, exit = np.array([0.0, 1, 0, 3, 4, 5, 6, 7, 2]), np.array([1.0, 2, 3, 4, 5, 6, 7, 8, 8])
    risk = find_risk_sets(entry, exit, np.arange(9) < 8, exit)
    likelihood = PartialLikelihood(risk, [], np.full(9, weight))
    assert SharedFrailty(likelihood, unit[risk.rows], 2).maximise(np.zeros(0)).variance == 0
