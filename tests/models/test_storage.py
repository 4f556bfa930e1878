import json
import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import recurreg as rr
import saved_fits
from helpers import egfrr, quietly
from recurreg.models import MODELS
from saved_fits import CARS, answers


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.json"


@pytest.fixture
def saved(claims, path):
    egfrr("usage_rate", claims).fit().save(path)
    return json.loads(path.read_text())


@pytest.mark.parametrize("name", saved_fits.CASES)
def test_a_loaded_fit_is_the_same(name, path):
    fit = saved_fits.fitted(name)
    for rows in (False, True):
        fit.save(path, rows=rows)
        loaded = rr.load(path)
        loaded.save(path, rows=rows)
        for each in (loaded, rr.load(path)):
            assert str(each.summary()) == str(fit.summary())
            assert_allclose(quietly(answers, each), quietly(answers, fit), rtol=1e-12)
        if name != "competing_risks":
            one, other = (quietly(x.forecast, 90, CARS, seed=1, n_sim=50) for x in (loaded, fit))
            assert_frame_equal(one.by_time, other.by_time)


@pytest.mark.parametrize("old", sorted(saved_fits.FOLDER.glob("v*/*.json")), ids=lambda x: x.stem)
def test_files_of_every_release_still_open(old):
    fit, expected = rr.load(old), json.loads(old.with_suffix(".expected").read_text())
    assert_allclose(quietly(answers, fit, old.stem), expected["answers"], rtol=1e-6)
    assert "with_rows" in old.stem or str(fit.summary()) == expected["summary"]


def test_every_model_has_such_a_file():
    models = {json.loads(x.read_text())["model"] for x in saved_fits.FOLDER.glob("v*/*.json")}
    assert models == {each.saved_as for each in MODELS}


def test_rows_are_saved_only_when_asked(claims, path):
    claims["id"], claims["owner"] = "VIN" + claims["id"].astype(str), "private"
    fit = egfrr("usage_rate", claims, frailty="gamma").fit()
    fit.save(path)
    assert "VIN" not in path.read_text()
    for needs_rows in (lambda x: x.residuals(), lambda x: x.forecast(9), lambda x: x.report()):
        with pytest.raises(rr.RecurregError, match="rows=True"):
            needs_rows(rr.load(path))
    fit.save(path, rows=True)
    assert "private" not in path.read_text()
    assert_array_equal(rr.load(path).residuals(), fit.residuals())


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.assign(brand=pd.Categorical(x["brand"], sorted(set(x["brand"]))[::-1])),
        lambda x: x.assign(brand=x["brand"] == "A"),
        lambda x: x.assign(brand=pd.cut(x["id"], 3)),
        lambda x: x.assign(brand=pd.to_datetime(x["id"] % 3, unit="D", utc=True)),
        lambda x: x.assign(brand=x["id"] % 3).convert_dtypes(),
    ],
)
@pytest.mark.parametrize("rows", [False, True])
def test_levels_of_any_type(claims, path, change, rows):
    data = change(claims)
    fit = egfrr("usage_rate + C(brand)", data, exponent=np.log).fit()
    fit.save(path, rows=rows)
    assert_allclose(rr.load(path).predict(data), fit.predict(data), rtol=1e-12)


def test_a_fit_from_arrays(claims, path):
    endog = rr.Recur(*(claims[each] for each in ["start", "stop", "event", "id"]))
    (fit := rr.EGFRR(endog, claims[["usage_rate"]]).fit()).save(path)
    assert_array_equal(rr.load(path).predict([[1.0]]), fit.predict([[1.0]]))


def test_a_failed_save_leaves_the_old_file(claims, saved, path, monkeypatch):
    def no_space(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", no_space)
    with pytest.raises(OSError, match="No space"):
        egfrr("brand", claims).fit().save(path)
    assert (json.loads(path.read_text()), [*path.parent.iterdir()]) == (saved, [path])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda saved: json.dumps(saved)[:-900], "cut short"),
        (lambda saved: "[1]", "not a fit that recurreg saved"),
        (lambda saved: json.dumps({**saved, "version": 99}), "version 99.*Upgrade"),
        (lambda saved: json.dumps({**saved, "state": None}), "is damaged"),
        (lambda saved: json.dumps({**saved, "state": {"type": "print"}}), "is damaged"),
    ],
)
def test_files_that_cannot_be_read(saved, path, change, message):
    path.write_text(change(saved))
    with pytest.raises(rr.DataError, match=message):
        rr.load(path)


@pytest.mark.parametrize(
    "term",
    [
        "I(print('ran'))",
        "{print('ran')}",
        "offset(print('ran'))",
        "strata(print('ran'))",
        "np.load('ran')",
        "I(usage_rate.apply(print))",
        "I(usage_rate.__class__)",
        "C(usage_rate, levels=[print(x) for x in [1]])",
        "I(lambda: 1)",
    ],
)
def test_a_formula_in_a_file_runs_no_code(saved, path, capsys, term):
    path.write_text(json.dumps({**saved, "formula": f"{saved['formula']} + {term}"}))
    with pytest.raises(rr.FormulaError, match="trusted=True"):
        rr.load(path)
    assert capsys.readouterr().out == ""


def test_a_trusted_formula_may_use_the_callers_functions(claims, path):
    def halved(x):
        return x / 2

    fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ halved(usage_rate)", claims).fit()
    fit.save(path)
    with pytest.raises(rr.FormulaError, match="halved"):
        rr.load(path)
    assert_array_equal(rr.load(path, trusted=True).predict(CARS), fit.predict(CARS))


def test_a_kernels_bands_are_kept_to_within_the_sketch(path):
    (fit := saved_fits.fitted("virtual_age_kernel")).save(path)
    found, expected = (
        quietly(x.baseline_hazard, [100, 200], centered=True) for x in (rr.load(path), fit)
    )
    assert_allclose(found, expected, rtol=0.02)
