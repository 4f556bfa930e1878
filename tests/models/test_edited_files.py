"""Loading does no more work than a file spells out, and keeps the meaning of an old one."""

import json
import os
import stat

import numpy as np
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
import saved_fits
from helpers import RESPONSE, egfrr, quietly
from recurreg.core.storage.codec import Codec
from recurreg.seeded_runs import SeededRuns

encode = Codec({}).encode


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.json"


def edit(path, keys, value):
    """Put some JSON at the end of a trail of `keys`."""
    owner = document = json.loads(path.read_text())
    for key in keys:
        is_mapping = owner.get("type") == "mapping"
        holder, place = (owner["values"], owner["keys"].index(key)) if is_mapping else (owner, key)
        owner = holder[place]
    holder[place] = value
    path.write_text(json.dumps(document))


def array(shape, items=()):
    return {"type": "array", "dtype": "float64", "shape": shape, "items": list(items)}


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (["rows", "bootstrap"], [10**9, 1], "limit of 1,000,000"),
        (["state", "last_number"], 10**10, "more event numbers"),
        (["state", "names"], array([10**12, 0]), "larger than the file"),
        (["state", "params"], array([-1], [1]), "does not have its shape"),
        (["state", "names"], {"type": "series", "index": [], "values": 1}, "list its values"),
        (["state", "names"], {"type": "time", "text": "2020", "zone": "../x"}, "zone"),
        (["state", "names"], {"type": "time", "text": "2020T00Z", "zone": "Europe"}, "damaged"),
        (["design", "constants"], encode({"np": 1}), "name of a library"),
        (["design", "constants"], encode({"k": slice(1, 2)}), "not plain data"),
        (["design", "levels"], encode({"brand": []}), "fewer than two levels"),
        (["design", "columns"], [str(each) for each in range(999)], "more columns"),
        (["formula"], f"{RESPONSE} ~ poly(usage_rate, 40) + brand", "more columns"),
    ],
)
def test_claims_beyond_the_file_are_refused(claims, path, keys, value, message):
    model = egfrr("usage_rate + brand", claims, exponent="free")
    model.fit("bootstrap", n_boot=3, seed=0, progress=False).save(path, rows=True)
    edit(path, keys, value)
    with pytest.raises(rr.DataError, match=message):
        rr.load(path)


@pytest.mark.parametrize(
    ("term", "entry", "value", "message"),
    [
        ("center(usage_rate)", "center", np.ones((9, 1)), "table of one column"),
        ("cr(usage_rate, df=3)", "knots", np.arange(5000.0), "limit of 1,000"),
        ("cr(usage_rate, df=3)", "constraints", np.ones((1, 5000)), "limit of 1,000"),
    ],
)
def test_what_a_transform_learnt_is_limited_too(claims, path, term, entry, value, message):
    egfrr(term, claims).fit().save(path)
    edit(path, ["design", "transforms", term, entry], encode(value))
    with pytest.raises(rr.FormulaError, match=message):
        rr.load(path).predict(claims)


@pytest.mark.parametrize("name", ["andersen_gill", "virtual_age_weibull", "competing_risks"])
def test_a_bootstrap_is_read_and_not_run_again(name, path, monkeypatch):
    model = saved_fits.fitted(name).model
    (fit := quietly(model.fit, "bootstrap", n_boot=4, seed=0, progress=False)).save(path, rows=True)
    with monkeypatch.context() as patch:
        patch.delattr(SeededRuns, "run")
        loaded = rr.load(path)
        assert_allclose(loaded.cov_params(), fit.cov_params(), rtol=1e-9)
        assert_allclose(loaded.conf_int(), fit.conf_int(), rtol=1e-9)
    assert str(quietly(loaded.summary)) == str(fit.summary())


def test_lost_resamples_stay_in_the_summary(claims, path):
    claims["rare"] = claims["id"] == claims.loc[claims["event"] == 1, "id"].iloc[0]
    with pytest.warns(rr.DataWarning, match="bootstrap omits"):
        fit = egfrr("rare", claims).fit("bootstrap", n_boot=9, seed=0, progress=False)
    fit.save(path, rows=True)
    assert str(rr.load(path).summary()) == str(fit.summary())


@pytest.mark.parametrize("rows", [False, True])
@pytest.mark.parametrize(
    ("term", "meant", "message"),
    [
        ("exp10(usage_rate)", "I(usage_rate ** 10)", r"gave x \*\* 10"),
        ("hashed(id, 5)", "I(hashed(id, 5) + 0)", "was a number"),
    ],
)
def test_version_1_keeps_the_meaning_of_its_functions(claims, path, rows, term, meant, message):
    (fit := egfrr(meant, claims).fit()).save(path, rows=rows)
    path.write_text(path.read_text().replace(meant, term))
    edit(path, ["version"], 1)
    for _ in ["as version 1", "after it is saved again"]:
        with pytest.warns(rr.DataWarning, match=message):
            loaded = rr.load(path, trusted="hashed" in term)
        assert_allclose(loaded.predict(claims), fit.predict(claims), rtol=1e-9)
        loaded.save(path, rows=rows)


def test_the_usual_function_does_not_silently_replace_the_callers(claims, path):
    def scale(x):
        return x / 2

    (fit := rr.EGFRR.from_formula(f"{RESPONSE} ~ scale(usage_rate)", claims).fit()).save(path)
    with pytest.warns(rr.DataWarning, match=r"own scale\(\)"):
        rr.load(path)
    assert_allclose(rr.load(path, trusted=True).predict(claims), fit.predict(claims))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("name", ["pipe.csv", "link.csv"])
def test_a_pipe_is_never_replaced(claims, tmp_path, name):
    os.mkfifo(tmp_path / "pipe.csv")
    (tmp_path / "link.csv").symlink_to("pipe.csv")
    fit = egfrr("1", claims).fit()
    for write in (fit.save, quietly(fit.forecast, 9, n_sim=2).export):
        with pytest.raises(rr.RecurregError, match="a device, a pipe"):
            write(tmp_path / name)
    assert stat.S_ISFIFO((tmp_path / name).stat().st_mode)
    assert len([*tmp_path.iterdir()]) == 2
