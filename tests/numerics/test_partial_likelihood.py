"""The kernel against a loop over event ages, and against its own numerical derivatives."""

from unittest.mock import patch

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from statsmodels.tools.numdiff import approx_fprime

from recurreg.numerics import long_loops
from recurreg.numerics.partial_likelihood import PartialLikelihood
from recurreg.numerics.risk_sets import find_risk_sets


def make_rows(n_rows, seed, digits, late=True, n_strata=2):
    rng = np.random.default_rng(seed)
    entry = np.where(rng.random(n_rows) < 0.5 * late, rng.uniform(0, 3, n_rows), -np.inf)
    entry = entry.round(digits)
    return {
        "entry": entry,
        "exit": (np.maximum(entry, 0) + 0.1 + rng.exponential(size=n_rows)).round(digits),
        "event": rng.random(n_rows) < 0.7,
        "strata": np.arange(n_rows) % n_strata,
        "x": rng.normal(size=(n_rows, 3)),
        "weights": rng.uniform(0.5, 2, n_rows),
        "offset": rng.normal(size=n_rows),
    }


def kernel(rows, efron):
    risk = find_risk_sets(rows["entry"], rows["exit"], rows["event"], rows["exit"], rows["strata"])
    return PartialLikelihood(risk, rows["x"], rows["weights"], rows["offset"], efron)


def directly(rows, params, efron):
    """Give the log-likelihood, score residuals and information from their definitions."""
    x, weights = rows["x"], rows["weights"]
    eta = x @ params + rows["offset"]
    loglike, residuals, information = 0.0, np.zeros_like(x), np.zeros((3, 3))
    for stratum, age in set(
        zip(rows["strata"][rows["event"]], rows["exit"][rows["event"]], strict=True)
    ):
        at_risk = (rows["strata"] == stratum) & (rows["entry"] < age) & (age <= rows["exit"])
        fails = (rows["event"] & (rows["exit"] == age))[at_risk]
        z, w, n_tied = x[at_risk], weights[at_risk], fails.sum()
        for removed in range(n_tied):
            log_risk = eta[at_risk] + np.log(w * (1 - efron * fails * removed / n_tied))
            observed, share = w * fails / n_tied, softmax(log_risk)
            centred = z - share @ z
            loglike += observed @ (eta[at_risk] - logsumexp(log_risk))
            residuals[at_risk] += (observed - observed.sum() * share)[:, None] * centred
            information += observed.sum() * centred.T @ (share[:, None] * centred)
    return loglike, residuals, information


def assert_agrees(rows, params, efron, tolerance=1e-10):
    loglike, residuals, information = directly(rows, params, efron)
    for is_compiled in (False, True):
        with patch.object(long_loops, "are_worthwhile", return_value=is_compiled):
            evaluation, n_rows = kernel(rows, efron).at(params), len(residuals)
            assert_allclose(evaluation.loglike, loglike, rtol=tolerance)
            assert_allclose(evaluation.score, residuals.sum(axis=0), atol=tolerance * n_rows)
            assert_allclose(evaluation.information, information, atol=tolerance * n_rows)
            by_row = evaluation.score_by_group(np.arange(n_rows), n_rows)
            assert_allclose(by_row, residuals, atol=tolerance * 100)


@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize("digits", [1, 9])
@pytest.mark.parametrize(("late", "n_strata"), [(False, 1), (True, 1), (False, 40), (True, 3)])
def test_equals_the_definition(efron, digits, late, n_strata):
    rows = make_rows(200, 0, digits, late, n_strata)
    assert_agrees(rows, np.array([0.5, -0.3, 0.1]), efron)


@pytest.mark.parametrize("efron", [False, True])
def test_equals_the_definition_across_several_blocks(efron):
    assert_agrees(make_rows(9_000, 1, digits=4), np.array([0.5, -0.3, 0.1]), efron)


@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize("slope", [3, 10, 40, -40])
def test_light_risk_sets_survive_the_departure_of_heavy_rows(efron, slope):
    rows = make_rows(300, 2, digits=2)
    rows["x"][:, 0] = np.maximum(rows["entry"], 0) * 2  # weights span up to 1e104
    assert_agrees(rows, np.array([slope, 0.2, 0.0]), efron, tolerance=1e-9)


@pytest.mark.parametrize("efron", [False, True])
def test_derivatives_match_differences(efron):
    likelihood, params = kernel(make_rows(150, 3, digits=1), efron), np.array([0.4, 0.1, -0.6])
    at = likelihood.at
    gradient = approx_fprime(params, lambda p: at(p).loglike, centered=True)
    hessian = approx_fprime(params, lambda p: at(p).score, centered=True)
    assert_allclose(at(params).score, gradient, rtol=1e-6)
    assert_allclose(-at(params).information, hessian, rtol=1e-6)


def test_a_spread_beyond_floats_gives_minus_infinity_rather_than_nan():
    assert kernel(make_rows(100, 4, digits=3), False).at(np.array([1e4, 0, 0])).loglike == -np.inf
