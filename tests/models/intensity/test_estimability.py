"""Coefficients that the data cannot determine are named, never returned quietly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import recurreg as rr
from helpers import assert_same_fit, egfrr


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("age + fixed", "'fixed' is constant.*Remove it"),
        ("age + label", "'label' is constant.*Remove it"),
        ("age + rounded", "'rounded' is constant"),
        ("age + height + I(2 * age - height)", "collinear with 'age', 'height'.*Remove one"),
        ("sex + strata(sex)", r"'sex\[T.male\]' is constant within each stratum"),
        ("enum", "'enum' is collinear with 'gamma'"),
        ("strata(enum)", "'gamma' cannot be estimated"),
        ("gamma", "'gamma' has the name of a parameter.*Rename"),
    ],
)
def test_refusals(cgd, terms, message):
    rounded = np.where(cgd["id"] % 2, 0.3, 0.1 + 0.2)
    rows = cgd.assign(fixed=1e6 / 3, label="same", gamma=cgd["age"], rounded=rounded)
    with pytest.raises(rr.DataError, match=message):
        egfrr(terms, rows)


def test_first_events_alone_say_nothing_of_repairs(cgd):
    with pytest.raises(rr.DataError, match=r"'gamma' cannot be estimated.*after a repair"):
        egfrr("age", cgd[cgd["enum"] == 1])


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_a_level_with_no_events_is_named(cgd, cov_type):
    cgd["spared"] = (cgd.groupby("id")["event"].transform("sum") == 0) & (cgd["id"] % 5 == 0)
    with pytest.warns(ConvergenceWarning, match="Separation.* of 'spared', so"):
        fit = egfrr("age + spared", cgd).fit(cov_type)
    assert not fit.converged
    assert "Separation" in fit.summary().as_text()
    rest = egfrr("age", cgd[~cgd["spared"]]).fit(cov_type)
    assert_allclose(fit.params[:2], rest.params, rtol=1e-5)


def test_a_column_that_ranks_the_events_is_named(cgd):
    with pytest.warns(ConvergenceWarning, match="'leak'"):
        egfrr("age + leak", cgd.assign(leak=cgd["start"] - cgd["stop"])).fit()


def test_a_strong_finite_effect_is_not_separation():
    units = {"x": np.repeat([0, 1], 3000)}
    rows = rr.simulate(units, baseline=lambda t: t, beta={"x": 6}, max_events=2, seed=0)
    fit = egfrr("x", rows).fit()
    assert abs(fit.params["x"] - 6) < 3 * fit.bse["x"]


def test_running_out_of_steps_names_the_column(cgd):
    with pytest.warns(ConvergenceWarning, match=r"did not converge in 1 step.*treat.*maxiter"):
        assert not egfrr("treat", cgd).fit(maxiter=1).converged


@pytest.mark.parametrize("start", [[3, 3], [-5, 20], [10, -30]])
def test_a_poor_start_reaches_the_same_maximum(cgd, start):
    model = egfrr("treat", cgd)
    assert_same_fit(model.fit(start_params=start), model.fit(), rtol=1e-7)


def test_fewer_clusters_than_parameters_warns(cgd):
    with pytest.warns(rr.DataWarning, match="2 clusters for 2 parameters"):
        fit = egfrr("age + cluster(sex)", cgd).fit()
    assert fit.global_tests()["pvalue"].isna().tolist() == [False, True, True]


def test_clusters_and_units_of_no_weight_are_not_counted(cgd):
    model = egfrr("age + cluster(sex)", cgd, weights=(cgd["sex"] == "male") * 1.0)
    assert model.n_units == cgd.loc[cgd["sex"] == "male", "id"].nunique()
    with pytest.raises(rr.DataError, match="several clusters"):
        model.fit()


class TestManyRows:
    """From 20,000 rows on, a sample of them aims the first step and clears the columns."""

    @pytest.fixture
    def rows(self):
        rng = np.random.default_rng(0)
        units = {"x": rng.normal(size=8_000), "site": rng.integers(0, 3, 8_000)}
        rows = rr.simulate(units, baseline=np.sqrt, beta={"x": 0.5}, max_events=3, seed=rng)
        rare = rows["id"].isin([1, 2]) * 1.0
        return rows.assign(rare=rare, rounded=np.where(rows["id"] % 2, 0.3, 0.1 + 0.2))

    @pytest.mark.parametrize("terms", ["x", "x + strata(site)", "x + rare", "x + offset(site)"])
    @pytest.mark.parametrize("maxiter", [0, 100])
    @pytest.mark.filterwarnings("ignore:The fit did not converge in 0")
    def test_what_is_reported_is_exact(self, rows, terms, maxiter):
        model = egfrr(terms, rows)
        fit, zero = model.fit(maxiter=maxiter), np.zeros(len(model.exog_names))
        assert_allclose(fit.cov_params(), np.linalg.inv(-model.hessian(fit.params)), rtol=1e-7)
        score_test = model.score(zero) @ np.linalg.solve(-model.hessian(zero), model.score(zero))
        assert_allclose(fit.global_tests().loc["Score", "statistic"], score_test)
        assert maxiter == 0 or abs(model.score(fit.params)).max() < 1e-8

    @pytest.mark.parametrize("terms", ["x + I(2 * x)", "site + strata(site)", "x + rounded"])
    def test_a_redundant_column_is_still_refused(self, rows, terms):
        with pytest.raises(rr.DataError, match=r"collinear|constant"):
            egfrr(terms, rows)

    def test_separation_is_still_named(self, rows):
        spared = rows["id"] % 10 == 0
        with pytest.warns(ConvergenceWarning, match=r"Separation.* of 'spared', so"):
            egfrr("x + spared", rows.assign(spared=spared, event=rows["event"] * ~spared)).fit()
