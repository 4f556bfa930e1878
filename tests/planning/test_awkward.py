"""Forecasts from data that are small, holed, rounded or weighted."""

import importlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import recurreg as rr
from helpers import RESPONSE, egfrr, quietly, rows_of, virtual_age
from recurreg.planning.unwatched import unwatched_ages

EXACT = {"seed": 0, "plug_in": True, "n_sim": 400}


def steady(windows, rates=1.0, seed=0):
    """Simulate Poisson processes, each watched over its own list of windows."""
    rng, rows = np.random.default_rng(seed), []
    for unit, (spans, rate) in enumerate(zip(windows, np.resize(rates, len(windows)), strict=True)):
        for start, stop in spans:
            times = np.sort(rng.uniform(start, stop, rng.poisson(rate * (stop - start))))
            rows += zip(
                [unit] * 999, [start, *times], [*times, stop], [*times * 0 + 1, 0], strict=False
            )
    return rows_of(*rows)


def fitted(model, rows, terms="1", **options):
    return quietly(lambda: model.from_formula(f"{RESPONSE} ~ {terms}", rows, **options).fit())


def new(size):
    return pd.DataFrame(index=range(size))


def test_a_slice_of_the_study(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    study = importlib.import_module("awkward_study")
    monkeypatch.setattr(study, "N_SIM", 40)
    lines = study.sweep([seed for seed in range(20) if seed % 5 < 3 or seed < 5], study.MODELS)
    assert (lines["refused"] == "").mean() > 0.8
    assert not (lines["refused"] == "forecast").any()
    assert lines["outside"].sum() == 0
    # So few forecasts can show only that the wild ones are not clearly over 2%.
    assert lines["wild"].sum() <= stats.binom.ppf(0.95, lines["wild"].count(), 0.02)


def test_unwatched_ages():
    entry, exit = np.array([[3, 5], [4, 4.5], [5, 6], [7, 7], [8, 9], [8.5, 10]]).T
    assert_array_equal(unwatched_ages(entry, exit), [[0, 3], [6, 8]])
    assert unwatched_ages(np.array([-np.inf]), np.ones(1)).shape == (0, 2)
    assert unwatched_ages(np.ones(1), np.ones(1)).shape == (0, 2)


@pytest.mark.parametrize(
    ("spans", "share", "ages"), [([(3, 6)], 0.75, "0 to 3"), ([(0, 1), (3, 6)], 0.5, "1 to 3")]
)
def test_unwatched_ages_have_a_risk_and_are_extrapolation(spans, share, ages, tmp_path):
    fitted(rr.AndersenGill, steady([spans] * 400)).save(tmp_path / "fit.json")
    with pytest.warns(rr.DataWarning, match=f"No unit was watched at ages {ages},"):
        forecast = rr.load(tmp_path / "fit.json").forecast(4, new(100), seed=0, n_sim=200)
    assert_allclose(forecast.total["estimate"], 400, rtol=0.08)
    assert_allclose(forecast.share_extrapolated, share, atol=0.02)


@pytest.mark.parametrize("options", [{}, {"baseline": "kernel", "bandwidth": 1}])
def test_unwatched_virtual_ages_have_a_risk_too(options):
    model = quietly(virtual_age, "1", steady([[(0, 1), (3, 6)]] * 200), theta=0, **options)
    fit = model.fit(n_boot=2, seed=0, progress=False)
    with pytest.warns(rr.DataWarning, match="No unit was watched at ages 1 to 3,"):
        assert_allclose(fit.forecast(4, new(100), **EXACT).total["estimate"], 400, rtol=0.1)


def test_weights_count_among_known_repairs():
    rows = steady([[(0, 5)]] * 8).assign(n=lambda x: 1 + 8 * (x["id"] < 4))
    rows["left"] = 1.0 * (rows["id"] < 4)
    fit = fitted(rr.PenaHollander, rows, age="kijima2", degree="left", weights="n")
    expected = np.average(rows["left"], weights=rows["n"] * rows["event"])
    assert_allclose(1 - fit._law(None).repairs.mean(), expected)


def test_the_ages_after_the_last_event_have_a_risk():
    rows = rows_of((1, 0, 2, 1), (1, 2, 5, 0), (2, 0, 4, 1), (2, 4, 10, 0))
    forecast = fitted(rr.AndersenGill, rows).forecast(1, end=6, **EXACT)
    # The last jump, of 1/2, is spread over the ages from 2 to 10.
    assert_allclose(forecast.by_unit["p_event"], [-np.expm1(-0.5 / 8), 0], rtol=1e-6)


@pytest.mark.parametrize("terms", ["1", "strata(id % 2)"])
def test_pwp_takes_later_gaps_from_later_gaps(terms):
    """Nine units wait 100 for their first event, and then have one in every 10."""
    later = steady([[(100 + unit, 300)] for unit in range(9)], 0.1)
    rows = pd.concat([rows_of(*((unit, 0, 100 + unit, 1) for unit in range(9))), later])
    rate = later["event"].sum() / (later["stop"] - later["start"]).sum()
    forecast = fitted(rr.PWP, rows, terms).forecast(50, **EXACT)
    assert_allclose(forecast.total["estimate"], 9 * 50 * rate, rtol=0.08)


def test_pwp_without_a_second_event_says_so():
    rows = rows_of((1, 0, 1, 1), (1, 1, 9, 0), (2, 0, 3, 1), (2, 3, 9, 0))
    forecast = quietly(fitted(rr.PWP, rows).forecast, 1, **EXACT)
    # Half an event in 14 of time, and in the 4.5 that half of one took on the whole.
    assert_allclose(forecast.by_unit["p_event"], -np.expm1(-0.5 / 18.5), rtol=1e-6)
    assert any("No event number 2 was seen" in note for note in forecast.notes)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (rr.EGFRR, {}),
        (rr.EGFRR, {"exponent": "first", "frailty": "gamma"}),
        (rr.PWP, {}),
        (rr.AndersenGill, {}),
    ],
)
def test_same_day_repeats_are_simulated_at_their_rate(model, options):
    """Most units never fail; and half the repairs are followed by another at once."""
    rng, rows = np.random.default_rng(1), steady([[(0, 5)]] * 2000, 0.1)
    again = rows.loc[rows.index.repeat(rows["event"] * (rng.geometric(0.5, len(rows)) - 1))]
    rows = pd.concat([rows, again.assign(start=again["stop"])], ignore_index=True)
    forecast = quietly(fitted(model, rows, **options).forecast, 2, **{**EXACT, "n_sim": 50})
    assert_allclose(forecast.total["estimate"], rows["event"].sum() * 2 / 5, rtol=0.1)
    if model is not rr.AndersenGill:
        assert_allclose(forecast.by_unit["p_event"].mean(), -np.expm1(-0.2), rtol=0.1)


@pytest.fixture(scope="module")
def levelling():
    """Simulated units whose risk jumps at their first event, and then stays."""
    truth = {"baseline": lambda age: age / 100, "gamma": 3, "exponent": "first"}
    return rr.simulate(3000, **truth, end=15, seed=0)


def test_a_runaway_is_held_at_the_risk_that_the_data_show(levelling):
    fit = egfrr("1", levelling).fit()
    failed = levelling[levelling.groupby("id")["event"].transform("sum") > 1]
    with pytest.warns(rr.DataWarning, match=r"a\(j\) makes the fit expect"):
        units = fit.forecast(3, failed, seed=0, n_sim=50).by_unit["estimate"]
    assert_allclose(units.nlargest(20).mean(), 3 * np.exp(3) / 100, rtol=0.35)
    with pytest.warns(rr.DataWarning) as caught:
        loose = fit.forecast(1, max_events=40, seed=0, n_sim=50, plug_in=True)
    assert re.match(r"0\.\d% of the simulated units .* model is trusted", str(caught[-1].message))
    assert loose.share_past_observed > 0.3


def test_a_doubtful_trend_is_held_at_its_recent_mean():
    """One unit's gaps shrink a little. Its last ten events set the level, not its last one."""
    gaps = np.random.default_rng(2).exponential(size=30) * 0.96 ** np.arange(30)
    rows = rr.from_events({"id": 1, "time": gaps.cumsum()}, end=gaps.sum() + 0.1)
    fit = fitted(rr.EGFRR, rows)
    held, grown = (quietly(fit.forecast, 0.2, max_events=n, **EXACT) for n in (None, 99))
    risks = [-np.log1p(-each.by_unit["p_event"].item()) for each in (held, grown)]
    exponent = 30 + np.log(risks[0] / risks[1]) / fit.params["gamma"]
    assert 22 < exponent < 28
    assert any("10 events from number 21 on" in note for note in held.notes)


def test_an_infinite_gamma_is_left_out():
    rows = rr.from_events({"id": 1, "time": [400, 700, 900, 990]}, end=1000)
    fit = fitted(rr.EGFRR, rows)
    assert not fit.converged
    with pytest.warns(rr.DataWarning, match="make gamma infinite"):
        total = fit.forecast(100, seed=0, n_sim=50).total
    renewal = fitted(rr.PenaHollander, rows, exponent=None).forecast(100, seed=0, n_sim=50)
    assert_allclose(total, renewal.total)


def test_a_gamma_that_the_baseline_can_mimic_is_left_out():
    """In one unit, the effective age and the event number rise together."""
    times = [45, 156, 165, 239, 326, 354, 359, 389, 473, 474, 518, 549]
    rows = rr.from_events({"id": 1, "time": times}, end=550).assign(left=0.5)
    fit = fitted(rr.PenaHollander, rows, age="kijima1", degree="left")
    forecast = quietly(fit.forecast, 100, seed=0, n_sim=100)
    assert any("say too little of gamma" in note for note in forecast.notes)
    assert 0.5 < forecast.total["estimate"] / (12 / 5.5) < 2


@pytest.mark.parametrize("frailty", [None, "gamma"])
def test_a_weighted_table_forecasts_as_its_copies_do(frailty):
    rows = steady([[(0, 4 + unit % 3)] for unit in range(30)], [0.3, 1, 2, 0.6])
    rows["n"] = np.where(rows["id"] < 5, 12, rows["id"] % 3)
    rows["paid"] = np.where(rows["id"] < 5, 1000, 100) * rows["event"]
    copies = [rows[rows["n"] > k].assign(id=lambda x, k=k: x["id"] + 100 * k) for k in range(12)]
    formula = f"{RESPONSE[:-1]}, cost=paid) ~ 1"
    fits = [
        rr.EGFRR.from_formula(formula, table, frailty=frailty, weights=weights).fit()
        for table, weights in [(rows, "n"), (pd.concat(copies, ignore_index=True), None)]
    ]
    one, other = (quietly(fit.forecast, 1, seed=0) for fit in fits)
    assert_allclose([one.total, one.cost], [other.total, other.cost], rtol=0.06)
    assert_allclose(*(each.simulations.std() for each in (one, other)), rtol=0.1)
    summed = other.by_unit["estimate"].groupby(other.by_unit.index % 100).sum()
    assert_allclose(one.by_unit["estimate"][summed.index], summed, rtol=0.06)
    assert_allclose(quietly(fits[0].forecast, 1, rows, seed=0).total, one.total)
    one, other = (quietly(fit.backtest, 1, seed=0, n_sim=300).table.iloc[-1] for fit in fits)
    assert one["actual"] == other["actual"]
    assert_allclose(one["estimate"], other["estimate"], rtol=0.04)


@pytest.mark.parametrize("scale", [1, 0.013, 1e7])
def test_a_table_of_counts_has_its_closed_form(scale):
    table = pd.DataFrame({"time": [1, 2, 3, 3, 2, 1], "event": [1, 1, 1, 0, 0, 0]})
    table["n"] = scale * np.array([9, 8, 5, 95, 134, 146])
    options = {"baseline": "weibull", "theta": 0, "weights": "n"}
    fit = rr.VirtualAge.from_formula("Surv(time, event) ~ 1", table, **options).fit()
    hazard = (np.add.outer([0, 1], table["time"].to_numpy()) / fit.params["scale"]) ** fit.params[
        "shape"
    ]
    chances = -np.expm1(hazard[0] - hazard[1]) * (1 - table["event"])
    forecast = quietly(fit.forecast, 1, **{**EXACT, "n_sim": 5})
    assert_allclose(forecast.by_unit["p_event"], chances, rtol=1e-4)
    assert_allclose(forecast.total["estimate"], table["n"] @ chances, rtol=1e-4)


def test_maintenance_does_not_depend_on_the_time_origin(serviced):
    def total(shift):
        rows = serviced[(serviced["id"] < 30) | (serviced["stop"] < 1)]
        rows = rows.assign(start=rows["start"] + shift, stop=rows["stop"] + shift)
        options = {"baseline": "weibull", "theta": 0.5, "theta_pm": 0.9, "late_entry": "restart"}
        fit = virtual_age("1", rows, **options).fit()
        return quietly(fit.forecast, 1, pm_every=1.5, **EXACT).total["estimate"]

    assert_allclose([total(2020), total(-50)], total(0), rtol=2e-3)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (rr.EGFRR, {"frailty": "gamma"}),
        (rr.PWP, {"pool_from": 3}),
        (rr.VirtualAge, {"baseline": "weibull", "theta": 0.5}),
    ],
)
def test_a_units_count_is_not_noise(claims, model, options):
    fit = fitted(model, claims, "usage_rate", **options)
    rates = np.repeat(np.linspace(-6, 1, 15), 3)
    one, other = (
        quietly(fit.forecast, 60, {"usage_rate": rates}, seed=s, n_sim=20) for s in (0, 1)
    )
    units = one.by_unit
    assert (units.groupby(rates).nunique() == 1).all(axis=None)
    assert (np.diff(units["estimate"][::3]) > 0).all()
    assert (units["estimate"] >= units["p_event"]).all()
    assert units["p_event"].min() > 0
    assert_allclose(units["estimate"].sum(), one.total["estimate"])
    assert_frame_equal(*(each.by_unit[["estimate"]].rank() for each in (one, other)))


def test_the_units_shares_are_those_of_their_own_forecasts(claims):
    fit = fitted(rr.EGFRR, claims, "usage_rate", frailty="gamma")
    units = quietly(fit.forecast, 30, **EXACT).by_unit["estimate"]
    chosen = units.sort_values().index[[10, 40, 60, 68]]
    alone = [
        quietly(fit.forecast, 30, claims[claims["id"] == each], **{**EXACT, "n_sim": 20_000})
        for each in chosen
    ]
    assert_allclose(units[chosen], [each.simulations["events"].mean() for each in alone], rtol=0.08)


def test_frail_units_get_their_posterior_means():
    rows = steady([[(0, 5)]] * 200, [0.2, 0.5, 2])
    fit = fitted(rr.AndersenGill, rows, frailty="gamma")
    ratios = quietly(fit.forecast, 1, **EXACT).by_unit["estimate"] / fit.frailties
    assert_allclose(ratios, ratios.mean(), rtol=0.01)


def test_a_rare_event_is_inside_its_interval(claims):
    forecast = egfrr("1", claims).fit().forecast(1e-3, new(1), cost=5, seed=0, n_sim=10)
    assert 0 == forecast.total["lower"] < forecast.total["estimate"] < forecast.total["upper"] == 1
    assert_allclose(forecast.cost, 5 * forecast.total)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (rr.AndersenGill, {}),
        (rr.PWP, {"pool_from": 4}),
        (rr.VirtualAge, {"baseline": "weibull", "theta": 0}),
    ],
)
@pytest.mark.parametrize("hole", [(6.5, 9.5), (5, 9)], ids=["after the cutoff", "across it"])
def test_a_backtest_counts_only_watched_time(model, options, hole):
    rows = steady([[(0, hole[0]), (hole[1], 10)]] * 300 + [[(0, 10)]] * 200)
    backtest = quietly(fitted(model, rows, **options).backtest, 4, seed=0, n_sim=50)
    watched = 200 * np.array([2, 4]) + 300 * np.array([max(hole[0] - 6, 0), 1])
    assert_allclose(backtest.table["estimate"][[2.0, 4.0]], watched, rtol=0.15)
    units = backtest.forecast.by_unit.iloc[:300]
    assert_allclose(units["p_event"].mean(), -np.expm1(-units["estimate"].mean()), rtol=0.05)


def test_a_backtest_of_records_that_end_at_a_failure():
    rng = np.random.default_rng(0)
    truth = {"baseline": lambda age: age**3, "max_events": 3, "seed": rng}
    rows = rr.simulate(1000, **truth)
    fit = virtual_age("1", rows, baseline="weibull", theta=1).fit()
    estimate, *_, actual = quietly(fit.backtest, 1.5, cutoff=1.5, seed=0, n_sim=50).table.iloc[-1]
    assert_allclose(estimate, actual, rtol=0.03)
    with pytest.raises(rr.DataError, match="end with a failure"):
        fit.backtest(1.5)

    freeze = rng.uniform(1.5, 3.5, 1000)
    rows = rr.simulate({"age_at_freeze": freeze}, end=freeze, **truth)
    fit = virtual_age("1", rows, baseline="weibull", theta=1).fit()
    estimate, *_, actual = quietly(fit.backtest, 1, seed=0, n_sim=50).table.iloc[-1]
    assert_allclose(estimate, actual, rtol=0.04)
    for unknown_ends in (rows, rows[rows["event"] == 1]):
        with pytest.raises(rr.DataError, match="end with a failure"):
            egfrr("1", unknown_ends.drop(columns="age_at_freeze")).fit().backtest(1.5, cutoff=1.5)


def test_rounded_records_may_end_with_a_failure_by_chance():
    rows = steady([[(0, 20 + unit % 4)] for unit in range(200)], 0.3)
    rows[["start", "stop"]] = np.ceil(rows[["start", "stop"]])
    fit = fitted(rr.AndersenGill, rows.query("start < stop or event == 1"))
    assert quietly(fit.backtest, 3, seed=0, n_sim=100).is_covered


def test_a_refusal_repeats_the_fits_reason(tmp_path):
    lives = pd.DataFrame({"t": range(1, 10), "e": [0, 1, 1] * 3, "g": list("abc") * 3})
    fit = quietly(rr.AndersenGill.from_formula("Surv(t, e) ~ g", lives).fit)
    fit.save(tmp_path / "fit.json")
    for each in (fit, rr.load(tmp_path / "fit.json")):
        with pytest.raises(
            rr.RecurregError, match="'a', the reference level of 'g', has no events"
        ):
            each.forecast(1, {"g": ["b"]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": pd.Timedelta(days=20)}, "horizon= is a duration.*number of days"),
        ({"n_sim": 10**6 + 1}, "n_sim=1000001 is past the limit of 1,000,000"),
        ({"max_events": 10**12}, "max_events=.* is past the limit of 1,000,000"),
    ],
)
def test_oversized_and_mistaken_options(claims, options, message):
    with pytest.raises(rr.RecurregError, match=message):
        egfrr("1", claims).fit().forecast(**{"horizon": 1, **options})
