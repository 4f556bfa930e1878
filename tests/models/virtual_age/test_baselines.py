"""Hazards that are infinite at age 0, events at that age, and repairs that do harm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import direct_virtual_age as direct
import recurreg as rr
import saved_fits
from helpers import quietly, rows_of, virtual_age
from recurreg.numerics.virtual_age.likelihood import FullLikelihood
from recurreg.numerics.virtual_age.spline import LogAgeSpline


def weibull_loglike(rows, theta, shape, scale, memory=1, youngest=0.0):
    entry, exit = direct.ages(rows, theta, None, memory)
    exit = np.maximum(exit, youngest * rows["event"].to_numpy())
    hazards = shape / scale * (exit[rows["event"] == 1] / scale) ** (shape - 1)
    return np.log(hazards).sum() - ((exit / scale) ** shape - (entry / scale) ** shape).sum()


@pytest.mark.parametrize("shape", [0.5, 0.7])
def test_the_spline_follows_a_hazard_that_is_infinite_at_age_zero(shape):
    rows = rr.simulate(3000, baseline=lambda age: 2 * age**shape, theta=0.7, end=3, seed=0)
    spline, weibull = (virtual_age("1", rows, baseline=x).fit() for x in ("spline", "weibull"))
    assert spline.theta == pytest.approx(weibull.theta, abs=0.03)
    ages = np.array([1e-3, 0.03, 1])
    assert_allclose(spline.baseline_hazard(ages)["estimate"], 2 * shape * ages ** (shape - 1), 0.1)
    assert virtual_age("1", rows, spline_scale="linear").fit().llf < spline.llf - 20


@pytest.mark.parametrize("baseline", ["weibull", "loglinear"])
def test_the_spline_nests_both_formulas(baseline):
    truth = {"weibull": lambda age: age**0.6, "loglinear": np.expm1}[baseline]
    for seed in range(3):
        rows = rr.simulate(200, baseline=truth, theta=0.6, end=2, seed=seed)
        spline, formula = (
            quietly(virtual_age("1", rows, baseline=x).fit) for x in ("spline", baseline)
        )
        assert spline.llf > formula.llf - 0.02
        assert spline.compare_lr_test(formula)[1] > 0.01


def test_a_small_spline_gets_knots_for_the_early_failures_of_a_bathtub():
    truth = {"baseline": lambda age: 0.25 * -np.expm1(-age / 30) + (age / 260) ** 4, "theta": 0.4}
    truth |= {"memory": np.inf, "pm_times": [365, 730], "theta_pm": 0.8}
    rows = rr.simulate(150, **truth, end=1095, seed=0)
    default, small, linear = (
        virtual_age("1", rows, memory=np.inf, theta=0.4, theta_pm=0.8, **options).fit()
        for options in [{}, {"n_basis": 4}, {"spline_scale": "linear"}]
    )
    assert default.llf > max(small.llf + 9, linear.llf - 3)


@pytest.mark.parametrize(("wear", "size"), [(1, 7), (0, 5)])
def test_a_large_fleet_gets_the_early_knots_only_for_a_bathtub(wear, size):
    truth = {"baseline": lambda age: 1.2 * age**0.5 + wear * (age / 2.5) ** 4, "theta": 0.7}
    rows = rr.simulate(400, **truth, memory=np.inf, end=5, seed=0)
    names = virtual_age("1", rows, memory=np.inf).exog_names
    assert sum(name.startswith("spline") for name in names) == size


def test_the_spline_is_flat_before_the_youngest_age_observed():
    rows = rr.simulate(40, baseline=lambda age: age, theta=0, end=12, seed=1)
    rows = rows[rows["stop"] > 10].assign(start=lambda late: late["start"].clip(lower=10))
    fit = virtual_age("1", rows, theta=0, late_entry="from_zero").fit()
    hazard = fit.baseline_hazard([0, 5, 10])["estimate"]
    assert_allclose(hazard, hazard[10])
    assert_allclose(fit.baseline_cumulative_hazard([5, 10])["estimate"], [5, 10] * hazard[[5, 10]])


@pytest.mark.parametrize("theta", [None, 1])
def test_same_time_events_do_not_stop_a_weibull(theta):
    rows = rr.simulate(60, baseline=lambda age: (age / 30) ** 0.6, end=200, seed=0)
    rows[["start", "stop"]] = np.ceil(rows[["start", "stop"]])
    with pytest.warns(ConvergenceWarning) as caught:
        fit = virtual_age("1", rows, baseline="weibull", theta=theta).fit()
    assert "counted at age 0.333, a third of the shortest gap" in " ".join(
        str(x.message) for x in caught
    )
    best = optimize.minimize(
        lambda logs: -weibull_loglike(rows, fit.theta, *np.exp(logs), youngest=1 / 3),
        [0, 3],
        method="Nelder-Mead",
        tol=1e-8,
    )
    assert_allclose(fit.params[["shape", "scale"]], np.exp(best.x), rtol=1e-4)
    assert fit.llf == pytest.approx(-best.fun)
    assert_allclose(
        fit.model.score_obs(fit.params).sum(axis=0), fit.model.score(fit.params), atol=1e-8
    )


def test_same_time_events_away_from_age_zero_are_taken_as_they_are():
    seats = rr.datasets.load("valve_seats")
    fit = virtual_age("1", seats, baseline="weibull", theta=0.5).fit()
    assert fit.llf == pytest.approx(weibull_loglike(seats, 0.5, *fit.params), abs=1e-9)


@pytest.mark.parametrize("baseline", ["weibull", "spline", "loglinear"])
def test_an_event_at_time_zero(baseline):
    rows = rows_of(
        *[(1, 0, 0, 1), (1, 0, 2, 1), (1, 2, 3, 1), (2, 0, 4, 1), (2, 4, 5, 1), (2, 5, 9, 0)]
    )
    fit = quietly(virtual_age("1", rows, baseline=baseline, theta=0).fit)
    assert fit.converged
    # Any baseline with a free level expects as many events as were seen.
    ends = [3, 9] if baseline == "loglinear" else [1 / 3, 3, 9]
    assert fit.baseline_cumulative_hazard(ends)["estimate"].sum() == pytest.approx(5)


def test_the_spline_forecasts_same_day_repeats_at_their_rate():
    rng, rows = np.random.default_rng(0), []
    for unit in range(20):
        gaps = np.ceil(rng.exponential(30, 400)) * (rng.random(400) < 0.6)
        stops = np.cumsum(gaps)[np.cumsum(gaps) < 3000]
        rows += [(unit, a, b, 1) for a, b in zip([0, *stops], stops, strict=False)]
        rows += [(unit, stops[-1], 3000, 0)]
    fit = quietly(virtual_age("1", rows_of(*rows)).fit)
    total = quietly(fit.forecast, 1500, seed=0, n_sim=50).total
    assert total["estimate"] == pytest.approx(fit.n_events / 2, rel=0.05)


def test_a_vast_hazard_at_one_end_does_not_swamp_the_other_rows():
    spline = LogAgeSpline(np.array([1.0, 5, 20]), oldest=30, scale=1e-3, burst=0.5)
    spans = spline.over(np.array([[0.0, 10], [1, 12]]))
    assert (spline.level @ spans.by_row(np.array([0, 0, 0, 0, 80.0])))[1] == pytest.approx(2)


def test_a_frailty_gains_nothing_from_a_spike_that_swamps_the_older_ages():
    """Only unit 0 is seen at the young ages, and its frailty would absorb the spike there."""
    rows = rr.simulate(300, baseline=lambda age: age, end=110, seed=0)
    rows = rows[(rows["id"] == rows["id"].min()) | (rows["start"] > 100)]
    sample = virtual_age("1", rows, theta=0, late_entry="from_zero")._problem.sample
    spline = LogAgeSpline(np.array([0.01, 0.1, 1, 10, 100, 105, 110]), oldest=220, scale=1e-3)
    at = FullLikelihood(sample, [spline], has_frailty=True).given(np.zeros(2)).at
    spiked = np.array([-45, 45, 0, 0, 1, 1, 1, 0.0])
    assert at(spiked, 0.3).loglike < at(0 * spiked, 0.3).loglike


def test_a_hazard_that_falls_too_fast_for_a_weibull():
    rows = rr.simulate(50, baseline=lambda age: 9 * -np.expm1(-age), theta=0, end=4, seed=0)
    rows = rows[rows["stop"] > 1].assign(start=lambda late: late["start"].clip(lower=1))
    model = virtual_age("1", rows, baseline="weibull", theta=0, late_entry="from_zero")
    with pytest.warns(ConvergenceWarning, match="falls faster with age than a Weibull's can"):
        fit = model.fit()
    assert fit.converged
    assert fit.residuals()["residual"].sum() == pytest.approx(fit.n_events)


@pytest.fixture(scope="module")
def harmed():
    """Each repair doubles the age gained since the last one: Kijima's q is 2."""
    return rr.simulate(150, baseline=lambda age: age**2.5, degree=2, memory=1, end=1.5, seed=0)


def test_a_likelihood_that_still_rises_at_zero(harmed):
    with pytest.warns(ConvergenceWarning, match=r"still rising.*theta_bounds=\(-2, 1\)"):
        fit = virtual_age("1", harmed, baseline="weibull").fit()
    assert "may even add to the age" in fit._own_sentences()["theta"]


def test_harmful_repairs_equal_a_direct_maximum(harmed):
    fit = virtual_age("1", harmed, baseline="weibull", theta_bounds=(-5, 1)).fit()
    best = optimize.minimize(lambda params: -weibull_loglike(harmed, *params), [-1, 2.5, 1])
    assert_allclose(fit.params, best.x, rtol=1e-3)
    low, high = fit.conf_int().loc["theta"]
    assert low < -1 < high < 0
    assert_allclose(fit.llf - fit.profile([low, high])["loglike"], 1.9207, atol=1e-3)
    statistic, pvalue = fit.repair_tests().loc["theta", "as bad as old"]
    assert_allclose([pvalue, fit.pvalues["theta"]], stats.chi2.sf(statistic, 1))  # 0 is no boundary
    assert "leaves the unit worse than it was" in fit._own_sentences()["theta"]


def test_harmful_repairs_are_forecast(harmed, tmp_path):
    virtual_age("1", harmed, baseline="weibull", theta_bounds=(-5, 1)).fit().save(tmp_path / "fit")
    fit = rr.load(tmp_path / "fit")
    theta, shape, scale = fit.params
    truth = {"baseline": lambda age: (age / scale) ** shape, "degree": 1 - theta, "memory": 1}
    expected = rr.simulate(20_000, **truth, end=2, seed=0)["event"].sum() / 200
    for plug_in in (True, False):
        forecast = quietly(fit.forecast, 2, {"id": range(100)}, seed=0, plug_in=plug_in)
        assert forecast.total["estimate"] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("options", [{}, {"baseline": "kernel", "bandwidth": 0.5}])
def test_other_baselines_search_within_the_bounds(harmed, options):
    assert -3 < quietly(virtual_age("1", harmed, theta_bounds=(-3, 1), **options).fit).theta < -0.2
    narrow = quietly(virtual_age("1", harmed, theta_bounds=(0.2, 0.4), **options).fit)
    assert 0.2 <= narrow.theta < 0.21


def test_a_bound_under_which_ages_overflow_is_narrowed():
    rows = rr.simulate(1, baseline=lambda age: age**2, theta=0.3, memory=np.inf, end=99, seed=0)
    wide, usual = (
        virtual_age("1", rows, baseline="weibull", memory=np.inf, theta_bounds=(low, 1)).fit()
        for low in (-2, 0)
    )
    assert -0.1 < wide.model.theta_bounds[0] < 0
    assert_allclose(wide.params, usual.params, rtol=1e-4)


@pytest.mark.parametrize("name", ["virtual_age_spline", "virtual_age_spline_with_rows"])
def test_a_spline_of_version_1_keeps_its_basis_when_saved_again(name, tmp_path):
    old = rr.load(saved_fits.FOLDER / "v1" / f"{name}.json")
    old.save(tmp_path / "fit.json", rows="rows" in name)
    again = rr.load(tmp_path / "fit.json")
    fresh = quietly(virtual_age(saved_fits.TERMS, saved_fits.claims(), spline_scale="linear").fit)
    for fit in (old, again):
        assert_allclose(fit.params, fresh.params, rtol=1e-5)
    one, other = (
        quietly(x.forecast, 90, saved_fits.CARS, seed=0, n_sim=200) for x in (again, fresh)
    )
    assert_allclose(one.total["estimate"], other.total["estimate"], rtol=0.3)
