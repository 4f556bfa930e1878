"""A new release of a dependency may drop what it does not document. That must not stop a fit.

The tests for numba are in simulation/test_compiled.py.
"""

import sys
from pathlib import Path

import numpy as np
import patsy
import pytest
from formulaic.transforms import TRANSFORMS
from numpy.testing import assert_allclose
from statsmodels.base import wrapper

import recurreg as rr
from helpers import egfrr
from recurreg.core.hypotheses import read_hypotheses

HYPOTHESES = [
    "treat[T.rIFN-g] = -1",
    "gamma = 2 * `per day` - 0.5, np.log(age) + age / 4 = 1e-2",
    "per day = age = 0",
    "-age",
    " (age + 01) * -2=-(3 - gamma)/.5,\n(gamma = +1, age)",
    {0: 1, 2: -2.5},
    ["age = 1", "treat[T.rIFN-g]:age"],
    {"age": 1, "per day": 2},
    np.eye(6)[1:3],
    [0, 1, 0, 0, 0, 1],
    (np.eye(6)[:2], [1, 2]),
    (np.eye(6)[:2], [[1], [2]]),
]
WRONG = [
    *["", "wage = 0", "age2 = 0", "age * gamma = 0", "1 / age", "age ** 2", "age = age", "1 = 1"],
    *["age =", "age == 1", "age gamma", "age(1)", "age / 0", "age = 1e999", "(age = 1) + 1"],
    *[[], {}, {6: 0}, None, np.eye(2), np.zeros(6), (np.eye(6), [1, 2])],
]


@pytest.fixture(scope="module")
def fit():
    rows = rr.datasets.load("cgd").rename(columns={"weight": "per day"})
    return egfrr("treat * age + np.log(age) + `per day`", rows).fit()


@pytest.mark.parametrize("hypothesis", HYPOTHESES, ids=str)
def test_hypotheses_are_read_as_patsy_reads_them(fit, hypothesis):
    names = fit.model.exog_names
    plain = hypothesis.replace("`", "") if isinstance(hypothesis, str) else hypothesis
    expected = patsy.DesignInfo(names).linear_constraint(plain)
    for given in hypothesis, expected:
        matrix, values = read_hypotheses(given, names)
        assert_allclose(matrix, expected.coefs)
        assert_allclose(values, expected.constants)


@pytest.mark.parametrize("wrong", WRONG, ids=str)
def test_a_wrong_hypothesis_is_refused(fit, wrong):
    with pytest.raises(rr.RecurregError, match="Cannot read the hypothesis"):
        fit.t_test(wrong)


def test_fits_are_tested_when_the_formula_manager_of_statsmodels_has_moved(cgd, monkeypatch):
    monkeypatch.setitem(sys.modules, "statsmodels.formula._manager", None)
    fit = egfrr("age", cgd).fit()
    z = (fit.params["age"] + 1) / fit.bse["age"]
    assert "age" in str(fit.summary())
    assert_allclose(fit.t_test("age = -1").tvalue, z)
    assert_allclose(fit.wald_test("age = -1", scalar=True).statistic, z**2)


def test_the_wrapper_of_statsmodels_may_keep_its_results_anywhere(cgd, monkeypatch):
    monkeypatch.setattr(wrapper.ResultsWrapper, "__init__", lambda self, results: None)
    assert list(egfrr("age", cgd).fit().conf_int().index) == ["gamma", "age"]


def test_transforms_remember_their_rows_without_the_mark_of_formulaic(cgd, monkeypatch):
    expected = egfrr("center(age)", cgd).fit().predict(cgd[:3])
    monkeypatch.delattr(TRANSFORMS["center"], "__is_stateful_transform__")
    assert_allclose(egfrr("center(age)", cgd).fit().predict(cgd[:3]), expected)


def test_no_private_module_is_imported():
    private = set()
    for path in Path(rr.__file__).parent.rglob("*.py"):
        lines = path.read_text(encoding="utf-8").splitlines()
        for line in (x.strip() for x in lines if x.lstrip().startswith(("from ", "import "))):
            if "._" in (module := line.split()[1]) and not module.startswith("recurreg"):
                private.add((path.name, module))
    assert private == set()
