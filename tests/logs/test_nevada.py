import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import RESPONSE

CHART = pd.DataFrame(
    {
        "month": ["Jun", "Jul", "Aug"],
        "shipped": [100, 140, 150],
        "Jul": [3, None, None],
        "Aug": [3, 2, None],
        "Sep": [5, 4, 4],
    }
)
BY_HAND = np.cumsum([9 / 390, 7 / 240, 5 / 100])


def curve(rows, times=(1, 2, 3)):
    return rr.MCF.from_formula(f"{RESPONSE} ~ 1", rows, weights="weight").fit().curve(list(times))


@pytest.mark.parametrize(
    "chart",
    [
        CHART,
        CHART.fillna(0),
        CHART.map(lambda cell: "-" if pd.isna(cell) else cell),
        CHART.set_index("month"),
        CHART[::-1],
        CHART.assign(Oct=np.nan),
        CHART.assign(month=list("abc")),
        CHART.assign(month=[6, 7, 8]).set_axis(["month", "n", "7", "8", "9"], axis=1),
        pd.concat([CHART, pd.DataFrame({"month": ["Total"], "shipped": 390})]).assign(Total=9),
        {
            "month": [1, 2, 3],
            "sold": [100, 140, 150],
            1: [3, 2, 4],
            2: [3, 4, None],
            3: [5, None, None],
        },
    ],
)
def test_every_layout_gives_returns_over_units_at_each_age(chart):
    assert_allclose(curve(rr.from_nevada(chart))["estimate"], BY_HAND)


def test_units_that_are_not_repaired_leave():
    expected = np.cumsum([9 / 390, 7 / 235, 5 / 94])
    assert_allclose(curve(rr.from_nevada(CHART, repaired=False))["estimate"], expected)


def test_a_missing_shipment_and_returns_in_the_month_of_shipment():
    chart = {
        "month": ["Jan", "Mar"],
        "shipped": [10, 30],
        "Jan": [1, 0],
        "Feb": [2, 0],
        "Mar": [0, 3],
    }
    assert_allclose(curve(rr.from_nevada(chart), [0, 1])["estimate"], [0.1, 0.3])


def test_more_returns_than_units():
    rows = rr.from_nevada({"week": ["a"], "shipped": [3], "b": [7], "c": [1]})
    assert_allclose(curve(rows, [1, 2])["estimate"], [7 / 3, 8 / 3])
    assert rows.drop_duplicates("id")["weight"].sum() == 3


def test_forgotten_weights_are_warned_of():
    with pytest.warns(rr.DataWarning, match="weights='weight'"):
        rr.MCF.from_formula(f"{RESPONSE} ~ 1", rr.from_nevada(CHART))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Jul": [3, None, 1]}, "'Jul' is 1.0 in row 2.*before the shipment"),
        ({"Sep": [5, -4, 4]}, "whole number"),
        ({"Sep": ["5", "four", "4"]}, "'four' in row 1"),
        ({"shipped": [100, None, 150]}, "number shipped"),
        ({"shipped": [100, 0, 150]}, "More units than that"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(rr.DataError, match=message):
        rr.from_nevada(CHART.assign(**change))
