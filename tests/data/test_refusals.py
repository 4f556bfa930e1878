"""Rows that cannot be right are refused, by column or by unit and row, with the remedy."""

import numpy as np
import pandas as pd
import pytest

import recurreg as rr
from helpers import egfrr


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("start", 200, r"overlap: row 0 of unit 1, \(0, 214\], and row 1 of unit 1.*start each"),
        ("stop", 100, r"stop \(100\) is before start \(214\) in row 1 of unit 1\. Correct"),
        ("stop", np.nan, r"'stop' is blank in row 1 of unit 1\. Give every row a finite time"),
        ("start", None, "'start' is blank in row 1 of unit 1"),
        ("stop", np.inf, "'stop' is inf in row 1 of unit 1"),
        ("stop", "soon", r"'stop' is 'soon' in row 1\. Correct it"),
        ("event", 2, r"'event' is 2 in row 1 of unit 1\. Code an event as 1"),
        ("event", 0.5, r"'event' is 0\.5 in row 1"),
        ("event", np.nan, "'event' is blank in row 1"),
        ("event", "maybe", r"'event' is 'maybe' in row 1\. Code an event as 1"),
        ("id", None, r"'id' is blank in row 1\. Give every row the id"),
        ("id", " ", "'id' is blank in row 1"),
        ("usage_rate", np.inf, r"'usage_rate' is inf in row 1\. Correct"),
        ("usage_rate", "n/a", r"'usage_rate' is 'n/a' in row 1\. Its other values are numbers"),
        ("usage_rate", 1e200, "'usage_rate' has values too large.*Rescale"),
    ],
)
def test_one_bad_cell(claims, column, value, message):
    claims = claims.astype({column: object})
    claims.loc[1, column] = value
    with pytest.raises(rr.DataError, match=message):
        egfrr("usage_rate", claims)


@pytest.mark.parametrize(
    ("mark", "message"), [(",", "'1,85' in row 0.*decimal point"), (".", "stored as text")]
)
def test_numbers_stored_as_text_do_not_become_categories(claims, mark, message):
    claims["usage_rate"] = claims["usage_rate"].astype(str).str.replace(".", mark)
    with pytest.raises(rr.DataError, match=message):
        egfrr("usage_rate", claims)


def test_a_few_codes_stored_as_text_are_categories(claims):
    claims["brand"] = claims["brand"].replace({"A": "1.6", "B": "2.0", "C": "3"})
    assert egfrr("brand", claims).exog_names == ["gamma", "brand[T.2.0]", "brand[T.3]"]


def test_a_duplicated_row_is_an_overlap_named_by_position(claims):
    with pytest.raises(rr.DataError, match=r"row 7 \(position (7|178)\).*Remove duplicates"):
        egfrr("1", pd.concat([claims, claims.loc[[7]]]))


def test_an_event_inside_another_row_is_an_overlap(claims):
    claims.loc[len(claims)] = [1, 100, 100, 1, 1.85, "A"]
    with pytest.raises(rr.DataError, match="overlap"):
        egfrr("1", claims)


def test_a_negative_start(claims):
    claims.loc[0, "start"] = -5
    with pytest.raises(rr.DataError, match=r"negative \(-5\) in row 0 of unit 1.*restart"):
        egfrr("1", claims)


def test_no_events(claims):
    with pytest.raises(rr.DataError, match=r"no events.*1 marks an event"):
        egfrr("usage_rate", claims.assign(event=0))


def test_no_rows(claims):
    with pytest.raises(rr.DataError, match="no rows"):
        egfrr("usage_rate", claims.iloc[:0])


def test_no_complete_rows(claims):
    with pytest.raises(rr.DataError, match=r"'usage_rate'.*no row is left"):
        egfrr("usage_rate", claims.assign(usage_rate=np.nan))


def test_two_columns_of_one_name(claims):
    with pytest.raises(rr.DataError, match="Several columns are called 'brand'"):
        egfrr("brand", pd.concat([claims, claims["brand"]], axis=1))


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf])
def test_a_bad_weight(claims, weight):
    with pytest.raises(rr.DataError, match=r"'w' is .* in row 4\. Give every row a finite weight"):
        egfrr("1", claims.assign(w=np.where(claims.index == 4, weight, 1)), weights="w")


def test_a_series_in_another_order_is_not_matched_by_position(claims):
    with pytest.raises(rr.DataError, match="another index"):
        egfrr("1", claims, weights=claims["usage_rate"].sort_values())


def test_something_that_is_not_a_table():
    with pytest.raises(rr.DataError, match="Read a file"):
        egfrr("1", "claims.csv")


def test_the_errors_are_value_errors():
    for error in (rr.DataError, rr.FormulaError):
        assert issubclass(error, rr.RecurregError)
        assert issubclass(error, ValueError)
