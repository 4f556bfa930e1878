"""Models built from arrays rather than from a formula."""

import numpy as np
import patsy
import polars as pl
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import assert_same_fit, egfrr

ROLES = ["start", "stop", "event", "id"]


@pytest.fixture
def endog(cgd):
    return rr.Recur(*(cgd[name].to_numpy() for name in ROLES))


@pytest.mark.parametrize(
    ("convert", "names"),
    [
        (np.asarray, ["x1", "x2"]),
        (lambda frame: frame.to_numpy().tolist(), ["x1", "x2"]),
        (lambda frame: frame, ["age", "height"]),
        (pl.from_pandas, ["age", "height"]),
    ],
)
def test_exog(cgd, endog, convert, names):
    exog = convert(cgd[["age", "height"]])
    fit, expected = rr.EGFRR(endog, exog).fit(), egfrr("age + height", cgd).fit()
    assert_same_fit(fit, expected)
    assert list(fit.params.index) == ["gamma", *names]
    assert_allclose(fit.predict(exog), expected.predict(cgd))


def test_one_column_or_none(cgd, endog):
    assert_same_fit(rr.EGFRR(endog, cgd["age"]).fit(), egfrr("age", cgd).fit())
    assert_same_fit(rr.EGFRR(endog).fit(), egfrr("1", cgd).fit())


def test_endog_as_a_table_or_matrix(cgd):
    for endog in (cgd[ROLES], cgd[ROLES[::-1]], cgd[ROLES].to_numpy()):
        assert_same_fit(rr.EGFRR(endog, cgd["age"]).fit(), egfrr("age", cgd).fit())


@pytest.mark.parametrize("return_type", ["matrix", "dataframe"])
def test_a_patsy_matrix(cgd, endog, return_type):
    exog = patsy.dmatrix("hos_cat + age", cgd, return_type=return_type)
    fit, expected = rr.EGFRR(endog, exog).fit(), egfrr("hos_cat + age", cgd).fit()
    assert_same_fit(fit, expected)
    assert list(fit.params.index) == list(expected.params.index)
    assert_allclose(fit.wald_test_terms().table, expected.wald_test_terms().table)
    assert_allclose(fit.predict(exog), expected.predict(cgd))


def test_strata_offset_and_cluster(cgd, endog):
    extras = {"strata": cgd["sex"], "offset": cgd["height"] / 99, "cluster": cgd["center"]}
    fit = rr.EGFRR(endog, cgd[["age"]], **extras).fit()
    expected = egfrr("age + strata(sex) + offset(height / 99) + cluster(center)", cgd).fit()
    assert_same_fit(fit, expected)
    assert_allclose(
        fit.predict_survival_function(cgd.assign(**extras), [50]),
        expected.predict_survival_function(cgd, [50]),
    )


def test_a_blank_is_reported_although_statsmodels_would_not_look(cgd, endog):
    exog = cgd[["age"]].to_numpy(float, copy=True)
    exog[5] = np.nan
    with pytest.warns(rr.DataWarning, match="'x1'.*row 5"):
        assert np.isfinite(rr.EGFRR(endog, exog).fit().params).all()


def test_masked_values_are_blanks(cgd, endog):
    with pytest.warns(rr.DataWarning, match="'x1'"):
        model = rr.EGFRR(endog, np.ma.masked_greater(cgd["age"].to_numpy(), 30))
    assert model.nobs == (cgd["age"] <= 30).sum()


def test_labels_are_ignored_when_the_intervals_have_none(cgd):
    rows = cgd.sample(frac=1, random_state=0)
    fit = rr.EGFRR(rows[ROLES].to_numpy(), rows[["age"]], weights=rows["height"]).fit()
    assert_same_fit(fit, egfrr("age", cgd, weights="height").fit())


def test_refusals(cgd, endog):
    with pytest.raises(rr.DataError, match="exog has 202 rows and endog has 203"):
        rr.EGFRR(endog, cgd[["age"]].iloc[1:])
    with pytest.raises(rr.DataError, match="'treat' is 'rIFN-g' in row 0"):
        rr.EGFRR(endog, cgd[["treat"]])
    with pytest.raises(rr.DataError, match="endog must be Recur"):
        rr.EGFRR(cgd["stop"], cgd[["age"]])
    with pytest.raises(rr.DataError, match="another index"):
        rr.EGFRR(rr.Recur(*(cgd[name] for name in ROLES)), cgd[["age"]].sort_values("age"))
