"""Each sentence on an effect is checked against the coefficients, combined by hand."""

import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import RESPONSE, quietly
from recurreg.core.results import record_of


def fitted(terms, rows):
    return quietly(rr.AndersenGill.from_formula(f"{RESPONSE} ~ {terms}", rows).fit, "cluster")


def said(fit, opening):
    """Find the sentence that has some words, and read its ratio and interval."""
    (sentence,) = [each for each in fit._meaning() if opening in each]
    found = re.search(r"(?:have|by) ([\d.]+) .*interval: ([\d.]+) to ([\d.]+)\)", sentence)
    return sentence, [float(each) for each in found.groups()]


def by_hand(fit, weights):
    row = np.array([weights.get(name, 0) for name in fit.params.index])
    test = fit.t_test(row)
    return np.exp([test.effect.item(), *test.conf_int()[0]])


@pytest.mark.parametrize("term", ["treat", "C(treat, Sum)", "C(treat, Helmert)"])
def test_a_level_is_compared_with_a_named_one_under_any_contrasts(term, cgd):
    sentence, numbers = said(fitted(term, cgd), "treat")
    assert sentence.startswith("Units whose treat is rIFN-g have")
    assert "of those whose treat is placebo" in sentence
    assert_allclose(numbers, fitted("treat", cgd).hazard_ratios().iloc[0], rtol=5e-3)


def test_a_thin_reference_gives_way_and_a_pool_names_its_members(claims):
    number = claims.groupby("id").ngroup()
    claims["make"] = np.select([number < 3, number < 6, number < 25], [*"ABC"], "D")
    fit = fitted("make", claims)
    sentence, numbers = said(fit, "Units whose make is C")
    assert "those whose make is D" in sentence
    assert_allclose(numbers, by_hand(fit, {"make[T.C]": 1, "make[T.D]": -1}), rtol=5e-3)
    assert said(fitted("pool(make, 15)", claims), "Units whose make is A or B")


@pytest.mark.parametrize(
    ("term", "words", "step"),
    [
        ("age", "An increase of 10 in age", 10),
        ("center(age)", "An increase of 10 in age", 10),
        ("I(age / 100)", "An increase of 10 in age", 0.1),
        ("np.log(weight)", "Twice the weight", np.log(2)),
        ("np.log10(weight)", "Twice the weight", np.log10(2)),
        ("np.log(year)", "An increase of 10% in year", np.log(1.1)),
        ("I(age > 20)", "age is 21 to 44 have", 1),
        ("I(age - age.mean())", "An increase of 10 in I(age", 10),
    ],
)
def test_the_step_suits_the_covariate(term, words, step, cgd):
    fit = fitted(term, cgd.assign(year=cgd["age"] + 100))
    assert_allclose(said(fit, words)[1], by_hand(fit, {fit.params.index[0]: step}), rtol=5e-3)


def test_an_offset_is_part_of_the_effect(cgd):
    plain, offset = (
        said(fitted(f"np.log(weight){more}", cgd), "Twice")[1]
        for more in ["", " + offset(np.log(weight))"]
    )
    assert_allclose(plain, offset, rtol=5e-3)


def test_an_interaction_is_given_at_values_of_the_other_covariate(cgd):
    fit = fitted("treat * age", cgd)
    level, _, product = fit.params.index
    for words, weights in {
        "age is 22, units whose treat is rIFN-g": {level: 1, product: 22},
        "treat is placebo, an increase of 10 in age": {"age": 10},
        "treat is rIFN-g, an increase of 10 in age": {"age": 10, product: 10},
    }.items():
        assert_allclose(said(fit, words)[1], by_hand(fit, weights), rtol=5e-3)
    assert f"do not show that it does (p = {fit.pvalues[product]:.3f})" in fit._meaning()[0]


def test_a_curve_is_read_at_points_and_tested_as_a_whole(cgd):
    fit = fitted("age + I(age**2)", cgd)
    sentence, numbers = said(fit, "Units whose age is 27")
    assert "those whose age is 12" in sentence
    weights = dict(zip(fit.params.index, [27 - 12, 27**2 - 12**2], strict=True))
    assert_allclose(numbers, by_hand(fit, weights), rtol=5e-3)
    assert f"(p = {fit.wald_test(np.eye(2), scalar=True).pvalue:.3f})" in fit._meaning()[0]
    # The same curve in another basis gets the same words.
    assert fitted("bs(age, df=2, degree=2)", cgd)._meaning() == fit._meaning()


def test_strata_get_no_ratio(cgd):
    assert "units whose treat is rIFN-g have" not in " ".join(
        fitted("age:treat + strata(treat)", cgd)._meaning()
    )


def test_a_fit_without_its_rows_still_names_both_levels(cgd, tmp_path):
    fit = rr.EGFRR.from_formula(f"{RESPONSE} ~ treat + np.log(weight)", cgd).fit("cluster")
    fit.save(tmp_path / "fit.json")
    assert rr.load(tmp_path / "fit.json")._meaning() == [
        each.partition(" Treat this")[0] for each in fit._meaning()[-2:]
    ]


def test_a_fit_that_another_process_pickled_can_code_new_rows(cgd):
    fit = pickle.loads(pickle.dumps(fitted("treat", cgd)))
    for term in record_of(fit).info.design.formula.terms:
        term._hash += 1  # each process hashes text in its own way
    assert said(fit, "those whose treat is placebo")
