import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import recurreg as rr
from helpers import RESPONSE, assert_same_fit, reference, rows_of

TOTALS = "Counts(0, time, n, id)"


def negative_binomial(terms, data, response=RESPONSE, **options):
    return rr.NegativeBinomial.from_formula(f"{response} ~ {terms}", data, **options)


def totals_of(rows, *covariates):
    firsts = {name: (name, "first") for name in covariates}
    units = rows.assign(time=rows["stop"] - rows["start"]).groupby("id")
    return units.agg(n=("event", "sum"), time=("time", "sum"), **firsts).reset_index()


def direct_loglike(units, x, params):
    mean, size = units["time"] * np.exp(params[0] + x @ params[1:-1]), 1 / params[-1]
    return stats.nbinom.logpmf(units["n"], size, size / (size + mean)).sum()


def test_equals_r(cgd):
    theirs = reference("counts").query("model == 'nb'").groupby("quantity")["value"].apply(list)
    model = negative_binomial("treat + age", cgd)
    assert_allclose(model.fit().params, theirs["params"], rtol=1e-7)
    assert_allclose(model.fit().llf, theirs["llf"], rtol=1e-9)
    assert_allclose(model.fit("glm").bse[:-1], theirs["glm"][:-1], rtol=1e-7)
    # R's error of the dispersion is from the step before its last.
    assert_allclose(model.fit("glm").bse.iloc[-1], theirs["glm"][-1], rtol=1e-3)
    assert_allclose(model.fit("cluster").bse[:-1], theirs["cluster"], rtol=1e-7)


def test_joint_errors_equal_statsmodels(cgd):
    fit, units = negative_binomial("age", cgd).fit(), totals_of(cgd, "age")
    theirs = sm.NegativeBinomial(units["n"], sm.add_constant(units["age"]), exposure=units["time"])
    theirs._transparams = False
    hessian = theirs.hessian(fit.params.to_numpy())
    assert_allclose(fit.cov_params(), np.linalg.inv(-hessian), rtol=1e-6)
    assert_allclose(fit.model.hessian(fit.params), hessian, rtol=1e-6)


PUBLISHED = {
    "readmission_death": (
        "chemo + female + dukesC + dukesD",
        [-6.73818419, -0.188096062, -0.698659337, 0.421354106, 1.7767465],
        (0.683699675, 0.097054137, -599.419822),
        {
            "glm": [0.180388817, 0.171913401, 0.165082863, 0.190235058, 0.223539478],
            "nonrobust": [0.192936916, 0.178697232, 0.171275053, 0.197923443, 0.232649485],
            "cluster": [0.187076516, 0.168789944, 0.165900077, 0.195182849, 0.216841921],
        },
    ),
    "hfaction": (
        "trt",
        [-0.142109489, -0.149557173],
        (1.18615642, 0.116254428, -1392.21508),
        {
            "glm": [0.0608501454, 0.0873298933],
            "nonrobust": [0.0622559118, 0.0890856554],
            "cluster": [0.0549286506, 0.0858315484],
        },
    ),
    "pumps": (
        "1",
        [-0.425969683],
        (0.82226865, 0.354879641, -32.263067),
        {"glm": [0.388032942], "nonrobust": [0.410497071], "cluster": [0.35857497]},
    ),
    "bladder1": (
        "pyridoxine + thiotepa + number + size",
        [-3.4474609, 0.126942168, -0.53214651, 0.245983593, 0.0290343946],
        (0.876349611, None, -188.180926),
        {
            "glm": [0.308482165, 0.315725752, 0.3168131, 0.0725956366, 0.0801311138],
            "nonrobust": [0.319402359, 0.320865842, 0.326800565, 0.0820461486, 0.0861844097],
        },
    ),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_public_data(reference_data, name):
    terms, coefficients, (size, size_error, llf), errors = PUBLISHED[name]
    response = "Counts(0, khours, failures, pump)" if name == "pumps" else RESPONSE
    model = negative_binomial(terms, reference_data(name), response)
    fit = model.fit()
    assert_allclose([*fit.params, fit.llf], [*coefficients, 1 / size, llf], rtol=1e-6)
    if size_error:
        assert_allclose(fit.bse["dispersion"] * size**2, size_error, rtol=1e-6)
    for cov_type, expected in errors.items():
        assert_allclose(model.fit(cov_type).bse[:-1], expected, rtol=1e-6)


def test_the_time_at_risk_leaves_out_late_entry_and_holes(cgd):
    holed = cgd[(cgd.index % 5 > 0) | (cgd["event"] == 1)]
    of_rows = negative_binomial("age", holed.sample(frac=1, random_state=0)).fit()
    units = totals_of(holed, "age")
    assert_same_fit(of_rows, negative_binomial("age", units, TOTALS).fit(), rtol=1e-7)
    expected = direct_loglike(units, units[["age"]], of_rows.params.to_numpy())
    assert_allclose([of_rows.llf, of_rows.model.loglike(of_rows.params)], expected)


def test_events_at_one_time_all_count():
    rows = rows_of(
        *[(1, 0, 0, 1), (1, 0, 5, 1), (1, 5, 5, 1), (1, 5, 5, 1), (1, 5, 8, 0)],
        *[(2, 0, 9, 0), (3, 0, 4, 1), (4, 0, 0, 0), (5, 0, 7, 0)],
    )
    units = pd.DataFrame({"id": [1, 2, 3, 5], "n": [4, 0, 1, 0], "time": [8, 9, 4, 7]})
    fit = negative_binomial("1", rows).fit()
    assert fit.n_events == 5
    assert_same_fit(fit, negative_binomial("1", units, TOTALS).fit())


def test_a_changing_covariate_shares_the_units_frailty(cgd):
    cgd["late"] = 1.0 * (cgd["start"] > 100)
    fit = negative_binomial("late", cgd).fit()

    def loglike(params):
        rates = np.exp(params[0] + params[1] * cgd["late"])
        units = totals_of(cgd).assign(
            mean=(rates * (cgd["stop"] - cgd["start"])).groupby(cgd["id"]).sum().to_numpy()
        )
        size = 1 / params[2]
        totals = stats.nbinom.logpmf(units["n"], size, size / (size + units["mean"])).sum()
        return (
            totals + cgd["event"] @ np.log(rates) - units["n"] @ np.log(units.eval("mean / time"))
        )

    assert_allclose(fit.llf, loglike(fit.params.to_numpy()))
    assert_allclose(approx_fprime(fit.params.to_numpy(), loglike, centered=True), 0, atol=1e-5)
    assert fit.compare_lr_test(negative_binomial("1", cgd).fit())[2] == 1


def test_the_dispersion_has_a_profile_interval_and_a_boundary_test(cgd):
    fit, units = negative_binomial("1", cgd).fit(), totals_of(cgd)
    for alpha in (0.05, 0.3):
        for end in fit.conf_int(alpha).loc["dispersion"]:
            best = optimize.minimize_scalar(
                lambda a, v=end: -direct_loglike(units, units[[]], np.array([a, v])), (-7, -6)
            )
            assert_allclose(2 * (fit.llf + best.fun), stats.chi2.isf(alpha, 1), rtol=5e-3)
    means = units["time"] * units["n"].sum() / units["time"].sum()
    statistic = 2 * (fit.llf - stats.poisson.logpmf(units["n"], means).sum())
    assert_allclose(fit.frailty_test(), [statistic, stats.chi2.sf(statistic, 1) / 2])
    assert fit.pvalues["dispersion"] == fit.frailty_test()[1]
    assert fit.rank_units()["events"].iloc[0] == units["n"].max()


@pytest.mark.parametrize("cov_type", ["nonrobust", "glm", "cluster"])
def test_without_overdispersion_the_fit_is_poissons(cov_type):
    units = pd.DataFrame({"id": range(12), "n": [3, 4, 2, 3] * 3, "time": 2.0, "x": [0, 1, 2] * 4})
    units.loc[0, "n"] = 1
    fit = negative_binomial("x", units, TOTALS).fit(cov_type)
    poisson = sm.Poisson(units["n"], sm.add_constant(units["x"]), exposure=units["time"])
    poisson = poisson.fit(disp=0, cov_type="HC0" if cov_type == "cluster" else "nonrobust")
    assert_allclose([*fit.params, fit.llf], [*poisson.params, 0, poisson.llf], atol=1e-8)
    assert_allclose(fit.bse[:-1], poisson.bse, rtol=1e-6)
    low, high = fit.conf_int().loc["dispersion"]
    assert low == 0 < high < 1
    assert fit.pvalues["dispersion"] == 1
    assert "those of Poisson regression" in " ".join(str(fit.summary()).split())


def test_a_weight_counts_a_unit_that_often(cgd):
    cgd["w"] = cgd["id"] % 3
    copies = pd.concat([cgd[cgd["w"] > k].assign(id=cgd["id"] + 1000 * k) for k in range(2)])
    weighted = negative_binomial("treat", cgd, weights="w").fit()
    assert_same_fit(weighted, negative_binomial("treat", copies).fit(), rtol=1e-7)


def test_mean_counts(cgd):
    fit = negative_binomial("treat", cgd).fit()
    curves = fit.mean_count([0, 365], at={"treat": ["placebo", "rIFN-g"]})
    ends = 365 * np.exp([fit.params["Intercept"], *fit.conf_int().loc["Intercept"]])
    assert_allclose(curves.loc[(0, 365), ["estimate", "lower", "upper"]], ends)
    rates = np.exp(fit.params["Intercept"]) * fit.predict(which="rate_ratio")
    assert_allclose(fit.expected_counts, rates * (cgd["stop"] - cgd["start"]))


def test_the_bootstrap_is_near_the_sandwich(cgd):
    model = negative_binomial("treat", cgd)
    fit = model.fit("bootstrap", n_boot=60, seed=0, progress=False)
    assert_allclose(fit.bse[:2], model.fit("cluster").bse[:2], rtol=0.25)


def test_what_cannot_be_estimated_is_named(cgd):
    with pytest.raises(rr.DataError, match="several units, and there is one"):
        negative_binomial("1", cgd[cgd["id"] == 2])
    with pytest.raises(rr.RecurregError, match="takes no strata"):
        negative_binomial("age + strata(sex)", cgd)
    with pytest.raises(rr.DataError, match="collinear with 'age'"):
        negative_binomial("age + I(2 * age)", cgd)
    cgd["spared"] = 1.0 * (cgd.groupby("id")["event"].transform("sum") == 0) * (cgd["id"] % 2)
    with pytest.warns(ConvergenceWarning, match="Separation.*'spared'"):
        assert not negative_binomial("spared + age", cgd).fit().converged
