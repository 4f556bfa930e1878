"""Tests, tables, bootstraps, curves and residuals of a virtual-age fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.iolib.summary2 import summary_col

import direct_virtual_age as direct
import recurreg as rr
from helpers import egfrr, quietly, virtual_age

QUIET = {"seed": 0, "progress": False}


@pytest.fixture(scope="module")
def fit(serviced):
    return virtual_age("load", serviced, baseline="weibull", memory=2).fit()


@pytest.fixture(scope="module")
def repaired():
    return rr.simulate(80, baseline=lambda age: age**3, theta=0.5, max_events=3, seed=3)


def test_parameters_come_in_order(serviced):
    model = virtual_age("load", serviced, baseline="weibull", frailty="gamma")
    assert model.exog_names == ["theta", "theta_pm", "load", "shape", "scale", "frailty_variance"]


def test_repair_tests_halve_the_p_value(fit, serviced):
    held = virtual_age("load", serviced, baseline="weibull", memory=2, theta_pm=1).fit()
    statistic = 2 * (fit.llf - held.llf)
    expected = pytest.approx([statistic, stats.chi2.sf(statistic, 1) / 2], rel=1e-6)
    assert fit.repair_tests().loc["theta_pm", "as good as new"].tolist() == expected
    assert list(fit.compare_lr_test(held)[:2]) == expected


def test_likelihood_ratios_need_nested_models(fit, serviced):
    smaller = virtual_age("1", serviced, baseline="weibull", memory=2).fit()
    statistic, pvalue, df = fit.compare_lr_test(smaller)
    assert (df, pvalue) == (1, pytest.approx(stats.chi2.sf(statistic, 1)))
    for options in [{"baseline": "weibull"}, {"baseline": "loglinear", "memory": 2}]:
        with pytest.raises(rr.RecurregError, match="not a special case"):
            fit.compare_lr_test(virtual_age("1", serviced, **options).fit())
    with pytest.raises(rr.RecurregError, match="cannot be compared"):
        fit.compare_lr_test(egfrr("load", serviced).fit())


def test_the_aic_table_ranks_refits(fit, serviced):
    table = fit.aic_table([1, 2], ["weibull", "spline"])
    assert table["aic"].is_monotonic_increasing
    for row in table.itertuples():
        refit = virtual_age("load", serviced, memory=row.memory, baseline=row.baseline).fit()
        assert row.aic == pytest.approx(2 * len(refit.params) - 2 * refit.llf)


def test_statsmodels_tools_work(fit):
    assert fit.t_test("theta = theta_pm").effect == pytest.approx(fit.theta - fit.theta_pm)
    assert fit.wald_test_terms().table.index.tolist() == ["load"]
    assert fit.hazard_ratios().loc["load", "estimate"] == np.exp(fit.params["load"])
    assert f"{fit.theta:.4f}" in str(summary_col([fit]))


@pytest.mark.parametrize(
    "options",
    [
        {"frailty": "gamma"},
        {"theta": 0.5, "theta_pm": 0.7},
        {"baseline": "kernel", "bandwidth": 0.5, "theta_pm": 0.7},
        {"baseline": "kernel", "bandwidth": 0.5, "theta": 0.5, "theta_pm": 0.7},
    ],
)
@pytest.mark.parametrize("terms", ["1", "load + strata(site)"])
def test_the_summary_has_no_nan(serviced, terms, options):
    summary = quietly(virtual_age(terms, serviced, **options).fit, n_boot=5, **QUIET).summary()
    for text in (summary.as_text(), summary.as_html(), summary.as_latex()):
        assert "Preventive actions" in text
        assert "nan" not in text


@pytest.mark.parametrize("options", [{"baseline": "kernel", "bandwidth": 0.4}, {}])
def test_a_bootstrap_is_the_same_for_any_n_jobs(repaired, options):
    model = virtual_age("1", repaired, **options)
    one, two = (quietly(model.fit, "bootstrap", n_boot=8, n_jobs=n, **QUIET) for n in (1, 2))
    pd.testing.assert_frame_equal(one.conf_int(), two.conf_int(), check_exact=True)
    other = quietly(model.fit, "bootstrap", n_boot=8, seed=1, progress=False)
    assert other.bse["theta"] != one.bse["theta"]


def test_a_bootstrap_agrees_with_the_information_and_shows_progress(repaired, capsys):
    model = virtual_age("1", repaired, baseline="weibull")
    assert_allclose(model.fit("bootstrap", n_boot=150, seed=0).bse, model.fit().bse, rtol=0.25)
    assert "Bootstrap" in capsys.readouterr().err


def test_a_kernel_has_no_likelihood(repaired):
    fit = quietly(virtual_age("1", repaired, baseline="kernel", bandwidth=0.4).fit)
    for ask in (lambda: fit.aic, fit.repair_tests, lambda: fit.conf_int(method="profile")):
        with pytest.raises(rr.RecurregError, match="not a likelihood"):
            ask()


def test_cross_validation_follows_the_scale_of_the_hazard(repaired):
    fit = quietly(virtual_age("1", repaired, baseline="kernel").fit)
    path = fit.bandwidth_path(fit.bandwidth * np.array([0.05, 1, 20]))
    assert path["cross_validated"].idxmax() == fit.bandwidth
    assert path["theta"].iloc[1] == fit.theta


def test_weibull_curves_by_the_delta_method(fit):
    ages, (shape, scale) = np.array([0.5, 2]), fit.params[["shape", "scale"]]
    covariance = fit.cov_params().loc[["shape", "scale"], ["shape", "scale"]].to_numpy()
    curve, cumulative = fit.baseline_cumulative_hazard(ages), (ages / scale) ** shape
    slopes = cumulative * np.array([np.log(ages / scale), -shape / scale + 0 * ages])
    assert_allclose(curve["estimate"], cumulative)
    assert_allclose(curve["se"] ** 2, np.diag(slopes.T @ covariance @ slopes))
    assert_allclose(fit.baseline_hazard(ages)["estimate"], shape / ages * cumulative)


def test_a_spline_integrates_its_hazard_and_stops_at_the_oldest_age(repaired):
    fit = virtual_age("1", repaired).fit()
    ages = np.linspace(0, 1.2, 601)
    area = integrate.simpson(fit.baseline_hazard(ages)["estimate"], x=ages)
    curve = fit.baseline_cumulative_hazard([0, 1.2, 99])
    assert_allclose(curve["estimate"], [0, area, np.nan], rtol=1e-4)
    assert curve.loc[1.2, "lower"] < 1.2**3 < curve.loc[1.2, "upper"]


def test_a_kernel_curve_has_the_error_of_a_counting_process(repaired):
    model = virtual_age("1", repaired, baseline="kernel", bandwidth=0.3, theta=0.5)
    fit = model.fit(n_boot=300, **QUIET)
    entry, exit = direct.ages(repaired, 0.5, None)
    at = exit[repaired["event"] == 1]
    jumps = 1 / ((entry < at[:, None]) & (at[:, None] <= exit)).sum(axis=1)
    kernel = np.maximum(0.75 * (1 - ((at - 1) / 0.3) ** 2) / 0.3, 0)
    for curve, weights in [
        (fit.baseline_hazard, kernel),
        (fit.baseline_cumulative_hazard, at <= 1),
    ]:
        estimate, error, lower, upper = curve(1).loc[1]
        assert estimate == pytest.approx(weights @ jumps)
        assert error == pytest.approx(np.linalg.norm(weights * jumps), rel=0.3)
        assert upper - lower == pytest.approx(2 * 1.96 * error, rel=0.15)


def test_predictions_start_from_a_virtual_age(fit):
    _, _, load, shape, scale = fit.params
    data = pd.DataFrame({"load": [0, 1.0], "age": [0, 0.8]}, ["a", "b"])
    expected = ((data["age"] + 0.5) ** shape - data["age"] ** shape) / scale**shape
    predicted = fit.predict_survival_function(data, 0.5, virtual_age="age")
    assert_allclose(predicted.loc[0.5], np.exp(-expected * np.exp(load * data["load"])))
    assert_allclose(fit.predict(data, "hazard_ratio"), np.exp(load * data["load"]))


def test_trajectories(fit, serviced):
    theta, theta_pm, load, shape, scale = fit.params
    entry, exit = direct.ages(serviced, theta, theta_pm, 2)
    frame = fit.trajectories()
    assert_allclose(frame["virtual_age"], np.column_stack([entry, exit]).ravel(), atol=1e-12)
    intensity = np.exp(load * serviced["load"]) * shape / scale * (exit / scale) ** (shape - 1)
    assert_allclose(frame["intensity"][1::2], intensity)

    unit = serviced["id"] == 3
    times = [*serviced.loc[unit, "stop"] - 1e-4, 99]
    assert_allclose(fit.trajectories(3, times)["virtual_age"], exit[unit] - 1e-4)
    with pytest.raises(rr.DataError, match="no unit 99"):
        fit.trajectories(99)


def test_residuals_are_gaps_of_the_cumulative_intensity(fit, serviced):
    theta, theta_pm, load, shape, scale = fit.params
    entry, exit = direct.ages(serviced, theta, theta_pm, 2)
    spent = np.exp(load * serviced["load"]) * (exit**shape - entry**shape) / scale**shape
    earlier = serviced.groupby("id")["event"].cumsum() - serviced["event"]
    assert_allclose(fit.residuals()["residual"], spent.groupby([serviced["id"], earlier]).sum())


def test_residuals_allow_for_frailty():
    truth = {"baseline": lambda age: age**2, "theta": 0.5, "frailty_variance": 0.8}
    rows = rr.simulate(1500, **truth, max_events=3, seed=0)
    fit = virtual_age("1", rows, baseline="weibull", frailty="gamma").fit()
    assert stats.kstest(fit.residuals()["residual"], "expon").pvalue > 0.01
    assert abs(fit.params["frailty_variance"] - 0.8) < 3 * fit.bse["frailty_variance"]
    assert fit.frailties.corr(rows.groupby("id")["stop"].max(), "spearman") < -0.9


def test_the_residual_test_tells_a_wrong_baseline_from_a_right_one():
    rows = rr.simulate(150, baseline=stats.lognorm(0.8), theta=0.9, end=4, seed=0)
    wrong = quietly(virtual_age("1", rows, baseline="loglinear", theta=0.9).fit)
    assert wrong.residual_test(39, **QUIET).pvalue == 1 / 40
    right = virtual_age("1", rows, theta=0.9, n_basis=7).fit()
    assert right.residual_test(39, **QUIET) == right.residual_test(39, n_jobs=2, **QUIET)
    assert right.residual_test(39, **QUIET).pvalue > 0.05


def test_the_residual_test_copes_with_holes_and_strata(awkward):
    model = quietly(virtual_age, "load + strata(site)", awkward, baseline="loglinear")
    assert quietly(model.fit).residual_test(5, **QUIET).n_boot == 5


def test_first_actions_are_a_cox_model(fit, serviced):
    acted = serviced["event"] + serviced["pm"]
    first = serviced[acted.groupby(serviced["id"]).cumsum() == acted]

    expected = PHReg(first["stop"], first[["load"]], first["event"]).fit().params[0]
    assert fit.compare_cox().coefficients.loc["load", ("Cox", "estimate")] == pytest.approx(
        expected
    )
