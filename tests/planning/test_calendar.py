"""The calendar factor, against closed forms and fleets whose factor is known."""

import json
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import recurreg as rr
from dated import dated_rows, winters
from helpers import RESPONSE, quietly, rows_of
from recurreg.core.forecasting.fleet import fleet_records
from recurreg.core.forecasting_results import forecaster_of
from recurreg.planning.calendar import dynamics
from recurreg.planning.futures import Futures
from recurreg.planning.intensity import CalendarPaths
from recurreg.seeded_runs import SeededRuns
from saved_fits import FOLDER

FORMULA, THREE_YEARS = f"{RESPONSE} ~ 1", 1095
DATES = ["date_at_age_0", "date_at_freeze"]


def fitted(rows, model=rr.AndersenGill, formula=FORMULA, **options):
    return quietly(lambda: model.from_formula(formula, rows, **options).fit())


def ahead(fit, horizon=90, *data, **options):
    return quietly(fit.forecast, horizon, *data, **{"seed": 0, "n_sim": 300, **options})


@pytest.fixture(scope="module")
def rows():
    return dated_rows(winters(THREE_YEARS))


@pytest.fixture(scope="module")
def fit(rows):
    return fitted(rows)


@pytest.mark.parametrize("model", [rr.AndersenGill, rr.EGFRR])
def test_a_season_is_forecast_although_age_and_date_are_confounded(rows, model):
    forecast = ahead(fitted(rows, model), 360)
    truth = 60 * 0.02 * winters(THREE_YEARS + 360)[THREE_YEARS:].reshape(12, 30).sum(axis=1)
    assert_allclose(forecast.by_time["in_period"], truth, rtol=0.25)
    assert forecast.total["estimate"] == pytest.approx(truth.sum(), rel=0.1)
    assert forecast.by_unit["estimate"].sum() == pytest.approx(forecast.total["estimate"])
    assert forecast.by_time["date"].iloc[0] == pd.Timestamp("2024-01-30")
    assert "from 1 January 2024 to 25 December 2024" in str(forecast)


@pytest.mark.parametrize("change", [0.4, 2.5])
def test_a_shift_is_followed(change):
    rows = dated_rows(np.where(np.arange(THREE_YEARS) < 950, 1, change), rate=0.05)
    estimate, lower, upper = ahead(fitted(rows)).total
    assert lower < 270 * change < upper
    assert estimate == pytest.approx(270 * change, rel=0.2)


def test_a_trend_is_not_counted_twice():
    rows = dated_rows(np.arange(730) / 365, rate=0.05)
    fit = fitted(rows, rr.VirtualAge, baseline="weibull", theta=0)
    assert ahead(fit).total["estimate"] == pytest.approx(270 * 775 / 365, rel=0.06)


def test_a_calm_fleet_keeps_its_interval():
    fit = fitted(dated_rows(np.ones(THREE_YEARS)))
    (_, low, high), (_, lower, upper) = (ahead(fit, calendar=x).total for x in (None, "auto"))
    assert lower < 108 < upper
    assert 0.75 < (upper - lower) / (high - low) < 1.3


def test_without_the_calendar_dates_change_nothing(rows, fit):
    plain = ahead(fit, calendar=None)
    pd.testing.assert_frame_equal(plain.by_time, ahead(fitted(rows.drop(columns=DATES))).by_time)
    assert (plain.calendar, plain.start) == (None, None)
    with pytest.raises(rr.RecurregError, match="calendar="):
        fit.forecast(90, calendar="weekly")


def test_a_month_that_stands_out_is_named_and_drawn():
    factor = np.where((np.arange(THREE_YEARS) >= 424) & (np.arange(THREE_YEARS) < 455), 3, 1)
    rows = dated_rows(factor, rate=0.05)
    calendar = ahead(fitted(rows)).calendar
    assert calendar.unusual["name"].tolist() == ["March 2022"]
    in_march = rows["event"].astype(bool) & rows["stop"].between(425, 455)
    assert calendar.table.loc["2022-03-01", "observed"] == in_march.sum()
    figure = calendar.plot()
    assert [each.get_text() for each in figure.axes[0].texts] == ["March 2022"]
    plt.close(figure)


def test_expected_counts_follow_the_fitted_model():
    rows = dated_rows(np.arange(365) / 100, n_units=20)
    fit = fitted(rows, rr.VirtualAge, baseline="weibull", theta=0)
    table = ahead(fit).calendar.table
    ends = np.cumsum(table.index.days_in_month)
    expected = 20 * np.diff((ends / fit.params["scale"]) ** fit.params["shape"], prepend=0)
    assert_allclose(table["expected"], expected, rtol=0.01)


def test_other_units_of_time_and_an_origin_give_the_same_dates(rows, fit):
    weeks = fitted(dated_rows(winters(THREE_YEARS), unit="weeks"))
    starts, stops = (rows["in_service"] + pd.to_timedelta(rows[x], "D") for x in ("start", "stop"))
    plain = rows[["id", "event", "in_service"]].assign(start=starts, stop=stops)
    origin = fitted(plain, formula="Recur(start, stop, event, id, origin=in_service) ~ 1")
    expected = ahead(fit, 84)
    for other in (ahead(weeks, 12), ahead(origin, 84)):
        assert other.by_time["date"].tolist() == expected.by_time["date"].tolist()
        assert_allclose(other.calendar.table["observed"], expected.calendar.table["observed"])
        assert other.total["estimate"] == pytest.approx(expected.total["estimate"], rel=0.03)


def test_times_that_no_longer_fit_the_dates_are_not_dated(rows):
    staggered = rows.assign(age_at_freeze=rows["age_at_freeze"] + rows["id"])
    in_hours = fitted(staggered, formula="Recur(24 * start, 24 * stop, event, id) ~ 1")
    assert ahead(in_hours, 24).calendar is None


@pytest.mark.parametrize("with_rows", [False, True])
def test_a_saved_fit_keeps_its_factor_and_an_old_file_has_none(rows, fit, tmp_path, with_rows):
    fit.save(path := tmp_path / "fit.json", rows=with_rows)
    pd.testing.assert_frame_equal(ahead(rr.load(path), 90, rows).by_time, ahead(fit).by_time)
    document = json.loads(path.read_text())
    keys, values = document["state"]["keys"], document["state"]["values"]
    del values[keys.index("calendar")], keys[keys.index("calendar")]
    path.write_text(json.dumps({**document, "version": 2}))
    assert ahead(rr.load(path), 90, rows).total.equals(ahead(fit, calendar=None).total)


def test_a_dated_file_of_version_3_still_forecasts_its_season(rows):
    # It holds the fixture's fit. Like the other saved files, it is never written again.
    forecast = ahead(rr.load(FOLDER / "v3" / "dated" / "andersen_gill.json"), 90, rows)
    assert forecast.calendar.table["observed"].sum() == rows["event"].sum()
    assert forecast.total["estimate"] == pytest.approx(1.2 * winters(90).sum(), rel=0.12)


def test_later_rows_start_the_forecast_later_in_the_season(fit):
    forecast = ahead(fit, 30, dated_rows(winters(THREE_YEARS + 170)))
    assert forecast.start == pd.Timestamp("2024-06-19")
    assert forecast.total["estimate"] == pytest.approx(36 / np.e, rel=0.3)


def test_the_simulator_multiplies_the_intensity_by_the_factor(fit):
    forecaster = forecaster_of(fit)
    units = forecaster.units(fleet_records(forecaster.fit, None, None, None))
    ends, values = np.array([50.0, 100.0]), np.array([[0.25, 3.0]])
    plain = Futures(forecaster.law, units, ends, None, np.inf, False)
    scaled = replace(plain, calendar=CalendarPaths(ends, values, values[0], None))
    one, other = (x.simulate(SeededRuns(2000, 0, 1, False)).events for x in (plain, scaled))
    assert_allclose(other.mean(axis=0), values[0] * one.mean(axis=0), rtol=0.03)
    assert_allclose(other.var(axis=0), other.mean(axis=0), rtol=0.12)


def test_the_filter_without_swings_is_the_gamma_poisson_posterior():
    observed, expected = np.array([0.0, 3, 0, 1, 2]), np.array([1.0, 2, 0.5, 1, 1.5])
    posterior = dynamics.Posterior.of(observed, expected, np.zeros((5, 6)), 0, 10)
    calm, prior = np.flatnonzero(posterior.variances.noise == 0)[0], 1 / np.expm1(1)
    variance = posterior.covariances[calm, 0, 0]
    exact = stats.gamma(prior + observed.sum(), scale=1 / (prior + expected.sum()))
    found = stats.lognorm(np.sqrt(variance), scale=np.exp(posterior.means[calm, 0]))
    assert_allclose(found.stats(), exact.stats())


def test_windows_stand_beside_naive_forecasts(rows, fit):
    backtest = quietly(fit.backtest, 100, windows=3, seed=0, n_sim=100)
    counts = np.bincount((THREE_YEARS - rows["stop"][rows["event"] == 1]).astype(int) // 100)
    table = backtest.windows.sort_index()
    assert table["actual"].tolist() == counts[:3].tolist()
    assert table["last_period"].tolist() == counts[1:4].tolist()
    assert table.loc[2, "average"] == counts[2:6].mean()
    assert table.loc[1, "cutoff"] == pd.Timestamp("2023-09-22")
    errors = table[["estimate", "last_period"]].sub(table["actual"], axis=0).abs().mean()
    assert errors["estimate"] < errors["last_period"] / 2
    assert "of 3 windows" in str(backtest)
    plt.close(backtest.plot())


def test_windows_before_the_first_event_are_left_out():
    fit = fitted(rows_of(("a", 0, 55, 1), ("a", 55, 65, 1), ("a", 65, 100, 0), ("b", 0, 100, 0)))
    with pytest.warns(rr.DataWarning) as caught:
        backtest = fit.backtest(20, windows=3, seed=0, n_sim=20)
    assert backtest.windows.index.tolist() == [2, 1]
    assert "leaves out 1 window" in str(caught[-1].message)


def test_failures_on_arrival_do_not_lower_the_frailty_of_repaired_units():
    rows = dated_rows(np.ones(365), n_units=8, rate=0.1, risks=np.linspace(0.5, 1.5, 8)[:, None])
    arrivals = rows.groupby("id").head(1).assign(start=0.0, stop=0.0, event=1)
    fit = fitted(pd.concat([arrivals, rows], ignore_index=True), rr.EGFRR, frailty="gamma")
    estimate = ahead(fit, 100, calendar=None, plug_in=True).total["estimate"]
    assert estimate == pytest.approx(80, rel=0.25)


def test_a_falling_rate_does_not_make_a_new_unit_a_disaster():
    """The fall looks like a negative power of the age, which would be vast near age 0."""
    rng, n_days, first = np.random.default_rng(0), 3650, pd.Timestamp("2000-12-31")
    entry = np.append(rng.integers(-3000, -1000, 60), [300, n_days - 20])
    rates = 0.05 * 0.2 ** (np.arange(n_days) / n_days) * (np.arange(n_days) >= entry[:, None])
    unit, day = np.nonzero(rng.random(rates.shape) < rates)
    units = {"id": np.arange(62), "in_service": first + pd.to_timedelta(entry, "D")}
    repairs = {"id": unit, "date": first + pd.to_timedelta(day + 1, "D")}
    freeze = first + pd.Timedelta(days=n_days)
    rows = rr.from_logs(units, repairs, freeze=freeze, observed_from="2001-01-01")
    expected = ahead(fitted(rows), 365).by_unit["estimate"]
    # Age has no effect, so every unit is due about 3.4 events.
    assert expected.iloc[-1] < 3 * expected.median()
