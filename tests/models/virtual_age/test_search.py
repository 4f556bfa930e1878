"""The search finds the global maximum, and says when there is little to find."""

import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import recurreg as rr
from helpers import quietly, virtual_age

BAD_BOUNDS = [(1, 0), (0, 2), (-np.inf, 1), (None, 1), -1, (-2, -1), (0, 0.5, 1)]


def cubed(age):
    return age**3


@pytest.mark.parametrize("seed", [*range(12), 108, 122, 125])
@pytest.mark.parametrize("baseline", ["weibull", "loglinear", "spline"])
def test_no_point_of_a_fine_grid_is_higher(baseline, seed):
    rng = np.random.default_rng(seed)
    n_units, n_events = [(1, 25), (4, 5), (1, 300)][seed % 3]
    memory, shape = rng.choice([1, 2, np.inf]), rng.choice([0.6, 1.3, 3])
    truth = {"baseline": lambda age: age**shape, "theta": rng.uniform(), "memory": memory}
    rows = rr.simulate(n_units, **truth, max_events=n_events, seed=rng)
    fit = quietly(virtual_age("1", rows, baseline=baseline, memory=memory).fit)
    ends = np.geomspace(1e-4, 0.01, 9)
    profile = fit.profile(np.concatenate([ends, np.linspace(0, 1, 101), 1 - ends]))["loglike"]
    assert profile.max() <= fit.llf + 1e-4
    low, high = fit.conf_int().loc["theta"]
    inside = profile.index[profile > fit.llf - 1.92]
    assert low <= inside.min() <= inside.max() <= high


@pytest.mark.parametrize("baseline", ["weibull", "spline"])
@pytest.mark.parametrize(
    ("theta", "seed", "meaning"), [(0, 1, "bad as old"), (1, 0, "good as new")]
)
def test_an_estimate_on_the_boundary(baseline, theta, seed, meaning):
    rows = rr.simulate(60, baseline=cubed, theta=theta, max_events=3, seed=seed)
    with pytest.warns(ConvergenceWarning, match=f"theta is on the boundary.*{meaning}"):
        fit = virtual_age("1", rows, baseline=baseline).fit()
    assert (fit.theta, fit.on_boundary) == (theta, ["theta"])
    assert np.isfinite(fit.bse).all()
    interval = fit.conf_int(method="wald").loc["theta"]
    assert interval[theta] == theta
    inner = fit.profile([interval[1 - theta]])["loglike"].item()
    assert fit.llf - inner == pytest.approx(1.9207, abs=1e-3)
    assert fit.repair_tests().loc[("theta", f"as {meaning}")].tolist() == [0, 1]
    assert "on the boundary" in str(fit.summary())


@pytest.mark.parametrize("baseline", ["weibull", "loglinear", "spline"])
def test_without_ageing_theta_is_not_identified(baseline):
    rows = rr.simulate(80, baseline=lambda age: age, end=3, seed=2)
    fit = quietly(virtual_age("1", rows, baseline=baseline).fit)
    assert fit.undetermined == ["theta"]
    assert np.isfinite(fit.bse).all()
    assert fit.conf_int().loc["theta"].tolist() == [0, 1]
    assert "do not identify theta" in str(fit.summary())


@pytest.mark.parametrize("memory", [3, np.inf])
def test_a_spline_puts_no_spike_on_the_oldest_event(serviced, memory):
    fit = quietly(virtual_age("load", serviced, memory=memory, n_basis=7).fit)
    assert fit.converged
    assert fit.bse["theta_pm"] > 0.02
    assert fit.baseline_hazard()["estimate"].max() < 30


def test_a_level_with_no_events_is_named(serviced):
    rows = serviced.assign(idle=(serviced["event"] == 0) & (serviced.index % 5 == 0))
    with pytest.warns(ConvergenceWarning, match="Separation.*idle"):
        assert not virtual_age("idle", rows, baseline="weibull").fit().converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory": 0}, "whole number, 1 or more"),
        ({"memory": 1.5}, "whole number, 1 or more"),
        ({"baseline": "gamma"}, "Choose from 'spline'"),
        ({"theta": 1.2}, "from 0 to 1"),
        ({"bandwidth": 1}, "goes with baseline='kernel'"),
        ({"baseline": "kernel", "bandwidth": 0}, "above 0"),
        ({"baseline": "kernel", "frailty": "gamma"}, "full likelihood"),
        ({"n_basis": 3}, "4 or more"),
        ({"n_basis": 10**6}, "limit of 200"),
        ({"spline_scale": "linear", "baseline": "weibull"}, "goes with baseline='spline'"),
        ({"theta": -1}, "from 0 to 1, the range that theta_bounds= sets"),
        *[({"theta_bounds": each}, "two finite numbers") for each in BAD_BOUNDS],
        ({"frailty": "gamma", "weights": "stop"}, "weight changes within a unit"),
        ({"memroy": 1}, "Did you mean 'memory'"),
    ],
)
def test_refused_options(serviced, options, message):
    with pytest.raises(rr.RecurregError, match=message):
        virtual_age("load", serviced, **options)


@pytest.mark.parametrize(
    ("change", "terms", "message"),
    [
        (lambda rows: rows.assign(pm=1), "1", "also ends with an event"),
        (lambda rows: rows.assign(pm=2 * rows["pm"]), "1", "Code a preventive action as 1"),
        (lambda rows: rows.assign(twin=2 * rows["load"]), "load + twin", "collinear with 'load'"),
        (lambda rows: rows.assign(one=1), "one", "'one' is constant"),
        (lambda rows: rows.assign(theta=rows["load"]), "theta", "name of a parameter"),
        (lambda rows: rows.groupby("id").head(1), "1", "'theta' cannot be estimated"),
        (lambda rows: rows.assign(event=0), "1", "no events"),
        (lambda rows: rows, "strata(id)", "too few for a spline"),
    ],
)
def test_refused_data(serviced, change, terms, message):
    with pytest.raises(rr.DataError, match=message):
        virtual_age(terms, change(serviced))


def test_a_wide_kernel_does_not_inflate_the_coefficients(cgd):
    """Maximising the smoothed sum over them would send that of treat to minus infinity."""
    kernel = quietly(virtual_age("treat + age", cgd, baseline="kernel", bandwidth=200, theta=0).fit)
    cox = rr.AndersenGill.from_formula("Recur(start, stop, event, id) ~ treat + age", cgd).fit()
    assert kernel.params.to_dict() == pytest.approx(cox.params.to_dict())


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:'st.* is on both sides")
def test_a_covariate_that_gives_away_the_failure_times_is_explained():
    rows = rr.simulate(30, baseline=lambda t: t**1.3, theta=1, end=np.linspace(1, 3, 30), seed=0)
    formula = "Recur(start, stop, event, id) ~ np.log(stop - start)"
    with pytest.raises(rr.DataError, match="tells when its row ends"):
        rr.VirtualAge.from_formula(formula, rows).fit()
