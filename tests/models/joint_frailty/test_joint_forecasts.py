import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import recurreg as rr
from direct_terminal import over_frailty

pytestmark = pytest.mark.filterwarnings("ignore:Past the oldest age")
FORMULA = "Recur(start, stop, event, id, terminal=terminal) ~ load"
TRUTH = {
    "baseline": lambda t: 2 * t**1.2,
    "terminal": stats.weibull_min(1.5, scale=3),
    "beta": {"load": 0.3},
    "beta_terminal": {"load": -0.4},
    "frailty_variance": 0.6,
    "alpha": 1.5,
}


def fleet(n_units, seed, **options):
    rng = np.random.default_rng(seed)
    options = {"end": rng.uniform(1, 3, n_units), **TRUTH, **options}
    return rr.simulate({"load": rng.normal(size=n_units)}, **options, seed=rng)


@pytest.fixture(scope="module")
def fit():
    return rr.JointFrailty.from_formula(FORMULA, fleet(120, 1), baseline="weibull").fit()


def test_the_fit_recovers_what_simulate_draws():
    fit = rr.JointFrailty.from_formula(FORMULA, fleet(3000, 0), baseline="weibull").fit()
    truth = [0.3, -0.4, 0.6, 1.5, 1.2, 2 ** (-1 / 1.2), 1.5, 3]
    assert (abs(fit.params - truth) < 3 * fit.bse).all()


def test_simulated_deaths_end_the_rows_and_follow_changing_covariates():
    units = {
        "id": np.repeat(np.arange(4000), 2),
        "start": np.tile([0, 1], 4000),
        "load": np.tile([0, 1], 4000),
    }
    rates = {"baseline": lambda t: t, "terminal": lambda t: t / 4, "beta_terminal": {"load": 1}}
    rows = rr.simulate(units, **rates, pm_times=[0.5, 1.5], theta_pm=1, end=2, seed=0)
    last = rows.groupby("id").tail(1)
    assert last["terminal"].sum() == rows["terminal"].sum()
    assert ((last["stop"] < 2) == last["terminal"]).all()
    assert not (rows["terminal"] & (rows["pm"] | rows["event"])).any()
    assert 1 - last["terminal"].mean() == pytest.approx(np.exp(-(1 + np.e) / 4), abs=0.02)
    with pytest.raises(rr.RecurregError, match="need terminal="):
        rr.simulate(3, baseline=lambda t: t, alpha=2, end=1)


def exact_outlook(fit, history, horizon):
    """Integrate one living unit's expected events, chance of any, and chance of death."""
    beta, gamma, variance, alpha, shape, scale, death_shape, death_scale = fit.params
    load, now, n_events = history["load"].iloc[0], history["stop"].max(), history["event"].sum()
    ages = np.linspace(now, now + horizon, 201)
    due = np.exp(beta * load) * (ages / scale) ** shape
    hazard = np.exp(gamma * load) * (ages / death_scale) ** death_shape

    def mean(outcome):
        def weighted(z):
            alive = np.exp(-(z**alpha) * hazard)
            return z**n_events * np.exp(-z * due[0]) * outcome(z, alive)

        return over_frailty(weighted, variance)

    def over_ages(values):
        return (values[1:] + values[:-1]) / 2 @ np.diff(due)

    outcomes = [
        lambda z, alive: z * over_ages(alive),
        lambda z, alive: z * over_ages(alive * np.exp(-z * (due - due[0]))),
        lambda z, alive: alive[0] - alive[-1],
    ]
    return np.array([*map(mean, outcomes)]) / mean(lambda z, alive: alive[0])


def test_a_forecast_against_quadrature(fit):
    rows = fleet(12, 2)
    exact = pd.DataFrame(0.0, rows["id"].unique(), ["estimate", "p_event", "p_death"])
    for unit, history in rows.groupby("id"):
        exact.loc[unit] = 0 if history["terminal"].any() else exact_outlook(fit, history, 1.0)
    assert 0 < (exact["estimate"] == 0).sum() < 12
    many = pd.concat([rows.assign(id=rows["id"] + 12 * copy) for copy in range(40)])
    forecast = fit.forecast(1, many, seed=0, n_sim=150, plug_in=True)
    assert forecast.total["estimate"] == pytest.approx(40 * exact["estimate"].sum(), rel=0.015)
    assert forecast.deaths["estimate"] == pytest.approx(40 * exact["p_death"].sum(), rel=0.025)
    assert_allclose(forecast.by_unit[exact.columns][:12], exact, rtol=0.03, atol=0.003)
    assert forecast.by_unit["p_death"].sum() == pytest.approx(forecast.deaths["estimate"])
    assert forecast.by_time["deaths"].iloc[-1] == forecast.simulations["deaths"].mean()
    assert "Deaths" in str(forecast)


@pytest.mark.parametrize("baseline", ["weibull", "step"])
def test_new_units_follow_the_predicted_curves(baseline):
    rows = fleet(300, 3).assign(copies=1)
    fit = rr.JointFrailty.from_formula(FORMULA, rows, baseline=baseline, weights="copies").fit()
    new = {"load": [0.5], "copies": [2000], "delay": [0.5]}
    forecast = fit.forecast(2, new, seed=0, n_sim=30, plug_in=True)
    mean, alive = fit.predict_mean(new, 1.5), fit.predict_survival_function(new, 1.5)
    assert forecast.total["estimate"] == pytest.approx(2000 * mean.iloc[0, 0], rel=0.02)
    assert forecast.deaths["estimate"] == pytest.approx(2000 * (1 - alive.iloc[0, 0]), rel=0.03)


def test_a_loaded_fit_forecasts_alike_and_the_parameters_add_spread(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded, rows = rr.load(tmp_path / "fit.json"), fleet(1500, 4)
    drawn = loaded.forecast(0.5, rows, seed=0, n_sim=30)
    assert drawn.simulations.equals(fit.forecast(0.5, rows, seed=0, n_sim=30, n_jobs=2).simulations)
    fixed = fit.forecast(0.5, rows, seed=0, n_sim=30, plug_in=True)
    assert (drawn.simulations.std() > 1.3 * fixed.simulations.std()).all()
    assert drawn.plot(deaths=True).axes[0].get_ylabel() == "Cumulative deaths"


def test_a_back_test_is_not_told_who_will_die():
    rows = fleet(400, 5, end=2).assign(age_at_freeze=2)
    fit = rr.JointFrailty.from_formula(FORMULA, rows, baseline="weibull").fit()
    backtest = fit.backtest(1, seed=0, n_sim=100)
    to_die = rows.loc[(rows["terminal"] == 1) & (rows["stop"] > 1), "id"]
    assert backtest.fit.n_deaths == fit.n_deaths - len(to_die)
    assert backtest.is_covered
    assert backtest.forecast.deaths["lower"] <= len(to_die) <= backtest.forecast.deaths["upper"]
    undated = rr.JointFrailty.from_formula(FORMULA, rows.drop(columns="age_at_freeze")).fit()
    with pytest.raises(rr.DataError, match="cutoff="):
        undated.backtest(1)
