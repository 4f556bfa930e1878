import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import recurreg as rr
from helpers import assert_same_fit, egfrr, quietly

ROWS = ["id", "start", "stop", "event"]
CARS = pd.DataFrame(
    {
        "id": ["a", "b", "c", "d"],
        "in_service": ["2024-01-01", "2024-01-11", "2024-01-21", "2024-01-01"],
        "scrapped": [None, None, "2024-02-10", None],
        "km": [10, 100, 10, 0],
    }
)
CLAIMS = pd.DataFrame(
    [
        ("a", "2024-01-31", 5),
        ("a", "2024-01-11", 7),
        ("b", "2024-01-21", 1),
        ("a", "2024-01-11", 7),
        ("z", "2024-01-11", 1),
        ("b", "2024-01-05", 1),
        ("a", "2024-06-01", 1),
        ("a", "2024-03-15", 1),
        ("b", "2024-02-20", 1),
        ("c", "2024-02-11", 1),
        ("c", None, 1),
    ],
    columns=["id", "date", "paid"],
)
LIMITS = {"warranty": 60, "usage_limit": 3000, "usage_rate": "km", "retired": "scrapped"}


def tuples(rows, *extra):
    return list(rows[[*ROWS, *extra]].itertuples(index=False, name=None))


def test_each_unit_ends_at_its_first_limit_and_every_line_is_accounted_for():
    with pytest.warns(rr.DataWarning, match=r"8 of 11 repairs.*1 duplicate \(first row 3\)"):
        rows, left_out = rr.from_logs(
            CARS, CLAIMS, freeze="2024-04-01", cost="paid", return_left_out=True, **LIMITS
        )
    assert tuples(rows, "warranty_end") == [
        ("a", 0, 10, 1, 60),
        ("a", 10, 30, 1, 60),
        ("a", 30, 60, 0, 60),
        ("b", 0, 10, 1, 30),
        ("b", 10, 30, 0, 30),
        ("c", 0, 20, 0, 20),
        ("d", 0, 60, 0, 60),
    ]
    assert rows["cost"].dropna().tolist() == [7, 5, 1]
    assert left_out.set_index("row")["reason"].to_dict() == {
        3: "duplicate",
        4: "unknown unit",
        5: "before service",
        6: "after the freeze",
        7: "after the warranty",
        8: "past the usage limit",
        9: "after retirement",
        10: "no date",
    }
    assert sum(rows.attrs["left_out"].values()) == 8


def test_duplicates_can_be_second_repairs():
    rows = rr.from_logs(CARS, CLAIMS[:4], freeze="2024-04-01", duplicates="keep")
    assert tuples(rows)[:2] == [("a", 0, 10, 1), ("a", 10, 10, 1)]


def test_a_freeze_is_not_assumed_silently():
    with pytest.warns(rr.DataWarning, match="2024-01-31.*freeze="):
        assert rr.from_logs(CARS, CLAIMS[:3])["stop"].max() == 30


def test_units_sold_after_the_freeze_and_an_empty_log():
    with pytest.warns(rr.DataWarning, match="1 in service after the freeze"):
        rows = rr.from_logs(CARS, CLAIMS[:0], freeze="2024-01-15", unit="weeks")
    assert tuples(rows) == [("a", 0, 2, 0), ("b", 0, pytest.approx(4 / 7), 0), ("d", 0, 2, 0)]


def test_preventive_actions_and_causes():
    log = CLAIMS[:3].assign(planned=["yes", "no", "no"], part=["oil", "pump", None])
    rows = rr.from_logs(CARS, log, freeze="2024-04-01", pm="planned", cause="part")
    assert tuples(rows, "pm")[:3] == [("a", 0, 10, 1, 0), ("a", 10, 30, 0, 1), ("a", 30, 91, 0, 0)]
    assert rows["cause"].dropna().tolist() == ["pump"]


def test_ids_match_when_one_table_has_lost_their_zeros():
    units = {"id": ["007", "010"], "in_service": [0, 0]}
    rows = rr.from_logs(units, {"id": [10], "date": [3]}, freeze=5)
    assert tuples(rows) == [("007", 0, 5, 0), ("010", 0, 3, 1), ("010", 3, 5, 0)]


@pytest.mark.parametrize(
    ("cars", "claims", "message"),
    [
        (CARS.assign(id=list("abca")), CLAIMS, "'a' in row 3.*one line for each unit"),
        (CARS, CLAIMS.assign(id="q"), "same kind of id"),
        (CARS, CLAIMS.assign(date="01/02/2024"), "dayfirst=True"),
        (CARS, CLAIMS.assign(date="soon"), "'soon' in row 0"),
        (CARS.assign(event=1), CLAIMS, "their own 'event'"),
        (CARS.assign(km=np.nan), CLAIMS, "Give every unit a rate"),
    ],
)
def test_refusals(cars, claims, message):
    with pytest.raises(rr.DataError, match=message):
        quietly(rr.from_logs, cars, claims, freeze="2024-04-01", **LIMITS)


def test_every_layout_gives_the_same_fit(claims):
    ends, events = claims.groupby("id")["stop"].max(), claims[claims["event"] == 1]
    freeze, days = pd.Timestamp("2025-01-01"), lambda x: pd.to_timedelta(x, unit="D")
    units = claims.drop_duplicates("id")[["id", "usage_rate", "brand"]]
    units["in_service"] = freeze - days(units["id"].map(ends))
    log = pd.DataFrame({"id": events["id"]})
    log["date"] = freeze - days(events["id"].map(ends) - events["stop"])
    lines = claims.drop(columns="start").rename(columns={"stop": "time"})
    gaps = claims.assign(gap=claims["stop"] - claims["start"]).drop(columns=["start", "stop"])
    without_ends = lines.assign(time=lines["time"].where(lines["event"] == 1)).drop(columns="event")
    for rows in [
        rr.from_logs(units, log.sample(frac=1, random_state=0), freeze=freeze),
        rr.from_events(lines.sample(frac=1, random_state=0)),
        rr.from_events(without_ends, end=ends),
        rr.from_gaps(gaps),
    ]:
        assert_same_fit(*(egfrr("usage_rate + brand", each).fit() for each in (rows, claims)))


def test_layouts_refuse_what_they_cannot_place():
    with pytest.warns(rr.DataWarning, match="pass end="):
        rr.from_events({"id": [1], "time": [3]})
    with pytest.raises(rr.DataError, match="after the unit's end"):
        rr.from_events({"id": [1], "time": [3]}, end=2)
    with pytest.raises(rr.DataError, match="Only a unit's last gap"):
        rr.from_gaps({"id": [1, 1], "gap": [3, 4], "event": [0, 1]})


@given(st.dictionaries(st.tuples(st.integers(0, 1), st.integers(-2, 12)), st.floats(0, 1)))
def test_readings_never_look_ahead(readings):
    rows = rr.from_events({"id": [0, 0, 0, 1], "time": [3, 3, 7, 10]}, end=10)
    log = pd.DataFrame([(*key, x) for key, x in readings.items()], columns=["id", "time", "load"])
    merged = rr.add_covariates(rows, log)
    assert_frame_equal(
        *(
            each.query("event == 1")[["id", "stop"]].reset_index(drop=True)
            for each in (merged, rows)
        )
    )
    assert (merged["stop"] - merged["start"]).sum() == 20
    for row in merged.itertuples():
        before = [key for key in readings if key[0] == row.id and key[1] < row.stop]
        assert row.load == readings[max(before)] if before else pd.isna(row.load)
        assert not [key for key in before if key[1] > row.start]


def test_dated_readings():
    rows = rr.from_logs(CARS[:2], CLAIMS[2:3], freeze="2024-01-31", cost="paid")
    log = {"id": ["b", "q"], "date": ["16 Jan 2024", "16 Jan 2024"], "km": [55, 1]}
    with pytest.warns(rr.DataWarning, match="1 reading with an unknown unit"):
        merged = rr.add_covariates(rows, log)
    assert tuples(merged, "km")[1:] == [
        ("b", 0, 5, 0, 100),
        ("b", 5, 10, 1, 55),
        ("b", 10, 20, 0, 55),
    ]
    assert merged["cost"].sum() == 1
