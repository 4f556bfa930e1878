import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import direct_virtual_age as direct
import recurreg as rr
from helpers import egfrr


def squared(age):
    return age**2


def assert_unit_exponential(values):
    assert stats.kstest(values, "expon").pvalue > 0.001


@pytest.mark.parametrize("baseline", [squared, stats.weibull_min(2)])
def test_each_gap_uses_up_a_unit_exponential_of_hazard(baseline):
    rng = np.random.default_rng(0)
    units = pd.DataFrame(
        {"id": np.repeat(range(3000), 3), "start": [0, 0.4, 1.1] * 3000, "x": rng.normal(size=9000)}
    )
    rows = rr.simulate(
        units, baseline=baseline, gamma=0.6, exponent="log", beta={"x": 1}, max_events=3, seed=rng
    )
    j = rows.groupby("id")["event"].cumsum() - rows["event"] + 1
    origin = rows["start"].groupby([rows["id"], j]).transform("min")
    hazard = squared(rows["stop"] - origin) - squared(rows["start"] - origin)
    by_gap = (hazard * j**0.6 * np.exp(rows["x"])).groupby([j, rows["id"]]).sum()
    for number in (1, 2, 3):
        assert_unit_exponential(by_gap[number])
    in_force = pd.merge_asof(
        rows.sort_values("start"), units.sort_values("start"), "start", by="id"
    )
    assert (in_force["x_x"] == in_force["x_y"]).all()


@pytest.mark.parametrize("memory", [1, 2, np.inf])
def test_gaps_use_up_unit_exponentials_on_the_virtual_age_scale(memory):
    maintenance = {"pm_times": [0.5, 1.5], "theta_pm": 0.9}
    rows = rr.simulate(
        2000, baseline=squared, theta=0.4, memory=memory, **maintenance, max_events=4, seed=0
    )
    entry, exit = direct.ages(rows, 0.4, 0.9, memory)
    j = rows.groupby("id")["event"].cumsum() - rows["event"] + 1
    by_gap = pd.Series(squared(exit) - squared(entry)).groupby([j, rows["id"]]).sum()
    for number in (1, 2, 3, 4):
        assert_unit_exponential(by_gap[number])
    assert set(rows.loc[rows["pm"] == 1, "stop"]) == {0.5, 1.5}


def test_frailty_makes_poisson_counts_negative_binomial():
    rows = rr.simulate(40_000, baseline=lambda t: t, frailty_variance=0.5, end=2, seed=1)
    counts = rows.groupby("id")["event"].sum()
    assert_allclose([counts.mean(), counts.var()], [2, 2 + 0.5 * 2**2], rtol=0.04)


def test_time_censoring_of_a_poisson_process():
    rows = rr.simulate(20_000, baseline=lambda t: 2 * t, end=1.5, seed=1)
    counts = rows.groupby("id")["event"].sum()
    assert_allclose([counts.mean(), counts.var()], 3, rtol=0.04)
    last = rows.groupby("id").tail(1)
    assert (last["stop"] == 1.5).all()
    assert not last["event"].any()


def test_whichever_limit_comes_first():
    units = pd.DataFrame({"limit": np.linspace(0.1, 4, 200)})
    rows = rr.simulate(units, baseline=squared, end="limit", max_events=2, seed=2)
    last = rows.assign(events=rows.groupby("id")["event"].cumsum()).groupby("id").tail(1)
    assert ((last["events"] == 2) ^ (last["stop"] == last["limit"])).all()
    assert (last["stop"] <= last["limit"]).all()


def test_a_baseline_with_a_flat_stretch():
    def hazard(age):
        return np.minimum(age, 1) + np.maximum(age - 2, 0)

    gaps = rr.simulate(5000, baseline=hazard, max_events=1, seed=3)["stop"]
    assert not gaps.between(1, 2).any()
    assert_unit_exponential(hazard(gaps))


def test_the_fit_recovers_the_truth():
    units = {"x": np.random.default_rng(4).normal(size=4000)}
    rows = rr.simulate(
        units, baseline=stats.lognorm(1), gamma=0.4, beta={"x": -0.7}, end=4, max_events=5, seed=4
    )
    fit = egfrr("x", rows).fit()
    assert (abs(fit.params - [0.4, -0.7]) < 3 * fit.bse).all()
    curve = fit.gap_distribution([0.5, 1, 2], alpha=0.003)
    assert (stats.lognorm(1).cdf(curve.index) > curve["lower"]).all()
    assert (stats.lognorm(1).cdf(curve.index) < curve["upper"]).all()


def test_a_seed_repeats_and_another_differs():
    one, same, other = (rr.simulate(9, baseline=squared, end=2, seed=seed) for seed in (5, 5, 6))
    assert one.equals(same)
    assert not one.equals(other)


def test_gaps_lost_in_rounding_are_reported():
    with pytest.warns(rr.DataWarning, match="vanished.*Lower max_events"):
        rr.simulate(5, baseline=squared, gamma=2, max_events=40, seed=0)


def test_a_bounded_exponent_cannot_explode():
    rows = rr.simulate(50, baseline=lambda t: t, gamma=1, exponent=[0, 1, 2], end=20, seed=0)
    assert rows["stop"].max() == 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gamma": 1, "end": 50}, "explodes.*max_events"),
        ({}, "must stop"),
        ({"end": -1}, "positive time"),
        ({"max_events": 0}, "1 or more"),
        ({"end": 1, "beta": {"x": 1}}, "no column 'x'"),
        ({"end": 1, "baseline": np.exp}, "0 at age 0"),
        ({"end": 1, "baseline": "weibull"}, "frozen scipy.stats"),
        ({"end": 1, "baseline": stats.weibull_min}, "frozen scipy.stats"),
        ({"end": 1, "baseline": lambda age: min(age, 1)}, "np.vectorize"),
        ({"end": stats.uniform(1, 2)}, "positive time"),
        ({"max_events": 9, "baseline": np.tanh}, "levels off.*end="),
        ({"end": 1, "theta": -0.1}, "from 0 to 1"),
        ({"end": 1, "pm_times": [0.5]}, "go together"),
        ({"end": 1, "pm_times": [0], "theta_pm": 1}, "positive times"),
        ({"end": 1, "gama": 1}, "Did you mean 'gamma'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rr.RecurregError, match=message):
        rr.simulate(30, **{"baseline": squared, "seed": 0, **options})
