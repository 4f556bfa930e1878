"""Ten rows small enough to work with a pencil.

With a(j) = min(j - 1, 1), a first gap has weight 1 and a later one weight r = exp(gamma).

    unit   first gap   later gaps        (+ marks a censored gap)
    A      2           1, 4+
    B      3           2, 1+
    C      4+
    D      1           3, 2+

    age    events        at risk: first, later
    1      first, later  4, 6
    2      first, later  3, 4
    3      first, later  2, 2
"""

from math import log, sqrt

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from helpers import egfrr, rows_of

ROWS = rows_of(
    *[("A", 0, 2, 1), ("A", 2, 3, 1), ("A", 3, 7, 0)],
    *[("B", 0, 3, 1), ("B", 3, 5, 1), ("B", 5, 6, 0)],
    ("C", 0, 4, 0),
    *[("D", 0, 1, 1), ("D", 1, 4, 1), ("D", 4, 6, 0)],
)
AT_RISK = [(4, 6), (3, 4), (2, 2)]


def later_shares(r):
    return np.array([later * r / (first + later * r) for first, later in AT_RISK])


@pytest.fixture
def model():
    return egfrr("1", ROWS, exponent="first")


def test_at_zero(model):
    assert_allclose(model.loglike([0]), -2 * log(10 * 7 * 4))
    assert_allclose(model.score([0]), 3 - 2 * (6 / 10 + 4 / 7 + 2 / 4))
    assert_allclose(model.hessian([0]), -2 * (24 / 100 + 12 / 49 + 4 / 16))


def test_score_residual_of_the_unit_with_no_event(model):
    # C has a(j) = 0 and is at risk at all three ages: the sum of mean * hazard.
    assert_allclose(model.score_obs([0])[6], 6 / 10 * 2 / 10 + 4 / 7 * 2 / 7 + 2 / 4 * 2 / 4)


def test_after_one_step(model):
    with pytest.warns(ConvergenceWarning, match="1 step.*'gamma'"):
        fit = model.fit(maxiter=1)
    assert_allclose(fit.params, (-12 / 35) / (3601 / 2450))


def test_at_convergence(model):
    r = brentq(lambda r: 3 - 2 * later_shares(r).sum(), 0.1, 10, xtol=1e-15)
    shares, totals = later_shares(r), np.array([4 + 6 * r, 3 + 4 * r, 2 + 2 * r])
    variance = 1 / (2 * shares * (1 - shares)).sum()
    fit = model.fit()
    assert_allclose(fit.rho, r, rtol=1e-12)
    assert_allclose(fit.bse, sqrt(variance), rtol=1e-8)
    assert_allclose(fit.llf, 3 * log(r) - 2 * np.log(totals).sum(), rtol=1e-12)

    baseline = fit.baseline_cumulative_hazard()
    slope = np.cumsum(2 * shares / totals)
    assert list(baseline.index) == [1, 2, 3]
    assert_allclose(baseline["estimate"], np.cumsum(2 / totals), rtol=1e-12)
    assert_allclose(baseline["se"] ** 2, np.cumsum(2 / totals**2) + slope**2 * variance, rtol=1e-8)


def test_efron_takes_half_the_tied_weight_out_of_the_second_term():
    r = 2.0
    totals = np.array([4 + 6 * r, 3 + 4 * r, 2 + 2 * r])
    expected = 3 * log(r) - np.log(totals).sum() - np.log(totals - (1 + r) / 2).sum()
    assert_allclose(egfrr("1", ROWS, exponent="first", ties="efron").loglike([log(r)]), expected)
