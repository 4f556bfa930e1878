"""Each kind of term equals the columns that it stands for."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import assert_same_fit, egfrr

ROLES = ["start", "stop", "event", "id"]


@pytest.mark.parametrize(
    "terms",
    [
        "treat * age",
        "treat + treat:sex",
        "treat:age",
        "(age + height + treat) ** 2",
        "C(hos_cat, Treatment('US:NIH'))",
        "C(hos_cat, Sum)",
        "C(propylac) + np.log(age) + I(height ** 2)",
        "bs(age, df=4)",
        "center(age) + standardize(height, ddof=0)",
    ],
)
def test_agrees_with_patsy(cgd, terms):
    fit = egfrr(terms, cgd).fit()
    expected = rr.EGFRR(cgd[ROLES], patsy.dmatrix(terms, cgd)).fit()
    assert_allclose(fit.llf, expected.llf, rtol=1e-11)
    assert_allclose(np.sort(fit.params), np.sort(expected.params), rtol=1e-7)


@pytest.mark.parametrize(
    "term",
    [
        "C(brand, contr.treatment('B'))",
        "C(brand, contr.treatment(base='B'))",
        "C(brand, Treatment(reference='B'))",
        "C(brand, levels=['B', 'A', 'C'])",
    ],
)
def test_reference_levels(claims, term):
    fit = egfrr(term, claims).fit()
    assert list(fit.params.index[1:].str[-5:]) == ["[T.A]", "[T.C]"]
    dummies = claims.assign(a=claims["brand"] == "A", c=claims["brand"] == "C")
    assert_same_fit(fit, egfrr("a + c", dummies).fit())


@pytest.mark.parametrize("term", ["bs(age, df=4)", "cr(age, df=4)", "poly(age, 3)", "scale(age)"])
def test_a_basis_is_kept_for_prediction(cgd, term):
    fit = egfrr(term, cgd).fit()
    firsts = cgd[cgd["enum"] == 1].iloc[:3]
    assert_allclose(fit.predict(firsts), fit.predict()[firsts.index])


def test_a_spline_is_not_silently_extrapolated(cgd):
    with pytest.raises(rr.FormulaError, match=r"bs\(age, df=4\)"):
        egfrr("bs(age, df=4)", cgd).fit().predict({"age": 200})


def test_backticked_names(claims):
    names = {"usage_rate": "km / day", "brand": "km / day (band)", "id": "car no.", "stop": "to"}
    formula = "Recur(start, to, event, `car no.`) ~ np.log(`km / day`) + `km / day (band)`"
    fit = rr.EGFRR.from_formula(formula, claims.rename(columns=names)).fit()
    assert_same_fit(fit, egfrr("np.log(usage_rate) + brand", claims).fit())
    assert list(fit.params.index[1:3]) == ["np.log(`km / day`)", "km / day (band)[T.B]"]


def test_a_dotted_name_asks_for_backticks(claims):
    with pytest.raises(rr.FormulaError, match=r"backticks: `car\.brand`"):
        egfrr("C(car.brand)", claims.rename(columns={"brand": "car.brand"}))


def test_a_name_with_a_micro_sign(claims):
    fit = egfrr("np.log(\N{MICRO SIGN}g)", claims.rename(columns={"usage_rate": "\N{MICRO SIGN}g"}))
    assert_same_fit(fit.fit(), egfrr("np.log(usage_rate)", claims).fit())


def test_c_inside_strata_and_cluster_changes_nothing(claims):
    fit = egfrr("strata(C(brand)) + cluster(C(id))", claims).fit()
    assert_same_fit(fit, egfrr("strata(brand) + cluster(id)", claims).fit())


def test_a_dot_is_every_other_column(claims):
    assert_same_fit(egfrr(".", claims).fit(), egfrr("usage_rate + brand", claims).fit())


def test_expressions_on_the_left(claims):
    recoded = claims.assign(status=np.where(claims["event"], "failed", "running"))
    formula = "Recur(start / 7, stop / 7, status == 'failed', id=id) ~ usage_rate"
    assert_same_fit(
        rr.EGFRR.from_formula(formula, recoded).fit(), egfrr("usage_rate", claims).fit()
    )


def test_the_callers_functions_and_constants(claims):
    def capped(values, limit):
        return np.minimum(values, limit)

    most = 0.8
    fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ capped(usage_rate, most)", claims)
    expected = egfrr("x", claims.assign(x=capped(claims["usage_rate"], most)))
    assert_same_fit(fit.fit(), expected.fit())


def test_several_strata_are_crossed_and_several_offsets_added(cgd):
    fit = egfrr("age + strata(sex, treat) + offset(height / 99) + offset(steroids)", cgd).fit()
    joined = cgd.assign(cell=cgd["sex"] + cgd["treat"], known=cgd["height"] / 99 + cgd["steroids"])
    expected = egfrr("age + strata(cell) + offset(known)", joined).fit()
    assert_same_fit(fit, expected)
    pd.testing.assert_frame_equal(
        fit.predict_survival_function(cgd, [99]), expected.predict_survival_function(joined, [99])
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Recur(start, stop, event, id) ~ usage", "no column 'usage'. Did you mean 'usage_rate'"),
        ("Recur(start, stop, event, id) ~ np.log(Usage_rate)", "Did you mean 'usage_rate'"),
        ("Recur(start, stop, evnt, id) ~ 1", "Did you mean 'event'"),
        ("Recur(start, stop, event, id) ~ strata(brnd)", "Did you mean 'brand'"),
        ("Recur(start, stop, event, id) ~ stratum(brand)", "Did you mean 'strata'"),
        ("Recur(start, stop, event, id) ~ usage_rate:strata(brand)", "part of an interaction"),
        ("Recur(start, stop, event, id) ~ cluster(id) + cluster(brand)", "one cluster"),
        ("Recur(start, stop, event, id) ~ usage rate", "backticks"),
        ("Recur(start, stop, event, id) ~ (brand", "Cannot parse"),
        ("Recur(start, stop, event, id) ~ C(brand, Treatment('Z'))", "'Z'"),
        ("Recur(start, stop, event, id) ~ C(brand, 'B')", r"Treatment\('B'\)"),
        ("Recur(start, stop, event, id) ~ C(brand, ref='B')", r"Treatment\('B'\)"),
        ("Recur(start, stop, event, id) ~ factor(brand)", r"Write C\(\)"),
        ("Recur(start, stop, event, id) ~ 1 - offset(usage_rate)", r"offset\(-x\)"),
        ("Recur(start, stop, event, id) ~ 2:usage_rate:brand", r"I\(2 \* x\)"),
        ("Recur(start, stop, event) ~ brand", "'id'"),
        ("stop ~ brand", r"must have Recur\(...\) or Surv\(...\) on the left"),
        ("brand", r"must have Recur\(...\) or Surv\(...\) on the left"),
    ],
)
def test_refusals(claims, formula, message):
    with pytest.raises(rr.FormulaError, match=message):
        rr.EGFRR.from_formula(formula, claims)
