"""The mean cumulative function of a Dask frame is that of the same rows in memory."""

import os
import pickle
import signal
import time
import warnings

import dask
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import recurreg as rr
from partitioned import cut, frame_of

TIMES = [7.5, 0, 3, 3, -1, 1000]
CURVES = ["curve", "survival", "time_alive", "area", "while_alive"]


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No unit was watched|Blank values|.*fell outside any")
        yield


@pytest.fixture(scope="module")
def rows():
    """Simulate whole days with late entries, holes, events on one day, deaths and blanks."""
    rng, n = np.random.default_rng(0), 320
    unit = np.sort(rng.integers(70, size=n))
    is_first, is_last = np.diff(unit, prepend=-1) > 0, np.diff(unit, append=70) > 0
    length, hole = rng.integers(0, 4, n) + is_first, 2 * (rng.random(n) < 0.1)
    stop = pd.Series(1.0 * length + hole).groupby(unit).cumsum()
    event, arm = rng.random(n) < 0.6, np.array(["a", "b", "c"])[unit // 25]
    return pd.DataFrame(
        {
            "id": [f"u{each}" for each in unit],
            "start": stop - length,
            "stop": stop,
            "event": event,
            "death": is_last & (unit % 3 == 0),
            "cost": event * rng.integers(-2, 5, n),
            "cause": np.where(event, np.where(unit > 60, "cam", rng.choice(["oil", ""], n)), ""),
            "arm": arm,
            "partly": np.where(rng.random(n) < 0.1, None, arm),
            "season": rng.choice(["wet", "dry"], n),
            "crew": rng.choice(list("pqrstuvw"), n),
            "copies": unit % 4,
            "share": np.where(unit > 60, 0.5, 1) * (1 + unit % 2),
        }
    )


def split(rows, *cuts):
    """Make a Dask frame whose partitions end at the `cuts`."""
    return frame_of(cut(rows, *cuts))


def fit(data, right="arm", left="", **options):
    formula = f"Recur(start, stop, event, id, {left}) ~ {right}"
    return rr.MCF.from_formula(formula, data, **{"progress": False} | options).fit()


def assert_same(found, expected):
    assert_frame_equal(found, expected, rtol=1e-8, atol=1e-10, check_index_type=False)


def assert_same_without_rows(found, expected):
    for name in CURVES:
        assert_same(getattr(found, name)(TIMES), getattr(expected, name)(TIMES))
    assert_same(found.curve(), expected.curve())
    assert found.test_groups() == pytest.approx(expected.test_groups(), rel=1e-8)
    tables = (str(each.summary()).split("Blank values")[0] for each in (found, expected))
    assert next(tables) == next(tables)


@pytest.mark.parametrize(
    ("right", "left", "weights", "is_shuffled"),
    [
        ("arm", "cause=cause", "share", False),  # one partition alone has "c", "cam" and halves
        ("season", "cost=cost", "copies", True),
        ("partly + cluster(crew)", "terminal=death", "copies", True),
    ],
)
def test_it_equals_the_fit_in_memory(rows, right, left, weights, is_shuffled):
    if is_shuffled:
        rows = rows.sample(frac=1, random_state=0, ignore_index=True)
    expected = fit(rows, right, left, weights=weights)
    found = fit(split(rows, 90, 90, 200), right, left, weights=weights)
    assert type(found) is rr.MCFResults
    assert_same_without_rows(pickle.loads(pickle.dumps(found)), expected)
    assert_same(found.contrasts(4.5), expected.contrasts(4.5))
    assert_same(found.band(n_boot=5, seed=1), expected.band(n_boot=5, seed=1))
    if "cause" in left:
        assert_same(pickle.loads(pickle.dumps(found)).by_cause(), expected.by_cause())


def test_times_that_differ_by_rounding_are_tied_across_partitions():
    rows = pd.DataFrame({"id": [1, 2, 3], "start": 0.0, "stop": [0.1 + 0.2, 0.3, 1], "event": 1})
    assert fit(split(rows, 1), "1").curve()["estimate"].tolist() == pytest.approx([2 / 3, 5 / 3])


def test_warnings_come_once_and_count_all_partitions(rows):
    with pytest.warns(rr.DataWarning) as given:
        summary = str(fit(split(rows, 90, 200), "partly").summary())
    blanks = [str(each.message) for each in given if "Blank" in str(each.message)]
    assert len(blanks) == 1
    assert all(f"affect {rows['partly'].isna().sum()} rows" in x for x in [*blanks, summary])


def test_causes_that_look_alike_are_found_across_partitions(rows):
    causes = rows["cause"].replace("cam", "Oil")
    frame = split(rows.assign(cause=causes), (rows["id"] == "u61").argmax())
    with pytest.warns(rr.DataWarning, match="'Oil' and 'oil' differ only"):
        fit(frame, "1", "cause=cause")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"stop": lambda d: d["stop"] + 9 * (d.index == 250)}, {}, "Rows overlap.*unit 'u5"),
        ({"w": lambda d: 1 - 2 * (d.index == 250)}, {"weights": "w"}, "unit 'u5.*weight of 0 or"),
        ({"w": lambda d: 1 * (d["arm"] != "c")}, {"weights": "w"}, "Every row of a group has"),
        ({"arm": lambda d: d["season"]}, {"left": "terminal=death"}, "changes within a unit"),
        ({"arm": lambda d: d["partly"]}, {"missing": "raise"}, "Blank values in 'arm'"),
        ({}, {"weights": np.ones(320)}, "must name a column"),
    ],
)
def test_bad_rows_are_refused(rows, change, options, message):
    with pytest.raises(rr.RecurregError, match=message):
        fit(split(rows.assign(**change), 200), **options)


@pytest.mark.parametrize(("event", "ages"), [(1, "events fall at"), (0, "enter or leave")])
def test_too_many_ages_are_refused(monkeypatch, event, ages):
    rows = pd.DataFrame({"id": range(40), "start": 0.0, "stop": np.arange(1, 41) / 20})
    frame = split(rows.assign(event=event), 20)
    monkeypatch.setenv("RECURREG_MAX_AGES", "3")
    with pytest.raises(rr.DataError, match=f"{ages}.*Round the times"):
        fit(frame, "1")
    assert fit(frame.assign(stop=np.ceil(frame["stop"])), "1").curve(1).iloc[0, 0] == event / 2


def test_it_shows_progress_and_draws(rows, capsys):
    found = fit(split(rows, 200), "1", "terminal=death", progress=True)
    assert "Summing the variances" in capsys.readouterr().err
    assert len(found.plot().axes) == 2


def test_it_survives_the_loss_of_a_worker_and_then_of_the_cluster(rows, cluster):
    formula = "Recur(start, stop, event, id) ~ season"
    expected = rr.MCF.from_formula(formula, rows).fit()
    with dask.config.set(scheduler=cluster):
        model = rr.MCF.from_formula(
            formula, split(rows, rows["id"].eq("u40").argmax()), progress=False
        )
    holder = max((held := cluster.has_what()), key=lambda worker: len(held[worker]))
    os.kill(cluster.run(os.getpid)[holder], signal.SIGKILL)
    while holder in cluster.nthreads():  # or the other worker waits for it until a timeout
        time.sleep(0.01)
    found = model.fit()
    cluster.close()
    assert_same_without_rows(found, expected)
    with pytest.raises(rr.RecurregError, match=r"band\(\) needs the rows.*open cluster"):
        found.band()
    with pytest.raises(rr.RecurregError, match=r"contrasts\(\) of groups that share"):
        found.contrasts(4.5)
