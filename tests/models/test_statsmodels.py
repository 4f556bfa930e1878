"""Models and results behave as statsmodels' do, without its traps."""

import pickle
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import LikelihoodModel
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.numdiff import approx_fprime

import recurreg as rr
from helpers import assert_same_fit, egfrr

NAMES = ["gamma", "usage_rate", "brand[T.B]", "brand[T.C]"]


@pytest.fixture
def fit(claims):
    return egfrr("usage_rate + brand", claims).fit()


def test_results_are_labelled(fit):
    for values in (fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int(), fit.cov_params()):
        assert list(values.index) == NAMES
    assert list(fit.cov_params().columns) == NAMES
    assert fit.model.endog_names == "Recur(start, stop, event, id)"


def test_counts_and_criteria(fit):
    assert (fit.nobs, fit.n_units, fit.n_events) == (178, 69, 118)
    assert (fit.df_model, fit.df_resid) == (4, 174)
    assert_allclose([fit.aic, fit.bic], -2 * fit.llf + np.array([8, 4 * np.log(118)]))


def test_inference_is_normal(fit):
    assert_allclose(fit.pvalues, 2 * stats.norm.sf(abs(fit.params / fit.bse)))
    assert_allclose(fit.conf_int(0.1)[1], fit.params + stats.norm.ppf(0.95) * fit.bse)
    assert_allclose(fit.hazard_ratios(0.1)[["lower", "upper"]], np.exp(fit.conf_int(0.1)))


def test_the_likelihood_interface(fit):
    model, params = fit.model, np.array([0.5, 1, 0.2, -0.1])
    assert isinstance(model, LikelihoodModel)
    assert_allclose(model.score(params), approx_fprime(params, model.loglike, centered=True))
    assert_allclose(model.hessian(params), approx_fprime(params, model.score, centered=True))
    assert_allclose(model.score_obs(params).sum(axis=0), model.score(params))
    assert_allclose(model.loglike(fit.params[::-1]), fit.llf)  # by name, when it has names


def test_statsmodels_own_optimiser_reaches_the_same_maximum(fit):
    generic = LikelihoodModel.fit(fit.model, np.zeros(4), method="newton", disp=False)
    assert_allclose(generic.params, fit.params, rtol=1e-7)


def test_t_test_and_wald_test(fit):
    contrast = np.array([1, -1, 0, 0])
    z = contrast @ fit.params / np.sqrt(contrast @ fit.cov_params() @ contrast)
    assert_allclose(fit.t_test("gamma = usage_rate").tvalue, z)
    assert_allclose(fit.wald_test("gamma = usage_rate", scalar=True).statistic, z**2)


def test_joint_tests_do_not_depend_on_units(claims):
    small = egfrr("usage_rate + I(usage_rate ** 2)", claims).fit()
    large = egfrr("km + I(km ** 2)", claims.assign(km=claims["usage_rate"] * 1e5)).fit()
    expected = small.global_tests().loc["Wald", "statistic"]
    assert_allclose(large.wald_test(np.eye(3)).statistic, expected)
    assert_allclose(large.f_test("gamma = 0, km = 0, I(km ** 2) = 0").fvalue, expected / 3)


def test_hypotheses_take_backticks_and_report_a_wrong_name(claims):
    fit = egfrr("`per day`", claims.rename(columns={"usage_rate": "per day"})).fit()
    z = (fit.params["per day"] - 1) / fit.bse["per day"]
    assert_allclose(fit.t_test("`per day` = 1").tvalue, z)
    assert_allclose(fit.wald_test("per day = 1").statistic, z**2)
    with pytest.raises(rr.RecurregError, match="The parameters are 'gamma', 'per day'"):
        fit.t_test("daily = 0")


def test_wald_test_terms(fit):
    brand = fit.params.iloc[2:]
    statistic = brand @ np.linalg.solve(fit.cov_params().iloc[2:, 2:], brand)
    table = fit.wald_test_terms().table
    assert list(table.index) == ["gamma", "usage_rate", "brand"]
    assert_allclose(table.loc["brand"], [statistic, stats.chi2.sf(statistic, 2), 2])
    assert list(fit.wald_test_terms(skip_single=True).table.index) == ["brand"]


def test_summary_col(fit, claims):
    table = summary_col([fit, egfrr("1", claims).fit()], stars=True).as_text()
    assert f"{fit.params['gamma']:.4f}***" in table
    assert "brand[T.C]" in table


def test_the_global_formula_engine_is_left_alone(claims):
    before = statsmodels.formula.options.formula_engine
    fit = egfrr("bs(usage_rate, df=3)", claims).fit()
    assert statsmodels.formula.options.formula_engine == before
    assert getattr(fit.model.data, "model_spec", None) is None


def test_a_fit_can_be_sent_to_another_process(claims):
    fit = egfrr("bs(usage_rate, df=3) + brand", claims).fit()
    copy = pickle.loads(pickle.dumps(fit))
    assert_same_fit(copy, fit)
    pd.testing.assert_series_equal(copy.predict(claims), fit.predict(claims))


def test_no_pickle_is_offered_as_a_file_format(fit, tmp_path):
    fit.save(tmp_path / "fit")
    assert (tmp_path / "fit").read_text().startswith('{"format":"recurreg fit"')
    with pytest.raises(NotImplementedError, match=r"recurreg\.load"):
        fit.load(tmp_path / "fit")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda rows: egfrr("1", rows, tie="efron"), "no option 'tie'. Did you mean 'ties'"),
        (lambda rows: egfrr("1", rows, ties="exact"), "Choose from 'breslow', 'efron'"),
        (lambda rows: egfrr("1", rows, missing="none"), "Choose from 'drop', 'raise'"),
        (lambda rows: egfrr("1", rows, late_entry=True), "'restart'"),
        (lambda rows: egfrr("1", rows, weights="wieght"), "no column 'wieght'"),
        (lambda rows: egfrr("1", rows, strata="brand"), r"write \+ strata\(column\)"),
        (lambda rows: egfrr("1", rows).fit(covtype="cluster"), "Did you mean 'cov_type'"),
        (lambda rows: egfrr("1", rows).fit(cov_kwds={}), r"\+ cluster\(column\)"),
        (lambda rows: egfrr("1", rows).fit(cov_type="HC0"), "'nonrobust', 'cluster'"),
        (lambda rows: egfrr("1", rows).fit(start_params=[0, 0]), "for each parameter: gamma"),
        (lambda rows: egfrr("1", rows).fit().summary(alpha=95), "between 0 and 1"),
    ],
)
def test_unknown_options_are_refused(claims, call, message):
    with pytest.raises(rr.RecurregError, match=message):
        call(claims)


class TestLikelihoodRatio:
    def test_nested_models(self, fit, claims):
        smaller = egfrr("usage_rate", claims.sample(frac=1, random_state=0)).fit()
        statistic = 2 * (fit.llf - smaller.llf)
        assert_allclose(fit.compare_lr_test(smaller), [statistic, stats.chi2.sf(statistic, 2), 2])

    @pytest.mark.parametrize(
        ("terms", "n_rows", "options", "message"),
        [
            ("usage_rate * brand", 178, {}, "fewer parameters"),
            ("usage_rate", 150, {}, "differ in their rows"),
            ("usage_rate", 178, {"ties": "efron"}, "differ in their rows"),
            ("strata(brand)", 178, {}, "differ in their rows"),
            ("np.log(usage_rate)", 178, {}, "not a special case"),
            ("usage_rate", 178, {"exponent": "log"}, "not a special case"),
        ],
    )
    def test_refusals(self, fit, claims, terms, n_rows, options, message):
        with pytest.raises(rr.RecurregError, match=message):
            fit.compare_lr_test(egfrr(terms, claims.iloc[:n_rows], **options).fit())


class TestSummary:
    def test_shows_counts_ratios_and_tests(self, fit):
        text = " ".join(fit.summary().as_text().split())
        ratios = fit.hazard_ratios().map("{:.4f}".format).agg(" ".join, axis=1)
        ratio_test = f"Likelihood ratio {2 * (fit.llf - fit.llnull):.3f} 4 <0.001"
        for part in ("Units: 69", "Events: 118", ratio_test, "Wald", "Score"):
            assert part in text
        assert f"rho = exp(gamma) {ratios['gamma']}" in text
        assert f"usage_rate {ratios['usage_rate']}" in text

    def test_takes_statsmodels_labels(self, fit):
        text = fit.summary("claims", ["repair", "usage", "B", "C"], "Fleet 7").as_text()
        assert text.split()[:2] == ["Fleet", "7"]
        assert "claims" in text
        assert text.count("\nusage ") == 2

    def test_a_small_effect_is_not_shown_as_none(self, claims):
        assert " 1+1.4e-06 " in egfrr("I(usage_rate * 1e6)", claims).fit().summary().as_text()

    def test_names_from_the_data_stay_text(self, claims):
        claims["brand"] = claims["brand"].replace({"C": "R&D <b>50%_$</b>"})
        summary, cells = egfrr("brand", claims).fit().summary(), []
        parser = HTMLParser()
        parser.handle_data = lambda text: cells.append(text.strip())
        parser.feed(summary._repr_html_())
        assert "brand[T.R&D <b>50%_$</b>]" in cells
        latex = summary.as_latex()
        assert r"R\&D \textless{}b\textgreater{}50\%\_\textdollar{}\textless{}/b" in latex
        assert latex.count(r"\begin{tabular}") == len(summary.tables)


def test_parts_of_the_covariance(claims):
    fit = egfrr("usage_rate + brand", claims).fit()
    whole, rows = fit.cov_params(), np.array([[1, 0, 0, 0], [0, 0, 1, -1.0]])
    assert fit.cov_params(column=1) == fit.cov_params(column="usage_rate") == whole.iloc[1, 1]
    for column in ([2, 0], ["brand[T.B]", "gamma"]):
        assert fit.cov_params(column=column).equals(whole.iloc[[2, 0], [2, 0]])
    assert_allclose(fit.cov_params(r_matrix=rows), rows @ whole.to_numpy() @ rows.T)
    assert_allclose(fit.cov_params(rows, other=np.eye(4)), rows @ whole.to_numpy())
    assert fit.cov_params(scale=2).equals(2 * whole)
    with pytest.raises(rr.RecurregError, match="Did you mean 'gamma'"):
        fit.cov_params(column="gama")
