"""Retirements to come, against the closed forms of a Poisson process that is stopped at random."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import recurreg as rr

pytestmark = pytest.mark.filterwarnings("ignore:Left out", "ignore:Past the oldest")

FIRST, DAY = pd.Timestamp("2015-01-01"), pd.Timedelta(days=1)
N_DAYS, OPENS, HORIZON, RATE, N_UNITS = 2000, 1000, 400, 0.004, 2000
LIFE = stats.weibull_min(3, scale=1200)
FORMULA = "Recur(start, stop, event, id) ~ 1"
OPTIONS = {"seed": 0, "n_sim": 200}


def fleet(lots=False):
    """Make the rows of a log that starts late, and the ages of the units that are in service."""
    rng = np.random.default_rng(0)
    entry = rng.integers(N_DAYS, size=N_UNITS)
    exit = entry + np.ceil(LIFE.rvs(N_UNITS, rng)).astype(int)
    exit = -(-exit // 300) * 300 if lots else exit
    unit = np.repeat(np.arange(N_UNITS), rng.poisson(RATE * (exit - entry)))
    day = rng.integers(entry[unit], exit[unit]) + 1
    retired = pd.Series(FIRST + exit * DAY).where(exit <= N_DAYS)
    units = {"id": range(N_UNITS), "in_service": FIRST + entry * DAY, "retired": retired}
    rows = rr.from_logs(
        units,
        {"id": unit, "date": FIRST + day * DAY},
        freeze=FIRST + N_DAYS * DAY,
        observed_from=FIRST + OPENS * DAY,
        retired="retired",
        duplicates="keep",
    )
    return rows, pd.Series(N_DAYS - entry)[exit > N_DAYS]


@pytest.fixture(scope="module")
def known():
    """Give the rows, a fit, each unit's true expected events, and the expected retirements."""
    rows, ages = fleet()
    survival = LIFE.sf(ages.to_numpy() + np.arange(HORIZON + 1)[:, None]) / LIFE.sf(ages)
    events = pd.Series(RATE * np.trapezoid(survival, axis=0), ages.index)
    return rows, rr.AndersenGill.from_formula(FORMULA, rows).fit(), events, (1 - survival[-1]).sum()


@pytest.mark.parametrize("plug_in", [False, True])
def test_retirements_stop_the_events(known, plug_in):
    _, fit, events, retirements = known
    options = OPTIONS | {"plug_in": plug_in, "calendar": None}
    forecast, without = (fit.forecast(HORIZON, retirements=x, **options) for x in (True, False))
    share = events.mean() / (RATE * HORIZON)
    assert forecast.total["estimate"] / without.total["estimate"] == pytest.approx(share, abs=0.02)
    assert forecast.total["estimate"] == pytest.approx(forecast.simulations["events"].mean(), 0.01)
    assert forecast.retirements["estimate"] == pytest.approx(retirements, rel=0.08)
    assert forecast.by_time["retirements"].iloc[-1] == forecast.retirements["estimate"]
    assert without.retirements is None


def test_old_units_get_a_smaller_share(known):
    rows, fit, events, _ = known
    blend = rr.forecast_fleet(
        FORMULA, rows, HORIZON, retirements=True, windows=0, progress=False, **OPTIONS
    )
    for forecast in (fit.forecast(HORIZON, retirements=True, **OPTIONS), blend):
        estimates = forecast.by_unit["estimate"]
        assert estimates.sum() == pytest.approx(forecast.total["estimate"])
        assert np.corrcoef(estimates[events.index], events)[0, 1] > 0.8
        assert forecast.total["estimate"] == pytest.approx(events.sum(), rel=0.08)
        assert "Retirements" in str(forecast)


def test_retirements_in_lots_widen_the_interval(known):
    in_lots = rr.AndersenGill.from_formula(FORMULA, fleet(lots=True)[0]).fit()
    steady, lumpy = (
        each.forecast(100, retirements=True, **OPTIONS).simulations["retirements"].std()
        for each in (known[1], in_lots)
    )
    assert lumpy > 4 * steady


def test_they_are_saved_with_the_fit(known, tmp_path):
    rows, fit, *_ = known
    fit.save(tmp_path / "fit.json")
    again = rr.load(tmp_path / "fit.json").forecast(100, rows, retirements=True, **OPTIONS)
    assert str(again) == str(fit.forecast(100, retirements=True, **OPTIONS))


def test_a_fleet_with_no_retirements_yet_expects_few(known):
    rows = known[0].assign(age_at_retirement=np.nan)
    forecast = rr.AndersenGill.from_formula(FORMULA, rows).fit().forecast
    assert forecast(100, retirements=True, **OPTIONS).retirements["estimate"] < 1


def test_the_option_says_what_it_needs(known):
    rows, fit, *_ = known
    with pytest.raises(rr.RecurregError, match="True or False"):
        fit.forecast(100, retirements="retired")
    without = rr.AndersenGill.from_formula(FORMULA, rows.drop(columns="age_at_retirement")).fit()
    with pytest.raises(rr.RecurregError, match=r"from_logs\(retired=\)"):
        without.forecast(100, retirements=True)
