"""Text in a data frame that is not the plain label that it seems to be."""

import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import egfrr


@pytest.fixture
def loaded(claims):
    return claims.assign(load=claims["id"] % 5 * 10 + 10)


@pytest.mark.parametrize(("style", "scale"), [("{}%", 100), ("{} km", 1), ("${}.00", 1)])
def test_amounts_are_fitted_as_numbers(loaded, style, scale):
    written = loaded.assign(load=loaded["load"].map(style.format))
    with pytest.warns(rr.DataWarning, match=r"read as the number.*C\(load\)"):
        fit = egfrr("load", written).fit()
    expected = egfrr("load", loaded).fit()
    assert_allclose(fit.params["load"], scale * expected.params["load"], rtol=1e-6)
    assert_allclose(fit.predict(written), expected.predict(loaded), rtol=1e-6)


def test_amounts_as_categories_are_found_by_their_numbers(loaded):
    written = loaded.assign(load=loaded["load"].map("{} km".format))
    fit = egfrr("C(load)", written).fit()
    assert "C(load)[T.20 km]" in fit.params
    assert_allclose(fit.predict(loaded), fit.predict(written))


@pytest.mark.parametrize(("odd", "row"), [("far", 3), ("8 mi", 0)])
def test_amounts_with_an_odd_one(loaded, odd, row):
    few, many = (
        loaded.assign(load=loaded[name].map("{} km".format).mask(loaded.index == 3, odd))
        for name in ("load", "id")
    )
    message = f"in row {row}.*not all numbers in one known unit"
    with pytest.warns(rr.DataWarning, match=message):
        egfrr("load", few)
    with pytest.raises(rr.DataError, match=message):
        egfrr("load", many)


def test_an_unknown_unit_is_pointed_out(loaded):
    with pytest.warns(rr.DataWarning, match="each would be a category"):
        egfrr("load", loaded.assign(load=loaded["load"].map("{} sacks".format)))


def test_costs_may_be_written_as_money():
    rows = rr.Recur(0, 1, 1, [1, 2], cost=["$1,200.50", "(45.00)"])
    assert rows.cost.tolist() == [1200.5, -45]
    with pytest.raises(rr.DataError, match="'free' in row 1"):
        rr.Recur(0, 1, 1, [1, 2], cost=["$1,200.50", "free"])


@pytest.mark.parametrize("term", ["brand", "C(brand)", "strata(brand)"])
@pytest.mark.parametrize(
    "other", ["CÔTE D'OR", "Côte  d'Or ", "Co\u0302te d\u2019Or", "Côte d'Or."]
)
def test_labels_that_look_alike_are_pointed_out(claims, term, other):
    claims["brand"] = claims["brand"].replace("A", "Côte d'Or").mask(claims["id"] == 1, other)
    with pytest.warns(rr.DataWarning, match='in row 0, which differs from "Côte d\'Or" only'):
        egfrr(term, claims)
    egfrr(term, claims.astype({"brand": "category"}))


def test_control_characters_do_not_reach_a_summary(claims):
    claims["brand"] = claims["brand"].replace("C", "z\x1b[2J\x9b\u202e")
    text = str(egfrr("brand", claims).fit().summary())
    assert r"z\x1b[2J\x9b\u202e" in text
    assert text.replace("\n", "").isprintable()
