"""Coefficients that change with age: ``tt()`` in a formula."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import recurreg as rr
from helpers import RESPONSE, assert_same_fit, quietly, reference, reloaded

R = reference("extensions").groupby(["case", "name"])["value"]
MODELS = {"andersen-gill": rr.AndersenGill, "pwp gap": rr.PWP, "egfrr": rr.EGFRR}
TERMS = {
    "binary": "treat + age + tt(treat, np.log)",
    "continuous": "treat + height + tt(height, log)",
    "several": "treat + weight + tt(treat, np.sqrt) + tt(weight, lambda t: t > 100) + strata(sex)",
}
PATIENTS = {"treat": ["rIFN-g", "placebo"], "height": [120, 170]}


def andersen_gill(terms, rows, **options):
    return rr.AndersenGill.from_formula(f"{RESPONSE} ~ {terms}", rows, **options)


@pytest.fixture
def fit(cgd):
    return andersen_gill(TERMS["continuous"], cgd).fit()


@pytest.fixture
def split(cgd):
    """The rows cut at every event, on which a product with the time is an ordinary covariate."""
    cuts = np.unique(cgd["stop"][cgd["event"] == 1])
    ends = [[*cuts[(x.start < cuts) & (cuts < x.stop)], x.stop] for x in cgd.itertuples()]
    rows = cgd.assign(end=ends).explode("end").astype({"end": float}).reset_index(names="row")
    begin = rows.groupby("row")["end"].shift().fillna(rows["start"])
    event = rows["event"] * (rows["end"] == rows["stop"])
    rows["product"] = rows["height"] * np.log(rows["end"])
    return rows.assign(start=begin, stop=rows["end"], event=event)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("terms", TERMS)
def test_against_r(cgd, terms, name, ties):
    options = {"ties": ties, "weights": 1 + cgd["id"] % 3 / 2}
    model = MODELS[name].from_formula(f"{RESPONSE} ~ {TERMS[terms]}", cgd, **options)
    fit, clustered = model.fit(), model.fit("cluster")
    found = {"params": fit.params, "bse": fit.bse, "llf": fit.llf, "clustered": clustered.bse}
    for quantity, values in found.items():
        wanted = R.get_group((f"tt {terms} {name} {ties}", quantity))
        assert_allclose(np.ravel(values), wanted, rtol=1e-7, err_msg=quantity)


def test_curves_against_r(fit):
    times, hazard = [50, 200, 350], R.get_group(("tt curve", "hazard")).to_numpy()
    assert_allclose(fit.predict_cumulative_hazard(PATIENTS, times)[0], hazard, rtol=1e-7)
    curve = fit.gap_distribution(times, at={"treat": "rIFN-g", "height": 120})
    assert_allclose(curve["estimate"], -np.expm1(-hazard), rtol=1e-7)
    assert_allclose(curve["se"], R.get_group(("tt curve", "se")) * np.exp(-hazard), rtol=1e-7)
    onward = fit.predict_survival_function(PATIENTS, [150, 300], age=[50, 0])[0]
    assert_allclose(onward, np.exp(hazard[0] - hazard[1:]), rtol=1e-7)
    mtbf = fit.mtbf(times, at={"treat": "rIFN-g", "height": 120}, cumulative=True)
    assert_allclose(mtbf["estimate"], times / hazard, rtol=1e-7)


def test_residuals_tests_and_the_bootstrap_are_those_of_split_rows(cgd, split):
    models = [
        andersen_gill(TERMS["continuous"], cgd, ties="efron"),
        andersen_gill("treat + height + product", split, ties="efron"),
    ]
    ours, theirs = (each.fit() for each in models)
    for kind in ["martingale", "dfbeta", "schoenfeld", "scaled_schoenfeld"]:
        found = (each.residuals(kind, by_unit="sch" not in kind) for each in (ours, theirs))
        assert_allclose(*(np.sort(each, axis=0) for each in found), atol=1e-7)
    assert_allclose(ours.global_tests(), theirs.global_tests(), rtol=1e-7)
    curves = [each.baseline_cumulative_hazard([100, 300]) for each in (ours, theirs)]
    assert_allclose(*curves, rtol=1e-6)
    assert_same_fit(*(x.fit("bootstrap", n_boot=5, seed=0, progress=False) for x in models), 1e-6)


def test_a_fixed_effect_is_nested_in_a_changing_one(cgd, fit):
    fixed = andersen_gill("treat + height", cgd).fit()
    assert fit.compare_lr_test(fixed)[0] == pytest.approx(2 * (fit.llf - fixed.llf))
    with pytest.raises(rr.RecurregError, match="not a special case"):
        fit.compare_lr_test(andersen_gill("height + tt(height, np.sqrt)", cgd).fit())
    with pytest.raises(rr.RecurregError, match="not a special case"):
        andersen_gill("treat + age + tt(height, np.log)", cgd).fit().compare_lr_test(fixed)


@pytest.mark.parametrize("rows", [False, True])
def test_saving_needs_no_trust(cgd, rows, tmp_path):
    cut = 100  # noqa: F841
    formula = f"{RESPONSE} ~ treat + tt(treat, lambda t: t > cut) + tt(center(height), np.log)"
    fit = rr.EGFRR.from_formula(formula, cgd).fit()
    loaded = reloaded(fit, tmp_path, rows)
    for ask in (
        lambda x: x.predict_survival_function(PATIENTS, [50, 200]),
        lambda x: x.mean_residual_life([0, 120], limit=300),
    ):
        assert_frame_equal(ask(loaded), ask(fit))


def test_a_function_of_ones_own_needs_trust_to_load(cgd, tmp_path):
    def bend(t):
        return np.minimum(t, 90)

    fit = rr.AndersenGill.from_formula(f"{RESPONSE} ~ treat + tt(treat, bend)", cgd).fit()
    with pytest.raises(rr.RecurregError, match="trusted=True"):
        reloaded(fit, tmp_path)
    loaded = rr.load(tmp_path / "fit.json", trusted=True)
    assert_allclose(*(x.predict_cumulative_hazard(PATIENTS, 200) for x in (fit, loaded)))


def test_ones_own_tt_keeps_its_meaning(cgd):
    def tt(x, power):
        return x**power

    fit = rr.AndersenGill.from_formula(f"{RESPONSE} ~ tt(age, 2)", cgd).fit()
    assert_same_fit(fit, andersen_gill("I(age ** 2)", cgd).fit())


def test_what_needs_a_fixed_risk_is_refused_by_name(cgd, fit):
    for ask in (
        partial(fit.forecast, 30),
        partial(fit.backtest, 30, cutoff=200),
        fit.predict,
        partial(fit.model.predict, fit.params),
        fit.concordance,
        fit.compare_cox,
        fit.proportional_hazards_test,
        fit.plot_proportional_hazards,
        andersen_gill(TERMS["continuous"], cgd, frailty="gamma").fit,
    ):
        with pytest.raises(rr.RecurregError, match=r"not available with tt\(height, log\)"):
            ask()
    for model in (rr.VirtualAge, rr.AdditiveCompetingRisks, rr.MCF):
        with pytest.raises(rr.FormulaError, match=r"tt\(\) works in"):
            model.from_formula(f"{RESPONSE} ~ tt(treat, np.log)", cgd)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("tt(age)", "takes a covariate and a function"),
        ("tt(age, 3)", "takes a covariate and a function"),
        ("I(2 * tt(age, np.log))", "a term of its own"),
        ("tt(age, np.log):tt(height, np.log)", "only one"),
        ("tt(age, lambda t: t * height)", "move it into the first argument"),
        ("tt(age, lambda t: 1)", "one number for each age"),
        ("tt(age, lambda t: np.log(t - 4))", "not finite at the age 4"),
        ("age + tt(age, lambda t: t > 0)", "collinear"),
    ],
)
def test_mistakes(cgd, terms, message):
    with pytest.raises(rr.RecurregError, match=message):
        andersen_gill(terms, cgd)


def test_the_report_reads_both_coefficients_together(cgd, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **options: None)
    page = quietly(andersen_gill(TERMS["binary"], pd.DataFrame(cgd)).fit().report)
    assert "is not shown to change with the time in service" in page
    assert "the two must be read together" in page
