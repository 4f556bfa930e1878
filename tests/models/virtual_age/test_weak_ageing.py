"""Where units barely age, the effects and the baseline trade off along a curved ridge."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, stats

import recurreg as rr
from helpers import quietly, rows_of, virtual_age

BASELINES = ["spline", "weibull", "loglinear"]


def steady(n_units, seed, rate=1.0, **truth):
    return rr.simulate(n_units, baseline=lambda age: rate * age, end=5, seed=seed, **truth)


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("n_units", [1, 10])
def test_a_steady_fleet_is_forecast_at_about_its_rate(baseline, n_units):
    for seed in range(4):
        rows = steady(n_units, seed, rate=4 / n_units**0.6)
        fit = quietly(virtual_age("1", rows, baseline=baseline).fit)
        one, other = (quietly(fit.forecast, 1, seed=each, n_sim=400).total for each in (0, 1))
        assert one["lower"] <= one["estimate"] <= one["upper"]
        assert 0.5 < one["estimate"] / (fit.n_events / 5) < 1.7
        assert one["estimate"] == pytest.approx(other["estimate"], rel=0.15)


def test_two_events_that_any_steep_hazard_fits_are_forecast_as_steady():
    """Some theta puts both at the oldest virtual age, where a spike has no finite likelihood."""
    rows = rows_of((1, 0, 6, 1), (1, 6, 9, 1), (1, 9, 10, 0)).assign(n=4)
    fit = quietly(virtual_age("1", rows, baseline="weibull", weights="n").fit)
    assert not fit.converged
    for plug_in in (True, False):
        forecast = quietly(fit.forecast, 5, seed=0, plug_in=plug_in)
        assert forecast.total["estimate"] == pytest.approx(4, rel=0.3)
        assert "taken as constant" in " ".join(forecast.notes)


def test_the_effects_are_drawn_from_their_profile():
    rows = rr.simulate(40, baseline=lambda age: age**1.8, theta=0.7, end=3, seed=0)
    fit = quietly(virtual_age("1", rows, baseline="weibull").fit)
    profile = fit.profile(np.linspace(0.0025, 0.9975, 200))["loglike"]
    weights = np.exp(profile - fit.llf)
    mean = np.average(profile.index, weights=weights)
    spread = np.average((profile.index - mean) ** 2, weights=weights) ** 0.5
    drawn = fit._law(None).draw(4000, np.random.default_rng(0), 4).effects[:, 0]
    assert_allclose([drawn.mean(), drawn.std()], [mean, spread], atol=0.06 * spread)


def test_with_few_events_the_expected_count_is_drawn_as_a_gamma():
    """That is its posterior, whatever the baseline. Normal draws would have a far longer tail."""
    rows = rr.from_events({"id": [1] * 8, "time": [1, 2, 2.5, 3, 4.5, 5, 6, 6.2]}, end=10)
    draws = (
        virtual_age("1", rows, theta=0).fit()._law(None).draw(2000, np.random.default_rng(0), 11)
    )
    expected = draws.hazard.cumulative(np.full(2000, 10.0), np.arange(2000))
    assert_allclose(np.quantile(expected, [0.5, 0.975]), stats.gamma.ppf([0.5, 0.975], 8), 0.2)


@pytest.mark.parametrize("last", [7.0, 9.99])
def test_the_tail_of_a_spline_neither_vanishes_nor_blows_up(last):
    times = [*np.linspace(0.3, 6, 17), last - 0.2, last - 0.1, last]
    fit = virtual_age("1", rr.from_events({"id": [1] * 20, "time": times}, end=10), theta=0).fit()
    for plug_in in (True, False):
        assert 1 < quietly(fit.forecast, 1, seed=0, plug_in=plug_in).total["estimate"] < 3


def test_a_forecast_does_not_depend_on_what_was_asked_before(serviced):
    one, other = (quietly(virtual_age("load", serviced, baseline="weibull").fit) for _ in range(2))
    other.conf_int()
    assert_frame_equal(*(quietly(x.forecast, 1, seed=0, n_sim=50).by_time for x in (one, other)))


def test_clustering_widens_the_draws_of_an_effect():
    rows = rr.simulate(100, baseline=lambda age: age**3, theta=0.5, end=3, seed=0)
    copies = rows.loc[rows.index.repeat(4)].assign(group=lambda x: x["id"])
    copies["id"] = 4 * copies["id"] + np.resize(range(4), len(copies))
    fit = virtual_age("cluster(group)", copies, baseline="weibull").fit()
    drawn = fit._law(None).draw(2000, np.random.default_rng(0), 4).effects[:, 0]
    alone = virtual_age("1", rows, baseline="weibull").fit()
    assert drawn.std() == pytest.approx(alone.bse["theta"], rel=0.2)


@pytest.mark.parametrize("seed", [4, 33])
def test_the_interval_of_a_shape_is_its_profile_when_theta_is_one(seed):
    rows = rr.simulate(60, baseline=lambda age: (age / 100) ** 1.15, end=150, seed=seed)
    fit = quietly(virtual_age("1", rows, baseline="weibull").fit)
    start, stop, event = rows["start"].values, rows["stop"].values, rows["event"].values == 1
    entry = np.concatenate([[0], np.logspace(-8, 0, 200)])[:, None] * start
    exit = entry + stop - start

    def profile(shape):
        rate = event.sum() / (exit**shape - entry**shape).sum(axis=1, keepdims=True)
        return np.log(rate * shape * exit[:, event] ** (shape - 1)).sum(axis=1).max()

    shape = fit.params["shape"]
    ends = [
        optimize.brentq(lambda k: profile(shape) - profile(k) - 1.92073, shape, far)
        for far in (0.2, 6)
    ]
    assert_allclose(fit.conf_int().loc["shape"], ends, rtol=2e-3)
    assert fit.bse["shape"] == pytest.approx(np.ptp(ends) / 3.92, rel=0.35)


def test_few_plans_for_steady_fleets_say_that_maintenance_pays():
    fits = [
        quietly(virtual_age("1", steady(20, seed), baseline="weibull").fit) for seed in range(8)
    ]
    plans = [quietly(fit.plan_maintenance, 5, 0.2, n_draws=20, seed=0) for fit in fits]
    assert not any(plan.pays or plan.interval["estimate"] < np.inf for plan in plans)
    assert sum("do not show that units fail more often" in str(plan) for plan in plans) >= 4


def test_a_plan_repeats_the_warnings_of_its_fit_even_from_a_file(tmp_path):
    rows = rr.simulate(60, baseline=lambda age: age**3, theta=0, max_events=3, seed=1)
    quietly(virtual_age("1", rows, baseline="weibull").fit).save(tmp_path / "fit")
    with pytest.warns(UserWarning, match="behind this plan.*theta is on the boundary"):
        plan = rr.load(tmp_path / "fit").plan_maintenance(5, 1, n_draws=20, seed=0)
    assert plan.pays
    assert "theta is on the boundary" in str(plan)


@pytest.mark.parametrize("options", [{}, {"baseline": "weibull"}])
def test_units_that_differ_do_not_pass_for_good_repairs(options):
    fit = quietly(virtual_age("1", steady(150, 0, 0.4, frailty_variance=1), **options).fit)
    summary, said = " ".join(str(fit.summary()).split()), " ".join(fit._own_sentences().values())
    assert fit.theta > 0.9
    for text in (summary, said):
        assert "good as new" not in text
        assert "Events cluster after repairs, or units differ" in text
    assert "fit with frailty='gamma'" in summary


def test_good_repairs_are_called_good_without_a_caveat():
    rows = rr.simulate(150, baseline=lambda age: age**3, theta=0.6, end=3, seed=0)
    fit = virtual_age("1", rows).fit()
    assert list(fit._own_sentences()) == ["theta"]
    assert "all as good as new" in fit._own_sentences()["theta"]
    assert fit._caveats(0.05) == []


def test_the_summary_names_the_interval_that_clustered_errors_give():
    model = virtual_age("rx + number", rr.datasets.load("bladder"), baseline="weibull", theta=0)
    low, high = model.fit("cluster").hazard_ratios().loc["rx", ["lower", "upper"]]
    assert (
        f"to ({low:.3g} to {high:.3g}), which is consistent" in model.fit()._caveats(0.05)[0].text
    )
