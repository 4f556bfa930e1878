"""However the same table is stored, it gives the same fit and is left as it was."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import assert_same_fit, egfrr

TERMS = "usage_rate * brand"
SOLD = pd.Timestamp("2024-02-27")


def as_durations(rows):
    return rows.assign(**{name: pd.to_timedelta(rows[name], "D") for name in ("start", "stop")})


def as_dates(rows, zone=None):
    rows = as_durations(rows)
    sold = SOLD + pd.to_timedelta(rows["id"], "D")
    dates = {"sold": sold, "start": sold + rows["start"], "stop": sold + rows["stop"]}
    return rows.assign(**{name: each.dt.tz_localize(zone) for name, each in dates.items()})


STORAGE = {
    "shuffled": lambda rows: rows.sample(frac=1, random_state=0),
    "string ids": lambda rows: rows.assign(id="VIN" + rows["id"].astype(str)),
    "categorical ids": lambda rows: rows.astype({"id": "category"}),
    "boolean events": lambda rows: rows.astype({"event": bool}),
    "nullable boolean events": lambda rows: rows.astype({"event": "boolean"}),
    "categorical events": lambda rows: rows.astype({"event": "category"}),
    "unsigned times": lambda rows: rows.astype({"start": "uint16", "stop": "uint16"}),
    "objects": lambda rows: rows.astype(object),
    "nullable": lambda rows: rows.convert_dtypes(),
    "arrow": lambda rows: rows.convert_dtypes(dtype_backend="pyarrow"),
    "python strings": lambda rows: rows.astype({"brand": "string[python]"}),
    "arrow strings": lambda rows: rows.astype({"brand": "string[pyarrow]"}),
    "arrow dictionary": lambda rows: rows.astype(
        {"brand": pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))}
    ),
    "categorical": lambda rows: rows.astype({"brand": "category"}),
    "duplicate index": lambda rows: rows.set_axis(np.zeros(len(rows), int)),
    "multi-index": lambda rows: rows.set_index(["id", "stop"], drop=False),
    "durations": as_durations,
    "arrow durations": lambda rows: as_durations(rows).convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.from_pandas,
    "polars categorical": lambda rows: pl.from_pandas(rows).cast({"brand": pl.Categorical}),
    "polars enum": lambda rows: pl.from_pandas(rows).cast({"brand": pl.Enum(["A", "B", "C"])}),
    "polars durations": lambda rows: pl.from_pandas(as_durations(rows)),
    "arrow table": pa.Table.from_pandas,
    "dict": lambda rows: rows.to_dict("list"),
}


@pytest.mark.parametrize("storage", STORAGE)
def test_same_fit_and_predictions(claims, storage):
    stored = STORAGE[storage](claims)
    expected, fit = egfrr(TERMS, claims).fit(), egfrr(TERMS, stored).fit()
    assert_same_fit(fit, expected)
    assert list(fit.params.index) == list(expected.params.index)
    assert_allclose(fit.baseline_cumulative_hazard(), expected.baseline_cumulative_hazard())
    assert_allclose(np.sort(fit.predict(stored)), np.sort(expected.predict(claims)))


@pytest.mark.parametrize("storage", ["nullable", "arrow", "objects", "categorical", "polars"])
def test_blanks_are_found(claims, storage):
    claims.loc[3, "usage_rate"] = claims.loc[8, "brand"] = None
    with pytest.warns(rr.DataWarning, match="affect 2 rows"):
        fits = [egfrr(TERMS, rows).fit() for rows in (claims, STORAGE[storage](claims))]
    assert_same_fit(*fits)


@pytest.mark.parametrize(
    "stored",
    [
        as_dates,
        lambda rows: as_dates(rows, "Europe/Oslo"),
        lambda rows: as_dates(rows).astype({"start": str, "stop": str, "sold": str}),
        lambda rows: as_dates(rows).convert_dtypes(dtype_backend="pyarrow"),
        lambda rows: pl.from_pandas(as_dates(rows)).cast({pl.Datetime: pl.Date}),
    ],
)
def test_dates_with_an_origin_and_a_unit(claims, stored):
    formula = f"Recur(start, stop, event, id, origin=sold, unit='weeks') ~ {TERMS}"
    fit, expected = rr.EGFRR.from_formula(formula, stored(claims)).fit(), egfrr(TERMS, claims).fit()
    assert_same_fit(fit, expected)
    weeks, days = (each.baseline_cumulative_hazard().index for each in (fit, expected))
    assert_allclose(weeks * 7, days)


def test_day_numbers_with_an_origin():
    assert rr.Recur(45_000, [45_014], 1, 1, origin=45_000, unit="weeks").stop.tolist() == [2]
    with pytest.warns(rr.DataWarning, match="'stop' holds numbers.*day numbers"):
        assert rr.Surv([45_717], 1, origin="2025-02-01").stop.tolist() == [28]


def test_text_with_changing_offsets_is_elapsed_time():
    stop = ["2024-01-01T06:00:00+00:00", "2024-01-01T06:00:00+01:00"]
    origin = "2024-01-01T00:00:00Z"
    assert_allclose(rr.Recur(origin, stop, 1, [1, 2], origin=origin, unit="hours").stop, [6, 5])


def test_one_origin_for_all_units(claims):
    dated = as_durations(claims)
    dated[["start", "stop"]] += SOLD
    formula = f"Recur(start, stop, event, id, origin='2024-02-27') ~ {TERMS}"
    assert_same_fit(rr.EGFRR.from_formula(formula, dated).fit(), egfrr(TERMS, claims).fit())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "'start' holds dates.*origin=sold"),
        (", origin=stop", "one origin"),
        (", origin=usage_rate", "'usage_rate' holds numbers"),
        (", origin=sold, unit='fortnights'", "Unknown value 'fortnights' for unit="),
        (", origin='01/02/2024'", "Write dates as 2024-02-29"),
        (", orign=sold", "Did you mean 'origin'"),
    ],
)
def test_dates_that_cannot_be_read(claims, options, message):
    with pytest.raises(rr.RecurregError, match=message):
        rr.EGFRR.from_formula(f"Recur(start, stop, event, id{options}) ~ 1", as_dates(claims))


def test_a_unit_is_refused_for_plain_numbers(claims):
    with pytest.raises(rr.DataError, match="'start' holds plain numbers"):
        rr.Recur(claims["start"], claims["stop"], claims["event"], claims["id"], unit="years")


@pytest.mark.parametrize("storage", ["shuffled", "nullable", "categorical", "duplicate index"])
def test_the_callers_frame_is_left_alone(claims, storage):
    claims.loc[3, "usage_rate"] = np.nan
    stored = STORAGE[storage](claims.assign(weight=2.0))
    before = stored.copy(deep=True)
    with pytest.warns(rr.DataWarning):
        egfrr("center(usage_rate) + strata(brand)", stored, weights="weight").fit().predict(stored)
    pd.testing.assert_frame_equal(stored, before)


def test_later_changes_to_the_frame_do_not_reach_the_model(claims):
    claims = claims.assign(weight=2.0, known=claims["id"] / 50, dealer=claims["id"] % 9)
    model = egfrr("usage_rate + offset(known) + cluster(dealer)", claims, weights="weight")
    before, predicted = model.fit(), model.fit().predict()
    claims.loc[:60, ["usage_rate", "weight", "known", "stop", "dealer"]] = 1
    assert_same_fit(model.fit(), before)
    assert_allclose(model.fit().predict(), predicted)
