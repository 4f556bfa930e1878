"""forecast_fleet, on fleets whose truth is known and on awkward ones."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from dated import dated_rows, winters
from helpers import RESPONSE, quietly
from recurreg.planning.backtest import Aftermath
from recurreg.planning.blend import Blender
from recurreg.planning.outcomes import Outcomes


def blend(rows, horizon=90, terms="1", **options):
    options = {"seed": 0, "n_sim": 100, "windows": 1, "progress": False, **options}
    return rr.forecast_fleet(f"{RESPONSE} ~ {terms}", rows, horizon, **options)


def outcomes(mean, spread=0.0):
    rng = np.random.default_rng(0)
    events = rng.poisson(mean * np.exp(spread * rng.normal(size=(4000, 1)) - spread**2 / 2))
    return Outcomes(np.ones(1), events.astype(float), np.array([mean], float), None, 0.0)


def aftermath(n_events):
    return Aftermath(np.full(n_events, 0.5), np.ones(n_events), 0.0, None)


@pytest.fixture(scope="module")
def seasonal():
    # Unit 0 falls silent for the last half year, just as unit 1 goes bad.
    risks = np.ones((60, 1095))
    risks[0, :900], risks[0, 900:], risks[1, 900:] = 6, 0, 8
    risks[2:12] = np.where(np.arange(1095) // 220 % 5 == np.arange(10)[:, None] % 5, 6, 1)
    rows = dated_rows(winters(1095), risks=risks)
    return rows, risks, blend(rows, terms="kind", windows=3, cost=10)


def test_the_blend_has_the_season_and_its_tables_agree(seasonal):
    rows, risks, forecast = seasonal
    truth = 0.02 * risks[:, -1].sum() * winters(1185)[1095:].sum()
    assert forecast.total["lower"] < truth < forecast.total["upper"]
    assert forecast.total["estimate"] == pytest.approx(truth, rel=0.15)
    assert forecast.by_unit["estimate"].sum() == pytest.approx(forecast.total["estimate"])
    assert_allclose(forecast.cost, 10 * forecast.total)
    assert forecast.weights.sum() == pytest.approx(1)
    assert forecast.by_time["date"].iloc[[0, -1]].tolist() == [
        pd.Timestamp("2024-01-07"),
        pd.Timestamp("2024-03-30"),
    ]
    assert forecast.history["events"].sum() == rows["event"].sum()
    assert (forecast.history["units"] == 60).all()
    assert forecast.backtests.loc[1, "actual"] == forecast.history["events"].iloc[-90:].sum()
    assert forecast.backtests.loc[1, "actual"] == forecast.by_unit["recent_events"].sum()
    assert "of 3 windows" in str(forecast)
    plt.close(forecast.plot())


def test_recent_events_count_for_more(seasonal):
    table = seasonal[2].by_unit
    assert table.loc[0, "past_events"] > 2 * table.loc[1, "past_events"]
    assert table.loc[1, "estimate"] > 2 * table.loc[0, "estimate"]


def test_threads_and_progress_do_not_change_the_answer(capsys):
    rows = dated_rows(np.ones(200), n_units=20)
    one, other = blend(rows, 30), blend(rows, 30, n_jobs=2, progress=True)
    pd.testing.assert_frame_equal(one.by_time, other.by_time)
    assert "Fleet forecast" in capsys.readouterr().err


def test_a_single_system_with_a_constant_covariate():
    forecast = blend(dated_rows(np.ones(500), n_units=1, rate=0.2).assign(x=3.0), terms="x")
    assert "several units" in forecast.skipped["EGFRR with frailty"]
    assert "effect of 'x'" in " ".join(forecast.notes)
    assert forecast.total["lower"] < 18 < forecast.total["upper"]
    assert forecast.by_unit["estimate"].item() == pytest.approx(forecast.total["estimate"])


def test_a_short_log_is_tested_on_shorter_windows():
    forecast = blend(dated_rows(np.ones(31)), 30, windows=6)
    assert len(forecast.backtests) == 2
    assert "look only 10 ahead" in " ".join(forecast.notes)
    assert forecast.total["lower"] < 36 < forecast.total["upper"]


def test_warranty_limits_blanks_and_new_units():
    rows = dated_rows(np.ones(300), warranty=330)
    rows["kind"] = rows["kind"].mask(rows["id"] == 5)
    new = {"id": [100], "kind": ["a"], "warranty_end": [330]}
    with pytest.warns(rr.DataWarning, match="average covariates"):
        forecast = blend(rows, terms="kind", new_units=new)
    assert forecast.total["estimate"] == pytest.approx(0.02 * (60 * 30 + 90), rel=0.2)
    by_unit = forecast.by_unit["estimate"]
    assert by_unit[100] == pytest.approx(3 * by_unit[5], rel=0.5)


def test_rows_without_dates_and_with_weights():
    rows = rr.simulate(100, baseline=lambda age: age**2, theta=0, end=2, seed=0).assign(n=3)
    forecast = blend(rows, 0.5, weights="n", windows=2)
    assert (forecast.calendar, forecast.history) == (None, None)
    assert forecast.weights.idxmax() == "power law"
    assert forecast.total["estimate"] == pytest.approx(300 * 2.25, rel=0.2)
    assert forecast.by_unit["estimate"].sum() == pytest.approx(forecast.total["estimate"])


def test_one_event_is_enough_and_none_is_refused():
    units = {"id": [1, 2], "in_service": ["2024-01-01"] * 2}
    rows = rr.from_logs(units, {"id": [1], "date": ["2024-12-01"]}, freeze="2024-12-31")
    forecast = blend(rows)
    assert forecast.backtests.empty
    assert forecast.total["lower"] == 0 < forecast.by_unit["estimate"].sum() < 3
    assert "No back-test was run" in " ".join(forecast.notes)
    with pytest.raises(rr.DataError, match="no events"):
        quietly(blend, rows.assign(event=0))


def test_weights_follow_earlier_windows_only_and_drop_a_runaway():
    blender, candidates = Blender(), {"good": outcomes(100), "bad": outcomes(200)}
    assert blender.test(candidates, aftermath(100), 0.05)["estimate"] == pytest.approx(150)
    assert blender.weights(candidates)["good"] > 0.95
    assert Blender().weights({**candidates, "wild": outcomes(5000)}).tolist() == [0.5, 0.5, 0]


@pytest.mark.parametrize("spread", [0.7, 1.5])
def test_stretching_keeps_the_mean_and_the_poisson_noise(spread):
    stretched = outcomes(400, spread=0.2).stretched(spread).events
    assert stretched.mean() == pytest.approx(400, rel=0.01)
    assert np.log(stretched).var() == pytest.approx((0.2 * spread) ** 2 + 1 / 400, rel=0.1)
    assert outcomes(400).stretched(spread).events.var() == pytest.approx(400, rel=0.15)
