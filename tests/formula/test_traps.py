"""What formulaic, left to itself, gets silently wrong."""

from hashlib import md5

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import assert_same_fit, egfrr


def test_a_missing_id_column_is_not_the_builtin(claims):
    with pytest.raises(rr.FormulaError, match="no column 'id'"):
        egfrr("brand", claims.drop(columns="id"))


@pytest.mark.parametrize("term", ["brand", "C(brand)", "usage_rate:brand"])
def test_a_missing_column_is_not_the_callers_variable(claims, term):
    brand = claims.pop("brand")  # noqa: F841
    with pytest.raises(rr.FormulaError, match="'brand'"):
        rr.EGFRR.from_formula(f"Recur(start, stop, event, id) ~ {term}", claims)


@pytest.mark.parametrize("terms", ["brand - 1", "0 + brand"])
def test_removing_the_intercept_does_not_give_full_dummies(claims, terms):
    assert_same_fit(egfrr(terms, claims).fit(), egfrr("brand", claims).fit())


@pytest.mark.parametrize("term", ["brand", "C(brand)"])
def test_unused_levels_are_neither_columns_nor_the_reference(claims, term):
    padded = claims.astype({"brand": pd.CategoricalDtype(["0", "A", "B", "Z", "C"])})
    assert_same_fit(egfrr(term, padded).fit(), egfrr("brand", claims).fit())


def test_a_level_whose_rows_are_all_dropped_is_unused(claims):
    claims.loc[claims["brand"] == "A", "usage_rate"] = np.nan
    with pytest.warns(rr.DataWarning):
        model = egfrr("usage_rate + brand", claims)
    assert model.exog_names == ["gamma", "usage_rate", "brand[T.C]"]


@pytest.mark.parametrize("index", [None, "duplicate"])
def test_one_blank_in_a_centred_column_drops_one_row_and_says_so(claims, index):
    claims.loc[5, "usage_rate"] = np.nan
    rows = claims.set_axis(claims["id"].to_numpy()) if index else claims
    with pytest.warns(rr.DataWarning, match="affect 1 row,"):
        centred, plain = egfrr("center(usage_rate)", rows), egfrr("usage_rate", claims)
    assert centred.nobs == len(claims) - 1
    assert_same_fit(centred.fit(), plain.fit())


def test_a_blank_row_keeps_its_place_in_a_prediction(claims):
    fit = egfrr("usage_rate + brand", claims).fit()
    new = pd.DataFrame({"usage_rate": [1, np.nan, 2], "brand": ["A", "B", None]}, list("xyz"))
    with pytest.warns(rr.DataWarning, match="predictions are NaN"):
        linear, survival = fit.predict(new), fit.predict_survival_function(new, [100])
    assert_allclose(linear, [fit.params["usage_rate"], np.nan, np.nan])
    assert survival.isna().iloc[0].to_dict() == {"x": False, "y": True, "z": True}


@pytest.mark.parametrize("terms", ["usage_rate * brand", "bs(usage_rate, df=4) + strata(brand)"])
def test_a_prediction_with_only_blank_rows(claims, terms):
    fit = egfrr(terms, claims).fit()
    with pytest.warns(rr.DataWarning):
        assert fit.predict({"usage_rate": np.nan, "brand": "A"}).isna().tolist() == [True]


@pytest.mark.parametrize(("value", "shown"), [(0, "-inf"), (-1, "'not a number'")])
def test_an_expression_that_gives_no_finite_number_is_refused(claims, value, shown):
    claims.loc[9, "usage_rate"] = value
    with pytest.raises(rr.DataError, match=rf"'np.log\(usage_rate\)' is {shown} in row 9"):
        egfrr("np.log(usage_rate)", claims)


@pytest.mark.parametrize("term", ["brand", "C(brand)", "strata(brand)"])
@pytest.mark.parametrize("level", ["D", 2.5])
def test_an_unseen_level_or_a_number_for_a_category_is_refused(claims, term, level):
    fit = egfrr(term, claims).fit()
    with pytest.raises(rr.DataError, match=f"'brand' is {level!r} in row 0.*'A', 'B', 'C'"):
        fit.predict({"brand": level})


def test_text_for_a_fitted_number_is_refused(claims):
    with pytest.raises(rr.DataError, match="'usage_rate' is 'high' in row 0"):
        egfrr("usage_rate", claims).fit().predict({"usage_rate": "high"})


@pytest.mark.parametrize("terms", ["age:height", "I(age * height)", "offset(age * age / 9000)"])
def test_small_integers_do_not_overflow(cgd, terms):
    cgd["height"] = (cgd["height"] // 2).astype(int)
    narrow = cgd.astype({"age": "int8", "height": "int8"})
    assert_same_fit(egfrr(terms, narrow).fit(), egfrr(terms, cgd).fit())


def test_text_in_the_data_is_never_evaluated(claims):
    claims["brand"] = claims["brand"].replace({"B": "1 / 0", "C": "`) + {x}"})
    fit = egfrr("`1 / 0` + brand", claims.rename(columns={"usage_rate": "1 / 0"})).fit()
    assert list(fit.params.index) == ["gamma", "1 / 0", "brand[T.A]", "brand[T.`) + {x}]"]


def test_a_blank_inside_the_event_expression_is_reported(claims):
    claims["status"] = claims["event"].mask(claims.index == 4) + 1
    with pytest.warns(rr.DataWarning, match=r"'status' is blank in row 4.*fillna"):
        warned = rr.EGFRR.from_formula("Recur(start, stop, status == 2, id) ~ 1", claims)
    told = rr.EGFRR.from_formula("Recur(start, stop, status.fillna(1) == 2, id) ~ 1", claims)
    assert_same_fit(warned.fit(), told.fit())


@pytest.mark.parametrize(
    "term",
    [
        "I(usage_rate - usage_rate.mean())",
        "I(usage_rate > np.median(usage_rate))",
        "I(usage_rate / usage_rate.max())",
        "C(pd.qcut(usage_rate, 3))",
        "strata(pd.cut(usage_rate, 2))",
        "offset(usage_rate.rank() / 99)",
        "offset(usage_rate.mean())",
        "np.arange(178)",
    ],
)
def test_a_term_that_depends_on_other_rows_fits_but_does_not_predict(claims, term):
    fit = rr.EGFRR.from_formula(f"Recur(start, stop, event, id) ~ {term}", claims).fit()
    with pytest.raises(rr.FormulaError, match=r"depends on other rows.*center\(\)"):
        fit.predict({"usage_rate": 1})


@pytest.mark.parametrize(
    "term",
    [
        "pd.cut(usage_rate, [0, 0.5, 9])",
        "np.where(usage_rate > 0.5, 'high', 'low')",
        "I(brand == 'A')",
        "I(brand.str.lower())",
        "center(usage_rate)",
        "strata(usage_rate > 0.5) + offset(0.3)",
        "bs(usage_rate, df=4) + C(brand, Treatment('B'))",
        "C(brand, Sum)",
    ],
)
def test_a_term_of_one_row_predicts_even_with_patsys_names_imported(claims, term):
    from patsy import Sum, Treatment, bs, center  # noqa: F401

    fit = rr.EGFRR.from_formula(f"Recur(start, stop, event, id) ~ {term}", claims).fit()
    assert_allclose(fit.predict(claims.iloc[[0]]), fit.predict().iloc[0])


def test_exp10_is_ten_to_the_power(claims):
    assert_allclose(egfrr("exp10(usage_rate)", claims).exog[:, 1], 10 ** claims["usage_rate"])


@pytest.mark.parametrize("contrast", ["Treatment(0)", "Sum"])
def test_hash_buckets_are_categories(cgd, contrast):
    cgd["bucket"] = [int(md5(name.encode()).hexdigest(), 16) % 3 for name in cgd["center"]]
    fit = egfrr(f"hashed(center, 3, {contrast})", cgd).fit()
    assert_same_fit(fit, egfrr(f"C(bucket, {contrast})", cgd).fit())
    assert_allclose(fit.predict(cgd.iloc[[0]]), fit.predict().iloc[0])


def test_knots_may_come_in_any_order_but_not_from_outside(cgd):
    from scipy.interpolate import BSpline

    basis = BSpline.design_matrix(cgd["age"], [1] * 4 + [10, 30] + [44] * 4, 3).toarray()
    assert_allclose(egfrr("bs(age, knots=[30, 10])", cgd).exog[:, 1:], basis[:, 1:], atol=1e-12)
    with pytest.raises(rr.FormulaError, match=r"knot 60 is outside .* from 1 to 44"):
        egfrr("bs(age, knots=[10, 60])", cgd)


def test_a_lag_crosses_units_and_says_so(claims):
    with pytest.warns(rr.DataWarning, match="another unit's"):
        egfrr("I(lag(usage_rate).fillna(0))", claims)


@pytest.mark.parametrize(
    "term", ["I(center(usage_rate) * center(usage_rate))", "center(brand.isin(['A', 'a\\\\b']))"]
)
def test_every_transform_remembers_the_fitted_rows(claims, term):
    fit = egfrr(term, claims).fit()
    assert_allclose(fit.predict(claims.iloc[[0]]), fit.predict().iloc[0])


@pytest.mark.parametrize("kind", ["uint16", "int16", "UInt16", "int16[pyarrow]"])
def test_small_integers_do_not_overflow_on_the_left_or_in_strata(cgd, kind):
    formula = (
        "Recur(start * 1440, stop * 1440, event, id * 2**50 + 1) ~ age + strata(steroids * 2**16)"
    )
    narrow = cgd.astype(dict.fromkeys(["start", "stop", "id", "steroids"], kind))
    found, expected = (rr.EGFRR.from_formula(formula, each).fit() for each in (narrow, cgd))
    assert_same_fit(found, expected)
    assert found.n_units == 128
