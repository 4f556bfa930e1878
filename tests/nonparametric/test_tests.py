"""Tests of trend and of fit, against their printed formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import recurreg as rr
from helpers import RESPONSE, rows_of


def test_trend_by_hand():
    rows = rows_of((1, 0, 4, 1), (1, 4, 7, 1), (1, 7, 9, 1), (1, 9, 10, 0))
    laplace = (20 - 15) / (10 * np.sqrt(3 / 12))
    expected = [laplace, 2 * np.log(1000 / (4 * 7 * 9)), laplace / (1 / 3)]
    tests = rr.trend_test(RESPONSE, rows, alternative="increasing")
    assert_allclose(tests["statistic"], expected)
    assert_allclose(tests["pvalue"][:2], [stats.norm.sf(laplace), stats.chi2.cdf(expected[1], 6)])


def test_a_last_event_marks_the_end_and_holes_stop_the_clock():
    plain = rows_of((1, 0, 4, 1), (1, 4, 7, 1), (1, 7, 10, 0), (2, 0, 1, 1), (2, 1, 5, 0))
    other = rows_of((1, 2, 6, 1), (1, 9, 12, 1), (1, 12, 15, 1), (2, 0, 1, 1), (2, 1, 5, 1))
    one, two = (rr.trend_test(RESPONSE, each)["statistic"][:2] for each in (plain, other))
    assert_allclose(one, two)
    assert one["laplace"] == pytest.approx((11 - 10 + 1 - 2.5) / np.sqrt((200 + 25) / 12))


def test_lewis_robinson_for_a_fleet_is_a_permutation_test():
    rng = np.random.default_rng(0)
    rows = rr.simulate(6, baseline=lambda t: t**2, gamma=0.2, max_events=5, seed=rng)
    gaps = (rows["stop"] - rows["start"]).to_numpy().reshape(6, 5)
    sums = rng.permuted(np.tile(gaps, (40_000, 1, 1)), axis=2).cumsum(axis=2).sum(axis=(1, 2))
    found = rr.trend_test(RESPONSE, rows, test="lewis-robinson")["statistic"].item()
    assert found == pytest.approx((gaps.cumsum(axis=1).sum() - sums.mean()) / sums.std(), abs=0.03)


@pytest.fixture(scope="module")
def cycles():
    """Simulated units, each watched until its first perfect repair."""
    rows = rr.simulate(40, baseline=lambda t: t**2, p_perfect=0.4, max_events=40, seed=1)
    return rows[rows.groupby("id")["perfect"].cumsum() - rows["perfect"] == 0]


def test_the_polynomial_test_is_the_papers(cycles):
    r, last = cycles["stop"].to_numpy() ** 2, cycles.groupby("id")["stop"].max().to_numpy() ** 2
    score = np.array([(r ** (k - 1)).sum() - (last**k).sum() / k for k in (1, 2, 3)])
    variance = np.array([[(last ** (k + m)).sum() / (k + m) for m in range(3)] for k in (1, 2, 3)])
    tests = rr.smooth_gof_test(RESPONSE, cycles, null=stats.weibull_min(2), basis="polynomial")
    expected = [score @ np.linalg.solve(variance, score), *(score**2 / np.diag(variance))]
    assert_allclose(tests[["statistic", "df"]].T, [expected, [3, 1, 1, 1]])


def test_the_second_laguerre_direction(cycles):
    r, last = cycles["stop"].to_numpy() ** 2, cycles.groupby("id")["stop"].max().to_numpy() ** 2
    p = len(last) / len(r)
    score = (p * r - 1).sum() - (p * last**2 / 2 - last).sum()
    variance = (((p * last - 1) ** 3 + 1) / (3 * p)).sum()
    tests = rr.smooth_gof_test(RESPONSE, cycles, null=lambda t: t**2)
    assert tests.loc[2, "statistic"] == pytest.approx(score**2 / variance)


def test_a_fitted_null_has_its_scores_projected_out(cycles):
    fit = rr.VirtualAge.from_formula(f"{RESPONSE} ~ 1", cycles, baseline="weibull", theta=0).fit()
    r = (cycles["stop"] / fit.params["scale"]) ** fit.params["shape"]
    last = r.groupby(cycles["id"]).max()

    def outer(u):
        return np.outer(*[[u, 1, np.log(u)]] * 2)

    information = sum(integrate.quad_vec(outer, 0, each)[0] for each in last)
    expected = (r.sum() - (last**2).sum() / 2) ** 2 * np.linalg.inv(information)[0, 0]
    tests = rr.smooth_gof_test(RESPONSE, cycles, null="weibull", order=2)
    assert tests.index.tolist() == ["overall", 2]
    assert_allclose(tests["statistic"], expected, rtol=1e-5)
