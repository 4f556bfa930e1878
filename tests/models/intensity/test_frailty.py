"""Gamma frailty against reference values, the full likelihood, and numerical derivatives."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import recurreg as rr
from helpers import RESPONSE, assert_same_fit, egfrr


@pytest.fixture(scope="module")
def rows():
    units = {"x": np.linspace(-1, 1, 25)}
    truth = {"gamma": 0.1, "beta": {"x": 0.5}, "frailty_variance": 0.8}
    return rr.simulate(units, baseline=lambda t: t**1.5, **truth, end=3, max_events=5, seed=2)


@pytest.fixture(scope="module")
def fit(rows):
    return egfrr("x", rows, frailty="gamma").fit()


def full_likelihood(rows):
    """The marginal likelihood, with the log of every jump of the baseline as a parameter."""
    gap, event = (rows["stop"] - rows["start"]).to_numpy(), rows["event"].to_numpy() == 1
    unit, x, earlier = map(np.asarray, (rows["id"], rows["x"], rows.groupby("id").cumcount()))
    at_risk = np.sort(gap[event]) <= gap[:, None]

    def loglike(values):
        gamma, beta, variance, *logs = values
        linear, shape = gamma * earlier + beta * x, 1 / variance
        expected = np.exp(linear) * (at_risk @ np.exp(logs))
        spent, counts = (np.bincount(unit, each)[1:] for each in (expected, event))
        by_unit = special.gammaln(shape + counts) - special.gammaln(shape)
        by_unit += counts * np.log(variance) - (shape + counts) * np.log1p(variance * spent)
        return linear[event].sum() + sum(logs) + by_unit.sum() + event.sum()

    return loglike


def test_the_full_likelihood_with_every_jump(fit, rows):
    curve = fit.baseline_cumulative_hazard()
    jumps = np.diff(curve["estimate"], prepend=0)
    best, loglike = np.append(fit.params, np.log(jumps)), full_likelihood(rows)
    assert loglike(best) == pytest.approx(fit.llf, abs=1e-7)
    assert_allclose(approx_fprime(best, loglike, centered=True), 0, atol=1e-5)
    covariance = np.linalg.inv(-approx_hess(best, loglike, 1e-4))
    assert_allclose(fit.cov_params(), covariance[:3, :3], rtol=2e-3, atol=1e-6)
    so_far = np.tril(np.ones((len(jumps), len(jumps)))) * jumps
    errors = np.sqrt(np.diag(so_far @ covariance[3:, 3:] @ so_far.T))
    assert_allclose(curve["se"], errors, rtol=0.02)


def test_readmission(reference_data):
    fit = egfrr("C(dukes) + sex", reference_data("readmission"), frailty="gamma").fit()
    assert_allclose(fit.params, [0.07671, 0.40427, 1.12135, -0.44218, 0.4007], atol=1e-4)


def test_the_profile_interval_and_the_boundary_test(cgd):
    build = partial(rr.AndersenGill.from_formula, f"{RESPONSE} ~ treat + sex", cgd)
    fit = build(frailty="gamma").fit()
    for end in fit.conf_int(0.1).loc["frailty_variance"]:
        depth = optimize.minimize(
            lambda b, v=end: fit.llf - fit.model.loglike([*b, v]), fit.params[:2]
        )
        assert 2 * depth.fun == pytest.approx(stats.chi2.isf(0.1, 1), abs=1e-4)
    plain = build().fit()
    statistic = 2 * (fit.llf - plain.llf)
    expected = pytest.approx((statistic, stats.chi2.sf(statistic, 1) / 2))
    assert fit.frailty_test() == expected
    assert fit.compare_lr_test(plain)[:2] == expected


def test_clustered_errors_are_the_jackknifes(fit, rows):
    def moved(unit):
        return (
            egfrr("x", rows, frailty="gamma", weights=1 + 1e-3 * (rows["id"] == unit)).fit().params
        )

    slopes = (np.array([*map(moved, rows["id"].unique())]) - fit.params.to_numpy()) / 1e-3
    assert_allclose(fit.model.fit("cluster").cov_params(), slopes.T @ slopes, rtol=0.01, atol=1e-5)


def test_weights_count_units(rows):
    doubled = pd.concat([rows, rows[rows["id"] < 9].eval("id = -id")])
    weighted = egfrr("x", rows, frailty="gamma", weights=1 + (rows["id"] < 9)).fit()
    assert_same_fit(weighted, egfrr("x", doubled, frailty="gamma").fit(), rtol=1e-6)


def test_units_are_ranked_by_their_posterior(fit):
    table, variance = fit.rank_units(), fit.params["frailty_variance"]
    assert_allclose(
        table["frailty"], (1 + variance * table["events"]) / (1 + variance * table["expected"])
    )
    assert table["frailty"].is_monotonic_decreasing


def test_survival_is_averaged_over_the_frailty(fit):
    hazard, variance = fit.predict_cumulative_hazard({"x": 1}, 1).iloc[0, 0], fit.params.iloc[-1]
    expected = pytest.approx((1 + variance * hazard) ** (-1 / variance))
    assert fit.predict_survival_function({"x": 1}, 1).iloc[0, 0] == expected
    assert 1 - fit.gap_distribution(1, at={"x": 1})["estimate"].item() == expected


def test_a_variance_of_zero_is_reported_as_such():
    rows = rr.simulate(60, baseline=lambda t: t**3, end=4, seed=0)
    fit = rr.AndersenGill.from_formula(
        "Recur(start, stop, event, id) ~ 1", rows, frailty="gamma"
    ).fit()
    assert (fit.params.item(), fit.on_boundary, fit.frailty_test()) == (
        0,
        ["frailty_variance"],
        (0, 1),
    )
    assert fit.conf_int().iloc[0].tolist() == [0, pytest.approx(1.959964 * fit.bse.item())]
    assert "on the boundary" in str(fit.summary())
