import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import recurreg as rr
from direct_reduction import loglike_by_unit
from helpers import RESPONSE, assert_same_fit, quietly, rows_of, virtual_age


def reduction(terms, data, **options):
    return rr.IntensityReduction.from_formula(f"{RESPONSE} ~ {terms}", data, **options)


@pytest.fixture(scope="module")
def machines():
    """Simulated machines, whose load changes once."""
    units = {"id": np.arange(40) // 2, "start": [0, 12] * 20, "x": np.sin(np.arange(40))}
    truth = {"baseline": lambda age: (age / 8) ** 3, "rho": 0.5, "memory": 2, "beta": {"x": 0.5}}
    return rr.simulate(units, **truth, end=20, seed=1)


def as_tuples(rows):
    return list(rows[["id", "start", "stop", "event", "x"]].itertuples(index=False))


@pytest.mark.parametrize("memory", [1, 2, 3, np.inf])
def test_equals_the_direct_likelihood_with_ties_holes_and_late_entry(machines, memory):
    rows = machines.assign(start=np.ceil(machines["start"] * 4), stop=np.ceil(machines["stop"] * 4))
    is_long = rows["stop"] > rows["start"]
    rows = rows[is_long | (rows["event"] == 1)]
    rows = rows[
        (rows["event"] == 1)
        | (rows["id"] % 3 > 0)
        | ~is_long.shift(-1, fill_value=True)[rows.index]
    ]
    assert (rows["start"] == rows["stop"]).any()
    model = reduction(
        "x",
        rows.sort_values("id", ascending=False, kind="stable"),
        memory=memory,
        late_entry="from_zero",
    )
    fit, tuples = model.fit(), as_tuples(rows)

    def by_unit(params):
        return loglike_by_unit(tuples, *params, memory)

    def loglike(params):
        return by_unit(params).sum()

    best, off = fit.params.to_numpy(), fit.params.to_numpy() * 1.1
    assert_allclose([fit.llf, model.loglike(off)], [loglike(best), loglike(off)])
    scores = approx_fprime(best, by_unit, centered=True)
    assert_allclose(scores.sum(axis=0), 0, atol=1e-5)
    bread = np.linalg.inv(-approx_hess(best, loglike))
    assert_allclose(fit.bse, np.sqrt(np.diag(bread)), rtol=1e-4)
    assert_allclose(model.fit("cluster").bse, np.linalg.norm(scores @ bread, axis=0), rtol=1e-4)
    assert_allclose(model.hessian(off), approx_hess(off, loglike), rtol=1e-3, atol=1e-3)


#: The estimates of rho, the shape and the scale; their errors; and the log-likelihood.
PUBLISHED = {
    ("offroad_engines_toledo193", 1): (
        [0.646265152, 2.34314991, 15717.5466],
        [0.120201015, 0.117384005, 545.222774],
        -2119.64576,
    ),
    ("offroad_engines_toledo193", 2): (
        [0.606889571, 2.35000903, 15774.7377],
        [0.134692324, 0.120024251, 548.917291],
        -2120.73151,
    ),
    ("offroad_engines_toledo193", np.inf): (
        [0.606149975, 2.35050775, 15775.6],
        [0.13520958, 0.119948421, 548.957839],
        -2120.73079,
    ),
    ("amc_ambassador", 1): (
        [0.994000636, 2.76063425, 218.075919],
        [0.0324128583, 0.447230619, 66.8084973],
        -91.3827444,
    ),
    ("amc_ambassador", np.inf): (
        [0.835716281, 2.74298476, 227.244584],
        [0.207514476, 0.374851917, 66.6367649],
        -90.904355,
    ),
}


@pytest.mark.parametrize(("name", "memory"), PUBLISHED)
def test_public_data(reference_data, name, memory):
    params, errors, llf = PUBLISHED[name, memory]
    fit = reduction("1", reference_data(name), memory=memory).fit()
    assert_allclose([fit.params, fit.bse], [params, errors], rtol=1e-6)
    assert_allclose(fit.llf, llf, rtol=1e-8)


def test_the_interval_and_the_test_of_rho_come_from_the_profile(machines):
    fit, tuples = reduction("x", machines, memory=2).fit(), as_tuples(machines)
    for end in fit.conf_int().loc["rho"]:
        held = reduction("x", machines, memory=2, rho=end).fit()
        assert_allclose(fit.compare_lr_test(held)[1], 0.05, rtol=5e-3)
    direct = optimize.minimize(
        lambda p: -loglike_by_unit(tuples, end, *p, 2).sum(), held.params * 1.01
    )
    assert_allclose(held.llf, -direct.fun, rtol=1e-9)
    minimal = reduction("x", machines, rho=0).fit()
    assert_allclose(fit.pvalues["rho"], fit.compare_lr_test(minimal)[1])


@pytest.mark.parametrize("memory", [1, 2, np.inf])
def test_with_a_shape_of_2_it_is_the_reduction_of_age(machines, memory):
    of_age = virtual_age("x", machines, baseline="weibull", memory=memory)
    params = [0.4, 0.3, 2, 7]
    assert_allclose(reduction("x", machines, memory=memory).loglike(params), of_age.loglike(params))


def test_it_ranks_against_virtual_age(machines):
    rows = machines.copy()
    rows.loc[0, ["stop", "event"]], rows.loc[1, "start"] = [0, 1], 0  # dead on arrival
    with pytest.warns(rr.DataWarning, match="row 0 of unit 0 is at age 0"):
        minimal = reduction("x", rows, rho=0).fit()
    as_old = quietly(virtual_age("x", rows, baseline="weibull", theta=0).fit)
    assert_same_fit(minimal, as_old, rtol=1e-5)
    fits = {"intensity": quietly(reduction, "x", rows, memory=2).fit(), "as old": as_old}
    assert rr.compare(fits).index.tolist() == ["intensity", "as old"]
    with pytest.raises(rr.RecurregError, match="cannot be compared"):
        rr.compare([as_old, reduction("x", machines).fit()])


def test_the_units_of_time_and_the_clock_at_entry(machines):
    fit = reduction("x", machines).fit()
    later = machines.eval("start = (start + id) * 1e4\nstop = (stop + id) * 1e4")
    with pytest.warns(rr.DataWarning, match="Late entry"):
        reduction("x", later)
    other = reduction("x", later, late_entry="restart").fit()
    assert_allclose(other.conf_int(), fit.conf_int().mul([1, 1, 1, 1e4], axis=0), rtol=1e-6)


def test_a_falling_rate_holds_rho_at_0():
    rows = rr.simulate(60, baseline=lambda age: 4 * age**0.6, theta=0, end=1, seed=0)
    with pytest.warns(ConvergenceWarning, match="falls with age"):
        fit = reduction("1", rows).fit()
    shape = rows["event"].sum() / -np.log(rows.loc[rows["event"] == 1, "stop"]).sum()
    assert (fit.rho, fit.on_boundary) == (0, ["rho"])
    assert_allclose(fit.params["shape"], shape, rtol=1e-7)
    assert "cannot rate the repairs" in " ".join(fit._meaning())
    with pytest.raises(rr.RecurregError, match="can be negative"):
        fit.model.loglike([0.5, 0.6, 1])


def test_boundaries_and_a_constant_rate_are_announced():
    steady = rr.simulate(30, baseline=lambda age: 3 * age, theta=0, end=1, seed=1)
    with pytest.warns(ConvergenceWarning, match="constant failure rate fits nearly as well"):
        assert reduction("1", steady).fit().conf_int().at["rho", 0] == 0
    renewed = rr.simulate(20, baseline=lambda age: age**4, end=5, seed=0)
    with pytest.warns(ConvergenceWarning, match="on the boundary, at 1"):
        fit = reduction("1", renewed).fit()
    low, high = fit.conf_int().loc["rho"]
    assert high == 1
    assert_allclose(fit.bse["rho"], (1 - low) / 1.959964, rtol=1e-6)


def test_residuals_are_exponential_and_unlike_units_are_noticed():
    truth = {"baseline": lambda age: age**3, "rho": 0.7, "memory": 3, "seed": 0}
    fit = reduction("1", rr.simulate(80, **truth, max_events=6), memory=3).fit()
    assert stats.kstest(fit.residuals()["residual"], "expon").pvalue > 0.1
    assert "Units differ" not in str(fit.summary())
    frail = reduction("1", rr.simulate(80, **truth, frailty_variance=1, end=2.5), memory=3)
    assert "Units differ" in str(quietly(frail.fit).summary())


def test_what_cannot_be_estimated_is_named(machines):
    firsts = rows_of((1, 0, 3, 1), (2, 0, 5, 1), (3, 0, 6, 0))
    tied = rows_of((1, 0, 3, 1), (1, 3, 3, 1), (2, 0, 5, 1), (3, 0, 6, 0))
    for call, message in [
        (lambda: reduction("1", firsts), "no unit is observed after a repair"),
        (lambda: reduction("1", firsts.iloc[1:]), "1 event, too few"),
        (lambda: reduction("1", tied, rho=1).fit(), "straight after a repair"),
        (lambda: reduction("1", machines, rho=2), "from 0 to 1"),
        (lambda: reduction("1", machines).fit().plot_trajectories([99]), "no unit 99"),
        (
            lambda: rr.simulate(9, baseline=np.sqrt, rho=0.9, end=99, seed=0),
            "intensity is negative",
        ),
        (lambda: rr.simulate(9, baseline=np.square, rho=0.9, theta=1, end=9), "cannot be combined"),
    ]:
        with pytest.raises(rr.RecurregError, match=message):
            call()
