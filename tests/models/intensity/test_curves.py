"""The shape of curves and predictions. Their values are checked in test_against_r.py."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import egfrr

CARS = pd.DataFrame({"usage_rate": [0.3, 1.2], "j": [1, 3]}, ["light", "heavy"])


@pytest.fixture
def fit(claims):
    return egfrr("usage_rate", claims).fit()


def test_a_curve_is_a_right_continuous_step_from_zero_to_nan(fit, claims):
    steps = fit.baseline_cumulative_hazard()
    assert (list(steps.columns), steps.index.name) == (["estimate", "se", "lower", "upper"], "time")
    assert steps["estimate"].is_monotonic_increasing
    assert (steps["lower"] > 0).all()
    first, longest = steps.index[0], (claims["stop"] - claims["start"]).max()
    curve = fit.baseline_cumulative_hazard([longest + 1, first, first - 0.01, -1, longest])
    assert_allclose(curve, [[np.nan] * 4, steps.iloc[0], [0] * 4, [0] * 4, steps.iloc[-1]])


def test_intervals_are_on_the_log_scale(fit):
    curve = fit.baseline_cumulative_hazard([200], alpha=0.1).iloc[0]
    factor = np.exp(1.6448536269514722 * curve["se"] / curve["estimate"])
    assert_allclose(curve[["lower", "upper"]], curve["estimate"] * factor ** np.array([-1, 1]))


def test_the_first_gap_at_zero_covariates_has_the_baseline_distribution(fit):
    columns = ["estimate", "lower", "upper"]
    expected = 1 - np.exp(-fit.baseline_cumulative_hazard()[columns])
    assert_allclose(fit.gap_distribution()[columns], expected)


def test_predictions_are_times_by_rows(fit):
    survival = fit.predict_survival_function(CARS, [50, 100, 200], event_number="j")
    assert (list(survival.index), list(survival.columns)) == ([50, 100, 200], ["light", "heavy"])
    ratio = fit.rho ** (CARS["j"] - 1) * np.exp(fit.params["usage_rate"] * CARS["usage_rate"])
    baseline = fit.baseline_cumulative_hazard([50, 100, 200])["estimate"]
    assert_allclose(survival, np.exp(-np.outer(baseline, ratio)))
    assert_allclose(fit.predict(CARS, "hazard_ratio", event_number=[1, 3]), ratio)


def test_fitted_rows_keep_their_own_event_numbers_unless_told(fit, claims):
    own = claims.groupby("id").cumcount() + 1
    assert_allclose(fit.predict(), fit.predict(claims, event_number=own))
    assert_allclose(fit.predict(event_number=2), fit.predict(claims, event_number=2))


def test_an_event_number_far_past_the_data_gives_probabilities(fit):
    assert_allclose(
        fit.predict_survival_function(CARS, [0, 100], event_number=5000), [[1, 1], [0, 0]]
    )


@pytest.mark.parametrize("number", [0, 1.5, np.nan])
def test_a_bad_event_number_is_refused(fit, number):
    with pytest.raises(rr.DataError, match="the first event is number 1"):
        fit.predict(CARS, event_number=number)


def test_a_missing_column_is_named(fit):
    with pytest.raises(rr.DataError, match="no column 'usage_rate'"):
        fit.predict({"usage": 1})


def test_a_stratified_baseline_has_a_curve_for_each_stratum(claims):
    fit = egfrr("usage_rate + strata(brand)", claims).fit()
    baseline = fit.baseline_cumulative_hazard([100, 200])
    assert baseline.index.names == ["brand", "time"]
    predicted = fit.predict_cumulative_hazard({"usage_rate": 0, "brand": "B"}, [100, 200])
    assert_allclose(baseline.loc["B", "estimate"], predicted[0])


def test_a_stratum_with_no_events_has_no_hazard(claims):
    claims["quiet"] = claims.groupby("id")["event"].transform("sum") == 0
    baseline = egfrr("usage_rate + strata(quiet)", claims).fit().baseline_cumulative_hazard([100])
    assert baseline["estimate"].gt(0).to_dict() == {(False, 100): True, (True, 100): False}


def test_a_baseline_far_from_the_data_warns(claims):
    fit = egfrr("I(usage_rate + 1e6)", claims).fit()
    with pytest.warns(rr.DataWarning, match="centered=True"):
        fit.baseline_cumulative_hazard()


def test_without_covariates_the_cox_comparison_is_nelson_aalen(claims):
    firsts = claims[claims["start"] == 0]
    events = firsts.loc[firsts["event"] == 1, "stop"]
    at_risk = np.array([(firsts["stop"] >= age).sum() for age in events[events <= 300]])
    table = egfrr("1", claims).fit().compare_cox([300]).table
    expected = [(1 / at_risk).sum(), np.sqrt((1 / at_risk**2).sum())]
    assert_allclose(table["cumulative_hazard", "Cox"].iloc[0, :2], expected)
    assert_allclose(table["distribution", "Cox", "estimate"], 1 - np.exp(-expected[0]))


def test_the_comparison_holds_the_fits_own_curve(fit):
    pd.testing.assert_frame_equal(
        fit.compare_cox([100, 300]).table["distribution", "EGFRR"], fit.gap_distribution([100, 300])
    )
