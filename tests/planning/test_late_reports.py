"""Late reports: the delay, the correction of a fit, the unreported events and the back-tests."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import recurreg as rr
from recurreg.core.records import LATE_REPORTS
from recurreg.core.results import record_of
from recurreg.planning.reports.delays import Delays

pytestmark = pytest.mark.filterwarnings("ignore:Left out", "ignore:Past the oldest")

FIRST, DAY = pd.Timestamp("2022-01-01"), pd.Timedelta(days=1)
N_DAYS, RATE, N_UNITS = 600, 0.02, 300
FORMULA = "Recur(start, stop, event, id, cost=cost) ~ new"
OPTIONS = {"seed": 0, "n_sim": 200}
PENDING = stats.gamma(3, scale=20).sf(np.arange(1, N_DAYS + 1))
#: The true expected number of unreported events, among the old units and the new ones.
UNREPORTED = RATE * (200 * PENDING.sum() + 100 * PENDING[:100].sum())


@pytest.fixture(scope="module")
def log():
    """A third of the units enter in the last 100 days. All fail alike, with delays of about 60.

    Each day has exactly its expected number of events, so that a test sees bias and not luck.
    """
    rng = np.random.default_rng(0)
    is_new = np.arange(N_UNITS) < N_UNITS // 3
    entry = np.where(is_new, N_DAYS - 100, 0)
    days = np.arange(1, N_DAYS + 1)
    day = np.append(np.repeat(days, 4), np.repeat(days[-100:], 2))
    unit = np.append(rng.integers(100, N_UNITS, 4 * N_DAYS), rng.integers(100, size=200))
    reported = day + rng.gamma(3, 20, len(day)).astype(int)
    units = {"id": range(N_UNITS), "in_service": FIRST + entry * DAY, "new": is_new * 1}
    repairs = {"id": unit, "date": FIRST + day * DAY, "entered": FIRST + reported * DAY}
    return pd.DataFrame(units), pd.DataFrame(repairs).assign(cost=10.0)


def rows_of(log, day=N_DAYS, **options):
    options = {"reported": "entered", "cost": "cost", "duplicates": "keep"} | options
    return rr.from_logs(*log, freeze=FIRST + day * DAY, **options)


@pytest.fixture(scope="module")
def rows(log):
    return rows_of(log)


@pytest.fixture(scope="module")
def fit(rows):
    return rr.AndersenGill.from_formula(FORMULA, rows).fit()


def truncated(delay, elapsed, n_days, replay=False):
    seen = delay <= elapsed
    return Delays.of(-elapsed[seen], (delay - elapsed)[seen], np.ones(seen.sum()), n_days, replay)


def test_the_delay_agrees_with_the_chain_ladder():
    rng = np.random.default_rng(1)
    elapsed, delay = rng.integers(8, size=20_000), rng.choice(4, 20_000, p=[0.1, 0.2, 0.3, 0.4])
    growth = [
        np.sum((delay <= d) & (elapsed > d)) / np.sum((delay <= d + 1) & (elapsed > d))
        for d in range(3)
    ]
    found = truncated(delay, elapsed, 8).completeness(4)
    assert found == pytest.approx(np.cumprod([1, *growth[::-1]]), abs=0.003)


def test_the_delay_follows_a_change_of_habits():
    rng = np.random.default_rng(2)
    elapsed = rng.integers(3000, size=6000)
    delay = rng.poisson(np.where(elapsed < 300, 60, 30))
    assert truncated(delay, elapsed, 3000).median == pytest.approx(60, abs=3)


@pytest.mark.parametrize("since_batch", [0, 20])
def test_reports_in_batches_are_complete_up_to_the_last_batch(since_batch):
    elapsed = np.repeat(np.arange(900), 3)
    found = truncated((elapsed - since_batch) % 30, elapsed, 900)
    assert found.batch == 30
    complete = np.repeat([1, 0], [900 - since_batch, since_batch])
    assert found.completeness(900) == pytest.approx(complete, abs=0.01)


def test_a_short_log_allows_for_the_delays_that_it_cannot_show():
    rng, law = np.random.default_rng(3), stats.lognorm(1, scale=30)
    found = truncated(law.rvs(3000, rng).astype(int), rng.integers(90, size=3000), 90)
    lower, upper = np.quantile(found.curves[:, -1], [0.025, 0.975])
    assert 0.5 < lower < law.cdf(90) < upper


def test_stragglers_after_a_deadline_do_not_imply_a_heavy_tail():
    """In truth 0.2% are beyond the log. One Burr curve for all the reports would say 7% to 9%."""
    rng = np.random.default_rng(4)
    delay = np.where(rng.random(6000) < 0.75, 30, rng.exponential(150, 6000)).astype(int)
    found = truncated(delay, rng.integers(700, size=6000), 700)
    assert np.median(1 - found.curves[:, -1]) < 0.02


def test_only_unsteady_habits_add_to_the_error():
    rng = np.random.default_rng(5)
    elapsed, delay = rng.integers(2000, size=10_000), rng.gamma(2, 20, 10_000)
    paces = rng.lognormal(0, 0.4, 50)[elapsed // 40]
    assert truncated(delay.astype(int), elapsed, 2000, replay=True).error < 0.05
    assert truncated((delay * paces).astype(int), elapsed, 2000, replay=True).error > 0.1


def test_past_errors_widen_the_interval_and_are_saved(rows, tmp_path):
    fit = rr.AndersenGill.from_formula(FORMULA, rows).fit()
    steady, memo = fit.forecast(30, **OPTIONS).unreported, record_of(fit).memo
    late = memo[LATE_REPORTS]
    memo[LATE_REPORTS] = replace(late, delays=replace(late.delays, error=0.5))
    fit.save(tmp_path / "fit.json")
    found = rr.load(tmp_path / "fit.json").forecast(30, rows, **OPTIONS).unreported
    assert found["estimate"] == pytest.approx(steady["estimate"])
    assert found["upper"] / found["lower"] == pytest.approx(np.exp(2 * 1.96 * 0.5), rel=0.15)


def test_the_correction_is_a_fit_with_the_completeness_as_exposure(rows, fit):
    """With one baseline rate for each fifth of the ages or less, that is a Poisson regression."""
    forecast = fit.forecast(90, **OPTIONS)
    shares = forecast.reporting.completeness.to_numpy()
    events, cells = rows[rows["event"] == 1], []
    for new, n_units, n_days in [(0, 200, N_DAYS), (1, 100, 100)]:
        ages = events.loc[events["new"] == new, "stop"].astype(int) - 1
        cell = {"events": np.bincount(ages, minlength=n_days), "new": new, "age": range(n_days)}
        cells.append(pd.DataFrame(cell).assign(exposure=n_units * shares[-n_days:]))
    cells = pd.concat(cells)
    x = pd.get_dummies(cells["age"] // 10, dtype=float).assign(new=cells["new"].to_numpy())
    poisson = sm.families.Poisson()
    direct = sm.GLM(cells["events"], x, poisson, exposure=cells["exposure"]).fit().params["new"]
    corrected = fit.params["new"] + record_of(fit).memo[LATE_REPORTS].correction.beta[0]
    assert fit.params["new"] < -0.6
    assert corrected == pytest.approx(direct, abs=0.03)


@pytest.mark.parametrize("calendar", ["auto", None])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (rr.AndersenGill, {"frailty": "gamma"}),
        (rr.EGFRR, {"exponent": "log"}),
        (rr.VirtualAge, {"theta": 0}),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_last_weeks_do_not_look_quiet(rows, model, options, calendar):
    found = model.from_formula(FORMULA, rows, **options).fit()
    forecast = found.forecast(90, calendar=calendar, **OPTIONS)
    assert forecast.total["estimate"] == pytest.approx(RATE * N_UNITS * 90, rel=0.15)
    assert forecast.unreported["estimate"] == pytest.approx(UNREPORTED, rel=0.12)
    assert forecast.unreported_cost["estimate"] == pytest.approx(
        10 * forecast.unreported["estimate"]
    )
    assert forecast.reporting.unreported.sum() == pytest.approx(forecast.unreported["estimate"])


def test_ignoring_the_delay_gives_too_low_a_forecast(rows):
    fit = rr.AndersenGill.from_formula(FORMULA, rows.drop(columns="report_delay")).fit()
    forecast = fit.forecast(90, **OPTIONS)
    assert forecast.total["estimate"] < 0.7 * RATE * N_UNITS * 90
    assert forecast.unreported is None
    assert forecast.reporting is None


def test_a_back_test_knows_only_what_had_been_reported(log, fit):
    test = fit.backtest(60, **OPTIONS)
    then = rr.AndersenGill.from_formula(FORMULA, rows_of(log, N_DAYS - 60)).fit()
    assert test.fit.params.to_numpy() == pytest.approx(then.params.to_numpy())
    assert test.forecast.reporting.table.equals(then.forecast(60, **OPTIONS).reporting.table)

    row, share = test.windows.loc[1], stats.gamma(3, scale=20).cdf(np.arange(1, 61)).mean()
    assert row["reported"] == pytest.approx(share, abs=0.03)
    assert row["estimate"] == pytest.approx(row["reported"] * test.forecast.total["estimate"], 0.1)
    assert row["last_period"] / row["reported"] == pytest.approx(RATE * 250 * 60, rel=0.25)
    assert test.table.iloc[-1].tolist() == row[["estimate", "lower", "upper", "actual"]].tolist()


def test_a_fleet_forecast_gives_the_unreported_events_apart(rows):
    forecast = rr.forecast_fleet(FORMULA, rows, 30, windows=1, progress=False, **OPTIONS)
    assert forecast.total["estimate"] == pytest.approx(RATE * N_UNITS * 30, rel=0.15)
    assert forecast.unreported["estimate"] == pytest.approx(UNREPORTED, rel=0.12)
    assert forecast.history["unreported"].sum() == pytest.approx(forecast.unreported["estimate"])
    assert forecast.backtests["reported"].min() > 0.5  # the last two months are no test
    assert "Unreported" in str(forecast)


@pytest.mark.parametrize("with_rows", [False, True])
def test_it_is_saved_with_the_fit(rows, fit, tmp_path, with_rows):
    fit.save(tmp_path / "fit.json", rows=with_rows)
    again = rr.load(tmp_path / "fit.json").forecast(90, None if with_rows else rows, **OPTIONS)
    assert str(again) == str(fit.forecast(90, **OPTIONS))


def test_the_units_in_data_get_their_own_unreported_events(rows, fit):
    parts = [fit.forecast(30, part, calendar=None, **OPTIONS) for _, part in rows.groupby("new")]
    whole = fit.forecast(30, **OPTIONS).unreported["estimate"]
    assert sum(each.unreported["estimate"] for each in parts) == pytest.approx(whole, rel=0.1)
    assert fit.forecast(30, {"new": [1]}, **OPTIONS).unreported is None


def test_blank_delays_are_taken_to_be_like_the_others(rows, fit):
    blanked = rows.assign(report_delay=rows["report_delay"].mask(rows.index % 3 == 0))
    found = rr.AndersenGill.from_formula(FORMULA, blanked).fit()
    for each in (lambda x: x.forecast(60, **OPTIONS), lambda x: x.backtest(60, **OPTIONS).forecast):
        assert each(found).unreported.iloc[0] == pytest.approx(each(fit).unreported.iloc[0], 0.15)


def test_reports_on_the_same_day_change_nothing(log):
    found = [
        rr.AndersenGill.from_formula(FORMULA, rows_of(log, reported=name)).fit()
        for name in ("date", None)
    ]
    prompt, plain = (each.forecast(90, **OPTIONS) for each in found)
    assert prompt.unreported["estimate"] < 0.5
    assert prompt.total["estimate"] == pytest.approx(plain.total["estimate"], rel=0.01)
    assert "on the same day" in str(prompt.reporting)


def test_delays_that_cannot_be_used_are_not_ignored_silently(rows):
    undated = rr.AndersenGill.from_formula(FORMULA, rows.drop(columns="date_at_freeze")).fit()
    with pytest.warns(UserWarning, match="need a log with dates"):
        assert undated.forecast(30, **OPTIONS).unreported is None
    later = rows.assign(report_delay=rows["report_delay"] + 30)
    with pytest.warns(UserWarning, match="from after the end of the rows"):
        rr.AndersenGill.from_formula(FORMULA, later).fit().forecast(30, **OPTIONS)
    negative = rows.assign(report_delay=-rows["report_delay"])
    with pytest.raises(rr.DataError, match="report_delay"):
        rr.AndersenGill.from_formula(FORMULA, negative).fit().forecast(30, **OPTIONS)
