"""Survival from a given age, mean residual life, cumulative hazards, and the band of the gaps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import recurreg as rr
from helpers import RESPONSE, quietly, reference, rows_of
from recurreg.numerics.partial_likelihood import PartialLikelihood
from recurreg.numerics.risk_sets import find_risk_sets
from recurreg.numerics.shared_frailty import SharedFrailty, covariance_of

FORMULA = f"{RESPONSE} ~ 1"
R = reference("residual_life").groupby(["case", "name"])["value"]
AGES = [0, 3, 12.5]


@pytest.fixture
def bladder():
    return rr.datasets.load("bladder")


def gaps(rows, method="product-limit"):
    return rr.GapSurvival.from_formula(FORMULA, rows, method=method).fit()


def test_gaps_against_r(bladder):
    fit = gaps(bladder)
    life = fit.mean_residual_life(AGES, limit=40)
    onward = pd.concat([fit.curve([2, 9], age=age) for age in AGES])
    for name, table in {"mean": life, "survival": onward}.items():
        assert_allclose(table["estimate"], R.get_group(("gaps", name)), rtol=1e-9)
        assert_allclose(table["se"], R.get_group(("gaps", f"{name} se")), rtol=1e-9)
    assert_allclose(
        life["p_beyond"], fit.curve(40)["estimate"].item() / fit.curve(AGES)["estimate"]
    )


def test_the_general_repair_hazard_against_r(bladder):
    rows = bladder.assign(left=0.4)
    fit = rr.RepairSurvival.from_formula(FORMULA, rows, age="kijima2", degree="left").fit()
    hazard = fit.cumulative_hazard([2.1, 9.1, 30.1])
    assert_allclose(hazard["estimate"], R.get_group(("general repair", "hazard")), rtol=1e-9)
    assert_allclose(hazard["se"], R.get_group(("general repair", "hazard se")), rtol=1e-9)


def test_complete_gaps_give_their_own_means():
    """One gap has length 0, and counts only for a new unit."""
    fit = quietly(gaps, rows_of((1, 0, 2, 1), (1, 2, 2, 1), (1, 2, 6, 1), (1, 6, 15, 1)))
    life = fit.mean_residual_life([0, 1, 2, 8, 9, -1])
    assert_allclose(life["estimate"], [15 / 4, 4, 4.5, 1, np.nan, np.nan], rtol=1e-12)
    assert fit.mean_residual_life(0, limit=99)["estimate"].item() == pytest.approx(15 / 4)


def test_a_mean_that_is_cut_short_says_so(bladder):
    with pytest.warns(rr.DataWarning, match="outlive the oldest age observed, 59"):
        life = gaps(bladder).mean_residual_life()
    assert (len(life), life.index[0], life["limit"].max()) == (100, 0, 59)
    assert gaps(bladder).mean_residual_life(0, limit=60)["estimate"].isna().all()
    with pytest.raises(rr.RecurregError, match="limit=-1"):
        gaps(bladder).mean_residual_life(limit=-1)
    with pytest.raises(rr.RecurregError, match="age=-1"):
        gaps(bladder).curve(age=-1)


def test_no_mean_is_given_across_ages_that_were_not_observed():
    rows = rows_of((1, 0, 1, 1), (2, 0, 2, 0), (3, 5, 7, 1), (4, 5, 8, 1))
    model = rr.RepairSurvival.from_formula(FORMULA, rows, age="calendar", late_entry="from_zero")
    fit = quietly(model.fit)
    assert_allclose(fit.mean_residual_life([0, 3, 5])["estimate"], [np.nan, np.nan, 2.5])
    assert fit.mean_residual_life(0, limit=2)["estimate"].item() == pytest.approx(1.5)


def test_wang_and_changs_errors_are_the_jackknifes(bladder):
    rows = bladder.assign(gap=bladder["stop"] - bladder["start"])
    rows["k"] = rows.groupby("id")["event"].transform("sum")
    rows = rows[(rows["event"] == 1) | (rows["k"] == 0)]

    def estimates(unit):
        weights = (1 + 1e-6 * (rows["id"] == unit)) / rows["k"].clip(lower=1)
        curve = SurvfuncRight(rows["gap"], rows["event"], freq_weights=weights)
        monthly = np.append(1, curve.surv_prob)[np.searchsorted(curve.surv_times, range(1, 41))]
        hazard = (curve.n_events / curve.n_risk)[curve.surv_times <= 9].sum()
        return [monthly[3:].sum() / monthly[3], monthly[12] / monthly[3], hazard]

    slopes = (np.array([*map(estimates, rows["id"].unique())]) - estimates(-1)) / 1e-6
    fit = gaps(bladder, "wang-chang")
    found = pd.concat(
        [fit.mean_residual_life(3, limit=40), fit.curve(9, age=3), fit.cumulative_hazard(9)]
    )
    assert_allclose(found["estimate"], estimates(-1))
    assert_allclose(found["se"], np.linalg.norm(slopes, axis=0), rtol=1e-5)


def test_the_frailty_curves_agree_with_each_other(bladder):
    fit = gaps(bladder, "frailty")
    monthly = fit.curve(np.arange(40))["estimate"].to_numpy()
    assert_allclose(np.exp(-fit.cumulative_hazard(np.arange(40))["estimate"]), monthly)
    assert_allclose(fit.curve(9, age=3)["estimate"], monthly[12] / monthly[3])
    assert_allclose(fit.curve(9, age=1e-9), fit.curve(9), rtol=1e-9)
    mean = fit.mean_residual_life(3, limit=40)["estimate"]
    assert_allclose(mean, monthly[3:].sum() / monthly[3])


def test_without_censoring_the_band_is_kolmogorovs():
    times = np.cumsum(np.random.default_rng(0).weibull(2, 100))
    fit = rr.GapSurvival(
        rr.Recur(np.append(0, times[:-1]), times, np.ones(100), np.ones(100))
    ).fit()
    band = fit.band().iloc[20:80]
    assert_allclose(band["upper"] - band["estimate"], stats.kstwobign.isf(0.05) / 10)
    assert_allclose(band["estimate"] - band["lower"], stats.kstwobign.isf(0.05) / 10)


@pytest.mark.parametrize("method", ["wang-chang", "frailty"])
def test_a_bootstrap_band_is_seeded_and_wider_than_the_intervals(bladder, method):
    fit = gaps(bladder, method)
    band, curve = fit.band([3, 12], n_boot=200, seed=0), fit.curve([3, 12])
    assert band.equals(fit.band([3, 12], n_boot=200, seed=0))
    assert (band["upper"] > curve["upper"]).all()
    assert 2.2 < (band["upper"] - band["estimate"])[12] / curve["se"][12] < 3.2
    with pytest.raises(rr.DataError, match="10 units"):
        quietly(gaps, bladder[bladder["id"].between(6, 12)], method).band()


def test_the_frailty_bands_perturbation_is_the_derivative_of_a_weighted_fit(bladder):
    unit, length = pd.factorize(bladder["id"])[0], (bladder["stop"] - bladder["start"]).to_numpy()
    risk = find_risk_sets(length - np.inf, length * 1.0, bladder["event"].to_numpy() > 0, length)

    def fitted(weights):
        likelihood = PartialLikelihood(risk, np.zeros((len(unit), 0)), weights[unit])
        point = SharedFrailty(likelihood, unit[risk.rows], 85).maximise(np.zeros(0))
        return point, point.cox.hazard() * np.exp(-point.cox.shift)

    multipliers, (point, _) = np.random.default_rng(0).normal(size=85), fitted(np.ones(85))
    up, down = (fitted(1 + step * multipliers)[1] for step in (1e-3, -1e-3))
    shift = covariance_of(point) @ point.score_by_unit() @ multipliers
    assert_allclose(point.perturbation(multipliers, shift), (up - down) / 2e-3, atol=1e-5)
