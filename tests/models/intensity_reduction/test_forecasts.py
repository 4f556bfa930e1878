import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from direct_reduction import expected_failures, failures_between, reduction
from helpers import RESPONSE, quietly
from recurreg.core.forecasting.fleet import fleet_records
from recurreg.core.results import record_of


def fitted(memory, n_units=12, rho=0.6):
    units = {"x": np.arange(n_units) % 2}
    truth = {"baseline": lambda age: (age / 8) ** 3, "rho": 0.6, "beta": {"x": 0.5}}
    end = np.linspace(5, 22, n_units)
    rows = rr.simulate(units, **truth, memory=memory, end=end, seed=2)
    model = rr.IntensityReduction.from_formula(f"{RESPONSE} ~ x", rows, memory=memory, rho=rho)
    return rows, model.fit()


@pytest.mark.parametrize("memory", [1, 2, 50, np.inf])
def test_forecasts_equal_a_direct_simulation_from_each_units_past(memory):
    (rows, fit), rng = fitted(memory), np.random.default_rng(0)
    rho, (beta, shape, scale) = fit.rho, fit.params
    forecast = quietly(fit.forecast, 6, seed=0, plug_in=True, n_sim=4000)
    means, variances, n_paths = [], [], 200
    for unit, own in rows.groupby("id"):
        now, risk = own["stop"].max(), np.exp(beta * own["x"].iloc[0])
        past, truth = own.loc[own["event"] == 1, "stop"].tolist(), (rho, shape, scale, memory)
        counts = [
            len(failures_between(now, now + 6, past, risk, *truth, rng)) for _ in range(n_paths)
        ]
        means.append(np.mean(counts))
        variances.append(np.var(counts))

        waits = np.array([6, forecast.by_unit.at[unit, "next_event"]])
        areas = ((now + waits) ** shape - now**shape) / scale**shape - reduction(
            past, *truth
        ) * waits
        chances = [forecast.by_unit.at[unit, "p_event"], 0.5]
        assert_allclose(-np.expm1(-risk * areas), chances, rtol=1e-6)
    variance, errors = sum(variances), np.sqrt(np.divide(variances, n_paths))
    assert abs(forecast.total["estimate"] - sum(means)) < 3.5 * np.sqrt(variance / n_paths)
    assert_allclose(forecast.simulations["events"].var(), variance, rtol=0.12)
    assert (abs(forecast.by_unit["estimate"] - means) < 4 * errors).all()


@pytest.mark.parametrize("memory", [1, 3, np.inf])
def test_simulate_equals_a_direct_simulation(memory):
    rng, truth = np.random.default_rng(1), (0.6, 3, 8, memory)
    counts = [len(failures_between(0, 22, [], 1, *truth, rng)) for _ in range(600)]
    options = {"baseline": lambda age: (age / 8) ** 3, "rho": 0.6, "memory": memory}
    rows = rr.simulate(3000, **options, end=22, seed=0)
    assert abs(rows["event"].sum() / 3000 - np.mean(counts)) < 4 * np.std(counts) / np.sqrt(600)


def test_minimal_repair_gives_the_poisson_process():
    rows, fit = fitted(1, rho=0)
    beta, shape, scale = fit.params
    units = rows.groupby("id").last()
    rises = ((units["stop"] + 3) ** shape - units["stop"] ** shape) / scale**shape
    total = quietly(fit.forecast, 3, seed=0, plug_in=True, n_sim=4000).total
    assert_allclose(total["estimate"], rises @ np.exp(beta * units["x"]), rtol=0.015)


def test_doubt_widens_the_interval_and_survives_saving(tmp_path):
    rows, fit = fitted(2, n_units=40, rho=None)
    forecast = quietly(fit.forecast, 4, seed=0, n_sim=300)
    sure = quietly(fit.forecast, 4, seed=0, n_sim=300, plug_in=True)
    assert forecast.simulations["events"].std() > 1.15 * sure.simulations["events"].std()
    assert_allclose(forecast.total["estimate"], sure.total["estimate"], rtol=0.05)
    fit.save(tmp_path / "fit.json")
    loaded = quietly(rr.load(tmp_path / "fit.json").forecast, 4, rows, seed=0, n_sim=300)
    assert loaded.total.equals(forecast.total)
    assert quietly(fit.backtest, 3, seed=0, n_sim=300).is_covered


def test_dated_rows_expect_of_each_day_what_the_fit_does():
    rows, _ = fitted(2, n_units=40)
    rows[["start", "stop"]] *= 50
    freeze = pd.Timestamp("2024-01-01")
    rows["age_at_freeze"] = rows.groupby("id")["stop"].transform("max")
    born = freeze - pd.to_timedelta(rows["age_at_freeze"], unit="D")
    rows = rows.assign(date_at_age_0=born, date_at_freeze=freeze)
    fit = rr.IntensityReduction.from_formula(f"{RESPONSE} ~ x", rows, memory=2).fit()
    history = fit._forecaster(None, False).calendar_history(
        fleet_records(record_of(fit), None, None, None)
    )
    for days in (100, 400):
        start = np.maximum(rows["start"], rows["age_at_freeze"] - days).clip(upper=rows["stop"])
        earlier = rows.assign(stop=start, event=rows["event"] * (start == rows["stop"]))
        parts = [rows, earlier[(earlier["stop"] > earlier["start"])]]
        whole, before = (expected_failures(each, *fit.params, memory=2) for each in parts)
        assert_allclose(history.expected[-days:].sum(), whole - before, rtol=0.01)
