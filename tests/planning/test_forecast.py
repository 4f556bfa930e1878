import runpy
import tracemalloc
from pathlib import Path

import distributed
import joblib
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import recurreg as rr
from helpers import RESPONSE, additive, egfrr, quietly, rows_of, virtual_age

EXACT = {"seed": 0, "plug_in": True, "n_sim": 4000}


@pytest.fixture(scope="module")
def fleet():
    """Simulated units of several ages, under minimal repair."""
    rng = np.random.default_rng(1)
    units = {"x": rng.normal(size=150)}
    truth = {"baseline": lambda age: age**2, "theta": 0, "beta": {"x": 0.4}}
    return rr.simulate(units, **truth, end=rng.uniform(0.5, 3, 150), seed=rng)


@pytest.fixture(scope="module")
def poisson(fleet):
    return virtual_age("x", fleet, baseline="weibull", theta=0).fit()


def weibull(fit, x=0):
    """The fitted cumulative hazard, from the parameters alone."""
    shape, scale, beta = fit.params[["shape", "scale", "x"]]
    return lambda age: np.exp(beta * x) * (age / scale) ** shape


def test_poisson_forecasts_equal_their_closed_form(fleet, poisson):
    units = fleet.groupby("id").last()
    now, hazard = units["stop"], weibull(poisson, units["x"])
    means = hazard(np.clip(now + 0.5, None, 2.5).clip(now)) - hazard(now)
    forecast = poisson.forecast(0.5, end=2.5, cost=30, **EXACT)
    assert_allclose(forecast.total["estimate"], means.sum(), rtol=0.005)
    assert_allclose(forecast.total[1:], stats.poisson.ppf([0.025, 0.975], means.sum()), atol=2)
    assert_allclose(forecast.cost, 30 * forecast.total)
    assert_allclose(forecast.by_unit["estimate"], means, rtol=0.06, atol=0.02)
    assert_allclose(forecast.by_unit["p_event"], -np.expm1(-means), atol=1e-3)
    median = forecast.by_unit["next_event"]
    assert_allclose(hazard(now + median) - hazard(now), np.log(2), rtol=0.02)
    halfway = hazard(np.clip(now + 0.25, None, 2.5).clip(now)) - hazard(now)
    assert_allclose(forecast.by_time.loc[0.25, "estimate"], halfway.sum(), rtol=0.01)


def test_parameter_uncertainty_widens_the_interval_as_the_delta_method_says(poisson):
    new = pd.DataFrame({"x": np.zeros(300)})
    mean, error = poisson.baseline_cumulative_hazard(1.0).iloc[0][["estimate", "se"]]
    spread = poisson.forecast(1, new, seed=0, n_sim=3000).simulations["events"].std()
    assert_allclose(spread, np.sqrt(300 * mean + (300 * error) ** 2), rtol=0.05)


def test_new_units_may_enter_later(poisson):
    delays = {"now": 0, "later": 0.5, "too late": 3, "never": np.nan}
    new = pd.DataFrame({"id": list(delays), "x": 1.0, "delay": list(delays.values())})
    forecast = poisson.forecast(1.5, new, **EXACT)
    expected = weibull(poisson, 1)(np.array([1.5, 1, 0, 0]))
    assert_allclose(forecast.by_unit.loc[new["id"], "estimate"], expected, rtol=0.04)
    assert len(poisson.forecast(0.05, new_units=new, seed=0, n_sim=2).by_unit) == 154


@pytest.mark.parametrize(("memory", "age"), [(1, 1.5), (2, 1.2), (np.inf, 1.125)])
def test_a_unit_starts_from_its_virtual_age(fleet, memory, age):
    """Three repairs that each halve what they reach, at 0.6, 1.2 and 1.8; and then 0.6 more."""
    fit = virtual_age("x", fleet, baseline="weibull", theta=0.5, memory=memory).fit()
    rows = rr.from_events({"id": 1, "time": [0.6, 1.2, 1.8], "x": 0.0}, end=2.4)
    rise = weibull(fit)(age + 0.1) - weibull(fit)(age)
    found = fit.forecast(0.1, rows, **EXACT).by_unit["p_event"]
    assert_allclose(found, -np.expm1(-rise), rtol=1e-3)


def test_a_frail_unit_has_a_negative_binomial_future(serviced):
    rows = serviced.drop(columns="pm").rename(columns={"load": "x"})
    fit = virtual_age("x", rows, baseline="weibull", theta=0, frailty="gamma").fit()
    unit = rr.from_events({"id": 1, "time": np.linspace(0.2, 1.8, 9), "x": 0.0}, end=2)
    prior, hazard = 1 / fit.params["frailty_variance"], weibull(fit)
    rate = prior + hazard(2)
    future = stats.nbinom(prior + 9, rate / (rate + hazard(3) - hazard(2)))
    events = fit.forecast(1, unit, **{**EXACT, "n_sim": 20_000}).simulations["events"]
    assert_allclose([events.mean(), events.var()], future.stats(), rtol=0.03)


@pytest.mark.parametrize(
    ("model", "options", "truth"),
    [
        (rr.EGFRR, {"exponent": "first"}, {"gamma": 0.5, "exponent": "first"}),
        (rr.PWP, {"pool_from": 2}, {"gamma": 0.5, "exponent": "first"}),
        (rr.AndersenGill, {"frailty": "gamma"}, {"theta": 0, "frailty_variance": 0.4}),
        (
            rr.PenaHollander,
            {"age": "kijima2", "degree": "degree"},
            {"degree": stats.uniform(), "memory": np.inf},
        ),
        (rr.PenaHollander, {"perfect": "perfect"}, {"p_perfect": 0.4}),
        (rr.VirtualAge, {"memory": 2}, {"theta": 0.5, "memory": 2}),
    ],
)
def test_a_backtest_meets_what_happened(model, options, truth):
    rng = np.random.default_rng(3)
    units, end = {"x": rng.normal(size=3000)}, rng.uniform(0.2, 3, 3000)
    rows = rr.simulate(units, baseline=np.square, beta={"x": 0.3}, end=end, seed=rng, **truth)
    fit = model.from_formula(f"{RESPONSE} ~ x", rows, **options).fit()
    backtest = quietly(fit.backtest, 0.4, seed=0, n_sim=100)
    is_late = rows["stop"] > end[rows["id"] - rows["id"].min()] - 0.4
    estimate, _, _, actual = backtest.table.iloc[-1]
    assert actual == rows["event"][is_late].sum()
    assert backtest.fit.n_events == rows["event"][~is_late].sum()
    assert abs(estimate - actual) < 3 * backtest.forecast.simulations["events"].std() < actual / 7
    assert backtest.plot().axes[0].lines[-1].get_ydata()[-1] == actual


def test_maintenance_to_come(serviced):
    fit = virtual_age(
        "load", serviced, baseline="weibull", theta=0, theta_pm=1, memory=np.inf
    ).fit()
    each = fit.baseline_cumulative_hazard(1.0)["estimate"].item()
    forecast = fit.forecast(3, {"load": np.zeros(20)}, pm_every=1, **EXACT)
    assert_allclose(forecast.total["estimate"], 20 * 3 * each, rtol=0.01)
    with pytest.warns(rr.DataWarning, match="No further preventive action"):
        fit.forecast(0.05, seed=0, n_sim=2)


def test_it_says_when_it_leans_on_ages_never_seen(fleet):
    fit = rr.AndersenGill.from_formula(f"{RESPONSE} ~ x", fleet).fit()
    with pytest.warns(rr.DataWarning, match="Past the oldest age observed.*held at its mean"):
        assert fit.forecast(3, seed=0, n_sim=20).share_extrapolated > 0.5
    assert fit.forecast(3, end=2.5, seed=0, n_sim=20).share_extrapolated == 0


def test_a_growing_risk_is_held_or_stopped(claims):
    fit, unit = egfrr("usage_rate", claims).fit(), {"usage_rate": [3.0]}
    with pytest.warns(rr.DataWarning, match="go past event number.*held there"):
        held = fit.forecast(700, unit, seed=0, n_sim=50, plug_in=True)
    stopped = quietly(fit.forecast, 700, unit, max_events=12, seed=0, n_sim=50)
    assert held.share_past_observed > 0.5
    assert stopped.simulations["events"].max() == 12
    with pytest.raises(rr.RecurregError, match=r"explodes.*max_events="):
        fit.forecast(1e9, {"usage_rate": np.full(100, 3.0)}, seed=0)


def test_recorded_costs_and_warranty_ends_are_the_defaults(fleet):
    rows = fleet.assign(paid=np.where(fleet.index % 2, 10, 30) * fleet["event"], warranty_end=2)
    fit = rr.AndersenGill.from_formula(f"{RESPONSE[:-1]}, cost=paid) ~ x", rows).fit()
    forecast, mean = fit.forecast(1, seed=0), rows["paid"].sum() / rows["event"].sum()
    assert_allclose(forecast.simulations["cost"].mean(), mean * forecast.total["estimate"], 0.01)
    is_over = rows.groupby("id")["stop"].max() >= 2
    assert ((forecast.by_unit["p_event"] == 0) <= (rows.groupby("id")["stop"].max() > 1.98)).all()
    assert not forecast.by_unit.loc[is_over, "estimate"].any()
    assert forecast.plot(cost=True).axes[0].get_ylabel() == "Cumulative cost"


def test_the_numbers_do_not_depend_on_who_computes_them(fleet, poisson):
    study = runpy.run_path(Path(__file__).parents[2] / "benchmarks/forecast_study.py")

    def numbers(n_jobs):
        model = egfrr("x", fleet)
        fit = model.fit("bootstrap", n_boot=6, seed=1, n_jobs=n_jobs, progress=False)
        forecast = poisson.forecast(0.2, seed=1, n_jobs=n_jobs)
        model = virtual_age("x", fleet, baseline="kernel", bandwidth=0.5, theta=0)
        kernel = model.fit(n_boot=4, seed=1, n_jobs=n_jobs, progress=False)
        runs = joblib.Parallel(n_jobs)(joblib.delayed(study["one_run"])(0, run) for run in (0, 1))
        return fit.bse.tolist(), kernel.bse.tolist(), forecast.simulations["events"].tolist(), runs

    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        on_dask = numbers(2)
    assert numbers(1) == numbers(2) == on_dask


def test_memory_does_not_grow_with_units_times_simulations(poisson):
    def peak(n_sim):
        tracemalloc.start()
        poisson.forecast(0.3, {"x": np.zeros(5000)}, seed=0, n_sim=n_sim)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(2)  # compiling takes memory too
    assert peak(1500) < 1.5 * peak(150)
    assert peak(6000) < 1.5 * peak(1500) < 5000 * 6000 / 2  # half a byte for each path


def test_ids_stay_text_in_a_spreadsheet(poisson, tmp_path):
    forecast = poisson.forecast(1, {"id": ["=1+1", "007"], "x": [0, 1]}, seed=0, n_sim=10)
    forecast.export(tmp_path / "units.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "units.xlsx")["by_unit"]["A"][1:]
    assert [(each.value, each.data_type) for each in cells] == [("=1+1", "s"), ("007", "s")]
    forecast.export(tmp_path / "units.csv")
    table = rr.read_table(tmp_path / "units.csv").set_index("id")
    assert_frame_equal(table, forecast.by_unit.rename({"=1+1": "'=1+1"}))


def test_refusals(poisson, masked):
    for options, message in [
        ({"horizon": -1}, "horizon=-1"),
        ({"pm_every": 1}, "pm="),
        ({"end": {1: 2}}, "one value for each id"),
        ({"new_units": {"id": [1], "x": [0]}}, "id 1 is taken"),
        ({"new_units": {"y": [0]}}, "'x'"),
        ({"data": rows_of((1, 0, 1, 0, np.nan), extra="x")}, "lank"),
    ]:
        with pytest.raises(rr.RecurregError, match=message):
            quietly(poisson.forecast, **{"horizon": 1, **options})
    with pytest.raises(rr.RecurregError, match="cumulative"):
        additive("load", masked).fit().forecast(1)


@pytest.mark.parametrize("memory", [1, 3, np.inf])
def test_the_future_of_a_maintained_unit_is_that_of_a_direct_simulation(serviced, memory):
    options = {"theta": 0.3, "theta_pm": 0.6, "memory": memory}
    fit = virtual_age("1", serviced, baseline="weibull", **options).fit()
    shape, scale = fit.params[["shape", "scale"]]
    rng, size = np.random.default_rng(0), 3000

    def failure_times():
        now, increments = 0, []
        for due in (0.8, 1.6, 2.4, 3):
            while now < due:
                age = sum(increments)
                gap = scale * ((age / scale) ** shape + rng.exponential()) ** (1 / shape) - age
                increments.append(min(gap, due - now))
                now = min(now + gap, due)
                reached = int(min(memory, len(increments)))
                kept = 0.7 if now < due else 0.4
                increments[-reached:] = [kept * each for each in increments[-reached:]]
                if now < due:
                    yield now

    paths = [list(failure_times()) for _ in range(size)]
    new = pd.DataFrame(index=[0])
    options = {**EXACT, "n_sim": 200_000, "times": [0.3, 1, 2.9]}
    forecast = quietly(fit.forecast, 3, new, pm_every=0.8, **options)
    counts = np.array([np.searchsorted(each, forecast.by_time.index) for each in paths])
    errors = (forecast.by_time["estimate"] - counts.mean(axis=0)) / stats.sem(counts)
    assert abs(errors).max() < 3.5
    assert_allclose(forecast.simulations["events"].std(), counts[:, -1].std(), rtol=0.05)
    # Until it fails, the unit's age is known.
    starts = np.array([0, 0.32, 0.64, 0.96] if memory == 1 else [0, 0.32, 0.448, 0.4992])
    hazard = np.diff(
        (np.array([starts, starts + np.array([0.8, 0.8, 0.8, 0.6])]).T / scale) ** shape
    ).sum()
    assert_allclose(forecast.by_unit["p_event"], -np.expm1(-hazard), atol=0.005)


def test_a_memory_longer_than_any_history_is_endless(fleet):
    def events(memory):
        fit = virtual_age("x", fleet, baseline="weibull", theta=0.05, memory=memory).fit()
        return quietly(fit.forecast, 9, seed=0, n_sim=5, plug_in=True).by_unit["estimate"]

    assert events(np.inf).max() > 64  # past the room that a long memory starts with
    assert_allclose(events(10**9), events(np.inf))


def test_each_unit_of_a_large_fleet_keeps_its_own_stratum_and_covariates(fleet):
    rows = fleet.assign(kind=(fleet["id"] % 3 == 0) * 1)
    rows[["start", "stop"]] = rows[["start", "stop"]].mul(1 + rows["kind"], axis=0)
    fit = virtual_age("x + strata(kind)", rows, baseline="weibull", theta=0).fit()
    rng = np.random.default_rng(0)
    new = pd.DataFrame({"x": rng.normal(size=9000), "kind": (rng.random(9000) < 0.3) * 1})
    means = fit.predict_cumulative_hazard(new, [1.0]).to_numpy()[0]
    found = fit.forecast(1, new, seed=0, n_sim=100, plug_in=True).by_unit
    assert_allclose(found["p_event"], -np.expm1(-means), atol=1e-4)
    assert_allclose(found["estimate"], means, rtol=0.005)


def test_a_covariance_with_no_value_is_refused(fleet):
    fit = egfrr("x", fleet).fit()
    fit._results.normalized_cov_params[:] = np.nan
    with pytest.raises(rr.RecurregError, match=r"no standard errors.*plug_in=True"):
        fit.forecast(0.1, seed=0)
    assert quietly(fit.forecast, 0.1, seed=0, plug_in=True).total["estimate"] > 0
