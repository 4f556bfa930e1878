"""The fast likelihoods equal slow transcriptions, and the fits maximise those."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import direct_virtual_age as direct
import recurreg as rr
from helpers import quietly, virtual_age

MEMORIES = [1, 2, 3, np.inf]


def hazard_of(fit, params):
    if fit.model.baseline == "weibull":
        shape, scale = params["shape"], params["scale"]
        return lambda age: shape / scale * (age / scale) ** (shape - 1)
    if fit.model.baseline == "loglinear":
        return lambda age: np.exp(params["intercept"] + params["slope"] * age)
    spline = fit._fit.parameters.likelihood.shapes[0]
    coefficients = params.filter(like="spline").to_numpy()
    return lambda age: np.exp(coefficients @ spline.basis(age))


def slow_loglike(fit, rows, params, offset=0.0, weights=1.0):
    entry, exit = direct.ages(rows, params["theta"], params.get("theta_pm"), fit.model.memory)
    log_risk = params["load"] * rows["load"].to_numpy() + offset
    variance = params.get("frailty_variance", 0)
    hazard = hazard_of(fit, params)
    return direct.loglike(rows, entry, exit, hazard, log_risk, variance, weights) - penalty(
        fit, params
    )


def penalty(fit, params):
    if fit.model.baseline != "spline":
        return 0
    bends = fit._fit.parameters.likelihood.shapes[0].roughness @ params.filter(like="spline")
    return bends @ bends / 2


@pytest.mark.parametrize("memory", MEMORIES)
@pytest.mark.parametrize("frailty", [None, "gamma"])
@pytest.mark.parametrize("baseline", ["weibull", "loglinear", "spline"])
def test_the_likelihood(serviced, baseline, frailty, memory):
    model = virtual_age("load", serviced, baseline=baseline, frailty=frailty, memory=memory)
    fit = quietly(model.fit)
    tolerance = 5e-3 if baseline == "spline" else 1e-7  # a spline is integrated on a grid
    assert fit.llf == pytest.approx(slow_loglike(fit, serviced, fit.params), abs=tolerance)
    assert penalty(fit, fit.params) < 0.05
    moved = fit.params * 0.95
    assert model.loglike(moved) == pytest.approx(slow_loglike(fit, serviced, moved), abs=tolerance)


def test_weights_offsets_late_entry_holes_and_same_time_events(awkward):
    rows = awkward.dropna()
    terms, options = "load + offset(np.log(exposure))", {"late_entry": "from_zero"}
    model = virtual_age(terms, rows, baseline="loglinear", memory=2, weights="weight", **options)
    fit = quietly(model.fit)
    moved = fit.params.copy()
    moved["theta"] = 0.4
    expected = slow_loglike(fit, rows, moved, *np.array([np.log(rows["exposure"]), rows["weight"]]))
    assert model.loglike(moved) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("memory", [1, 2, np.inf])
@pytest.mark.parametrize("baseline", ["weibull", "loglinear", "spline"])
def test_derivatives_and_covariance(serviced, baseline, memory):
    model = virtual_age("load", serviced, baseline=baseline, memory=memory, frailty="gamma")
    fit = quietly(model.fit)
    best, errors = fit.params.to_numpy(), fit.bse.to_numpy()
    moved = best - 0.1 * errors
    slopes = approx_fprime(
        0 * best, lambda z: model.loglike(moved + z * errors), 1e-4, centered=True
    )
    assert_allclose(model.score(moved) * errors, slopes, rtol=2e-3, atol=2e-3)
    assert_allclose(model.score_obs(moved).sum(axis=0), model.score(moved), atol=1e-8)
    assert_allclose(model.score(best) * errors, 0, atol=1e-4)

    root = np.linalg.cholesky(fit.cov_params())
    bend = approx_hess(0 * best, lambda z: model.loglike(best + root @ z), 1e-3)
    assert_allclose(-bend, np.eye(len(best)), atol=0.01)
    assert_allclose(np.diag(np.linalg.inv(model.information(best))), errors**2, rtol=0.02)


def test_the_sandwich(serviced):
    model = virtual_age("load", serviced, baseline="weibull")
    plain, robust = model.fit(), model.fit("cluster")

    def by_unit(values):
        params = plain.params * 0 + values
        return [slow_loglike(plain, unit, params) for _, unit in serviced.groupby("id")]

    scores = approx_fprime(
        plain.params.to_numpy(), lambda v: np.array(by_unit(v)), 1e-5, centered=True
    )
    bread = plain.cov_params().to_numpy()
    assert_allclose(robust.cov_params(), bread @ scores.T @ scores @ bread, rtol=1e-4, atol=1e-9)


@pytest.fixture(scope="module")
def profiled(serviced):
    fit = virtual_age("load", serviced, baseline="weibull", memory=2, frailty="gamma").fit()
    return fit, fit.conf_int(0.1, method="profile")


@pytest.mark.parametrize(
    "name", ["theta", "theta_pm", "load", "shape", "scale", "frailty_variance"]
)
def test_a_profile_interval_ends_where_the_likelihood_has_fallen_enough(profiled, name):
    fit, intervals = profiled
    model = fit.model
    others = fit.params.index != name
    for end in intervals.loc[name]:

        def depth(values, end=end):
            params = np.full(len(others), end)
            params[others] = values
            return fit.llf - model.loglike(params)

        bounds = [(1e-3, 1 if each.startswith("theta") else 9) for each in fit.params.index[others]]
        lowest = optimize.minimize(depth, fit.params[others], bounds=bounds).fun
        assert 2 * lowest == pytest.approx(stats.chi2.isf(0.1, 1), abs=1e-3)


def test_minimal_repair_is_the_crow_amsaa_process():
    rows = rr.simulate(1, baseline=lambda age: age**2, theta=0, end=8, seed=0)
    times = rows.loc[rows["event"] == 1, "stop"]
    shape = len(times) / np.log(8 / times).sum()
    fit = virtual_age("1", rows, baseline="weibull", theta=0).fit()
    assert_allclose(fit.params, [shape, 8 / len(times) ** (1 / shape)], rtol=1e-9)
    assert fit.bse["shape"] == pytest.approx(shape / np.sqrt(len(times)))


def test_perfect_repair_is_a_renewal_process():
    rows = rr.simulate(20, baseline=lambda age: age**2, max_events=4, seed=0)
    shape, _, scale = stats.weibull_min.fit(rows["stop"] - rows["start"], floc=0)
    fit = virtual_age("1", rows, baseline="weibull", theta=1).fit()
    assert_allclose(fit.params, [shape, scale], rtol=1e-4)


@pytest.mark.parametrize("double", [False, True])
@pytest.mark.parametrize("memory", [1, 2, np.inf])
@pytest.mark.parametrize("bandwidth", [1e-3, 0.3, 50])
def test_the_fast_kernel_sum_is_the_double_sum(serviced, bandwidth, memory, double):
    options = {"bandwidth": bandwidth, "memory": memory, "double_kernel": double}
    model = virtual_age("load", serviced, baseline="kernel", **options)
    event, risk = serviced["event"].to_numpy() == 1, np.exp(0.4 * serviced["load"].to_numpy())
    for effects in [(0, 0), (0.37, 0.8), (1, 1)]:
        entry, exit = direct.ages(serviced, *effects, memory)
        expected = direct.smoothed_profile(event, entry, exit, bandwidth, risk, double)
        assert model.loglike([*effects, 0.4]) == pytest.approx(expected, abs=1e-6)


def test_a_double_kernel_fit_maximises_over_its_covariates(serviced):
    options = {"bandwidth": 0.4, "double_kernel": True, "theta": 0.5, "theta_pm": 0.7}
    model = virtual_age("load", serviced, baseline="kernel", **options)
    best = optimize.minimize_scalar(lambda beta: -model.loglike(beta), (0, 1))
    assert model.fit().params["load"] == pytest.approx(best.x, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_the_unsmoothed_profile_never_rises_for_memory_1_and_failure_censoring(seed):
    rows = rr.simulate(30, baseline=lambda age: age**3, theta=0.7, max_events=4, seed=seed)
    fit = quietly(virtual_age("1", rows, baseline="weibull").fit)
    curves = fit.profile(np.linspace(0, 1, 51), unsmoothed=True, discrete=True)
    assert (np.diff(curves["unsmoothed"]) <= 1e-9).all()
    assert curves["unsmoothed"].idxmax() == curves["discrete"].idxmax() == 0
    assert curves["loglike"].idxmax() > 0.4


def test_the_unsmoothed_and_discrete_profiles(serviced):
    fit = virtual_age("1", serviced, baseline="weibull", theta_pm=0.7).fit()
    entry, exit = direct.ages(serviced, 0.3, 0.7)
    at = exit[serviced["event"] == 1, None]
    jumps = 1 / ((entry < at) & (at <= exit)).sum(axis=1)
    survivors = sum((1 / p - 1) * np.log(1 - p) for p in jumps if p < 1)
    curves = fit.profile([0.3], unsmoothed=True, discrete=True).loc[0.3]
    assert curves["unsmoothed"] == pytest.approx(np.log(jumps).sum())
    assert curves["discrete"] == pytest.approx(np.log(jumps).sum() + survivors)
