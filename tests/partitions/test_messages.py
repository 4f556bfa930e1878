"""Errors and warnings about a Dask frame are the usual ones, and are true of the whole frame."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import recurreg as rr
from partitioned import LEFT, assert_reads_as_in_memory, cut, fleet, frame_of, read
from recurreg.data.deaths import censored_at_death
from recurreg.data.exposure import Exposure
from recurreg.data.findings import Notes
from recurreg.data.history import derive_history, report_assumptions
from recurreg.data.matrix import as_covariates
from recurreg.data.table import Table
from recurreg.data.timeline import Timeline
from recurreg.formula.design import read_formula

# These tests use Dask's default scheduler, whose tasks run in threads.
ROWS = fleet()
MIXED = ROWS.sample(frac=1, random_state=0).reset_index(drop=True)


def in_memory_words(message):
    """Name rows as a table in memory would, given partitions of 40 rows."""

    def row(match):
        return f"row {int(match[1]) + 40 * int(match[2])}"

    return re.sub(r"the row at position (\d+) of partition (\d+)", row, message)


def without_units(message):
    return re.sub(r" of unit \d+| \(unit \d+\)", "", message)


def check(rows, covariates, missing="drop"):
    as_covariates(covariates, rows, missing)
    line = Timeline(rows)
    notes = report_assumptions(rows, derive_history(line), accepted=False)
    notes += Exposure.in_service(line)[1] + censored_at_death(rows)
    return Notes(notes + [covariates.blanks.describe()] * bool(covariates.blanks.by_column))


def check_part(part, missing="drop"):
    return check(part.rows, part.covariates, missing)


def test_warnings_and_notes_are_given_once_with_the_counts_of_the_whole_frame():
    rows = MIXED.assign(x=MIXED.x.mask(MIXED.k == 1), k=MIXED.k.mask(MIXED.index == 7))
    is_last = rows.stop == rows.groupby("id").stop.transform("max")
    rows["died"] = is_last & (rows.id % 2 == 0)
    rows["status"] = rows.event.mask((rows.event == 0) & (rows.index % 9 == 0))
    rows.loc[(rows.start == 0) & (rows.id % 3 == 0), "start"] = 1
    rows.loc[is_last & (rows.id % 5 == 0), "start"] = rows.stop
    formula = "Recur(start, stop, status == 1, id, terminal=died) ~ k + x"
    with warnings.catch_warnings(record=True, action="always") as expected:
        notes = check(*read_formula(formula, Table(rows), {})).sentences
    with warnings.catch_warnings(record=True, action="always") as caught:
        parts = read(formula, frame_of(cut(rows, 40, 80))).parts
        ours = parts.sum(check_part).sentences
        parts.sum(check_part)

    assert len(expected) == 6
    assert {(each.category, each.filename) for each in caught} == {(rr.DataWarning, __file__)}
    said = sorted(without_units(in_memory_words(str(each.message))) for each in caught)
    assert said == sorted(without_units(str(each.message)) for each in expected)
    assert [without_units(in_memory_words(each)) for each in ours] == notes


@pytest.mark.parametrize(
    ("column", "value", "terms"),
    [
        ("event", 2, "x"),
        ("start", 1, "x"),
        ("x", 0, "np.log(x)"),
        ("k", 9, "C(k, levels=[1, 2, 3, 4, 5, 6, 7])"),
        ("text", "n/a", "text"),
    ],
)
def test_a_bad_row_is_named_by_its_place_before_the_shuffle_and_by_its_unit(column, value, terms):
    rows = MIXED.assign(text=MIXED.k.astype(str))
    rows[column] = rows[column].mask(rows.index == 57, value)
    with pytest.raises(rr.DataError) as expected:
        check(*read_formula(LEFT + terms, Table(rows), {}))
    with pytest.raises(rr.DataError) as caught:
        read(LEFT + terms, frame_of(cut(rows, 40, 80))).parts.sum(check_part)
    assert f"position 17 of partition 1 (unit {rows.id[57]})" in str(caught.value)
    assert without_units(in_memory_words(str(caught.value))) == without_units(str(expected.value))


def test_an_error_claims_no_more_than_it_has_counted():
    frame = frame_of(cut(ROWS.assign(event=2, x=ROWS.x.mask(ROWS.id % 2 == 1)), 40, 80))
    with pytest.raises(rr.DataError, match=r"partition 0 \(unit 0\) \(and at least 39 more\)"):
        read(LEFT + "x", frame).parts.keep()
    with pytest.raises(rr.DataError, match=r"60 rows, first the row at position 5 "):
        read("Recur(start, stop, k > 3, id) ~ x", frame).parts.sum(check_part, "raise")


@pytest.mark.parametrize("term", ["x", "center(x)"])
def test_a_frame_with_no_usable_row_is_refused(term):
    with pytest.raises(rr.DataError, match=r"affect 120 rows, first .*: no row is left"):
        read(LEFT + term, frame_of(cut(ROWS.assign(x=np.nan), 40))).parts.keep()
    with pytest.raises(rr.DataError, match="The data have no rows"):
        read(LEFT + term, frame_of(cut(ROWS.iloc[:0], 0)))


def test_lookalikes_are_found_in_different_partitions():
    ids = ROWS.id.map("u{}".format).replace({"u20": "U1", "u21": "U2 "})
    rows = ROWS.assign(id=ids, brand=ROWS.brand.mask(ROWS.index == 0, "B"))
    *_, (level, unit) = assert_reads_as_in_memory(LEFT + "brand", frame_of(cut(rows, 5, 80)))
    assert level.startswith("'brand' is 'B' in the row at position 0 of partition 0 (unit 'u0')")
    assert re.match(r"'id' is 'U1' in .* 20 of partition 2 .* So do 1 more pair\.", unit)


def test_remarks_of_the_log_are_repeated_once():
    rows = ROWS.copy()
    rows.attrs["remarks"] = {"start": "The log begins late."}
    frame = frame_of([pd.DataFrame(dict(ROWS[:40])), *cut(rows[40:], 40)])
    assert assert_reads_as_in_memory(LEFT + "x", frame)[2] == ["The log begins late."]
