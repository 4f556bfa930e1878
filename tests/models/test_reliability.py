"""Concordance, mean residual life, survival from a given age, and the MTBF, in every family."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import integrate, special, stats
from statsmodels.tools.numdiff import approx_fprime

import direct_virtual_age as direct
import recurreg as rr
from helpers import RESPONSE, additive, egfrr, quietly, reference, reloaded, rows_of, virtual_age

R = pd.concat(map(reference, ["extensions", "residual_life"])).groupby(["case", "name"])["value"]
MODELS = {"andersen-gill": rr.AndersenGill, "pwp gap": rr.PWP, "egfrr": rr.EGFRR}
COUNTED = ["estimate", "se", "concordant", "discordant", "tied"]


@pytest.fixture(scope="module")
def worn():
    """Simulated units that wear out, and that repairs make half as old."""
    units = {"x": np.arange(60) % 2}
    return rr.simulate(units, baseline=lambda t: t**3, theta=0.5, beta={"x": 0.5}, end=3, seed=1)


def delta_error(function, fit):
    slopes = approx_fprime(fit.params.to_numpy(), function, centered=True)
    return np.sqrt(np.diag(np.atleast_2d(slopes @ fit.cov_params().to_numpy() @ slopes.T)))


@pytest.mark.parametrize("name", MODELS)
def test_concordance_against_r(cgd, name):
    formula, weights = f"{RESPONSE} ~ treat + age", 1 + cgd["id"] % 3 / 2
    fits = {
        "plain": MODELS[name].from_formula(formula, cgd).fit(),
        "clustered": MODELS[name]
        .from_formula(f"{formula} + strata(sex) + cluster(id)", cgd, weights=weights)
        .fit(),
    }
    for case, fit in fits.items():
        wanted = R.get_group((f"concordance {name}", case))
        assert_allclose(fit.concordance()[COUNTED], wanted, rtol=1e-9)
    assert_series_equal(fits["plain"].concordance(cgd), fits["plain"].concordance())


def test_concordance_of_other_rows_against_r(cgd, tmp_path):
    early, late = cgd[cgd["id"] <= 80], cgd[cgd["id"] > 80]
    fit = reloaded(rr.AndersenGill.from_formula(f"{RESPONSE} ~ treat + age", early).fit(), tmp_path)
    wanted = R.get_group(("concordance andersen-gill", "held out"))
    assert_allclose(fit.concordance(late)[["estimate", "se"]], wanted, rtol=1e-9)
    with pytest.raises(rr.DataError, match="no event"):
        fit.concordance(late[late["event"] == 0])


def test_other_families_rank_as_cox_does_on_their_ages(worn, masked):
    fit = virtual_age("x", worn, baseline="weibull").fit()
    entry, exit = direct.ages(worn, fit.theta)
    cox = rr.AndersenGill(rr.Surv(exit, worn["event"], entry), worn[["x"]]).fit()
    assert_allclose(fit.concordance(), cox.concordance())
    assert_allclose(fit.concordance(worn), cox.concordance())
    leaks = masked.assign(event=masked["cause"] == "leak")
    cox = rr.AndersenGill.from_formula(f"{RESPONSE} ~ load", leaks).fit()
    found = quietly(additive("load", masked).fit, "nonrobust").concordance(cause="leak")
    assert_allclose(found, cox.concordance())


def test_a_gaps_residual_life_against_r():
    fit, ages = egfrr("rx + number", rr.datasets.load("bladder")).fit(), [0, 3, 12.5]
    unit = {"rx": 2, "number": 3}
    life = fit.mean_residual_life(ages, at=unit, event_number=2, limit=40)
    assert_allclose(life["estimate"], R.get_group(("egfrr", "mean")), rtol=1e-8)
    units = pd.DataFrame({**unit, "now": ages})
    onward = fit.predict_survival_function(units, [2, 9], event_number=2, age="now")
    assert_allclose(np.ravel(onward.T), R.get_group(("egfrr", "survival")), rtol=1e-8)


def test_the_error_of_a_gaps_residual_life_is_the_delta_methods():
    """The hazard's errors at two ages have a covariance that follows from the Breslow sums."""
    rows = rr.datasets.load("bladder")
    fit, gap = egfrr("number", rows).fit(), (rows["stop"] - rows["start"]).to_numpy()
    ages, events = np.unique(gap[rows["event"] == 1], return_counts=True)

    def mean(values):
        beta, scales = values[:2], values[2:]
        jumps = scales * events / ((gap >= ages[:, None]) @ np.exp(fit.model.exog @ beta))
        hazard = ((np.arange(3, 40)[:, None] >= ages) & (ages > 3)) @ jumps * np.exp(beta @ [0, 4])
        return np.exp(-hazard).sum()

    slopes = approx_fprime(np.append(fit.params, np.ones(len(ages))), mean, centered=True).ravel()
    variance = slopes[:2] @ fit.cov_params() @ slopes[:2] + slopes[2:] ** 2 @ (1 / events)
    found = fit.mean_residual_life(3, at={"number": 4}, limit=40)["se"].item()
    assert found == pytest.approx(np.sqrt(variance), rel=1e-6)


def test_with_a_frailty_surviving_lowers_the_risk(cgd):
    fit, unit = egfrr("treat", cgd, frailty="gamma").fit(), {"treat": ["placebo"]}
    daily = fit.predict_survival_function(unit, np.arange(300))[0].to_numpy()
    assert_allclose(fit.predict_survival_function(unit, 100, age=50), daily[150] / daily[50])
    life = fit.mean_residual_life(50, at=unit, limit=300)["estimate"]
    assert_allclose(life, daily[50:].sum() / daily[50])


def test_the_weibull_residual_life_is_an_incomplete_gamma_function(worn):
    fit, ages = virtual_age("x", worn, baseline="weibull").fit(), np.array([0, 0.5, 2])

    def mean(params):
        shape, scale = params[2], params[3] * np.exp(-params[1] / params[2])
        spent = (ages / scale) ** shape
        tail = special.gammaincc(1 / shape, spent) * np.exp(spent)
        return scale * special.gamma(1 + 1 / shape) * tail

    life = fit.mean_residual_life(ages, at={"x": 1})
    assert_allclose(life["estimate"], mean(fit.params.to_numpy()), rtol=1e-8)
    assert_allclose(life["se"], delta_error(mean, fit), rtol=1e-5)
    assert (life["limit"] == np.inf).all()


@pytest.mark.parametrize(
    "options",
    [
        {"baseline": "spline"},
        {"baseline": "kernel", "bandwidth": 0.4},
        {"baseline": "weibull", "frailty": "gamma"},
    ],
)
def test_the_residual_life_is_the_area_under_the_survival(serviced, options, tmp_path):
    model = virtual_age("load", serviced, theta=0.5, theta_pm=0.7, **options)
    fit, unit = quietly(model.fit, n_boot=5, seed=0, progress=False), {"load": [0.3]}
    times = np.linspace(0, 1, 20_001)
    survival = fit.predict_survival_function(unit, times, virtual_age=0.4)[0]
    life = fit.mean_residual_life(0.4, at=unit, limit=1.4)
    assert_allclose(life["estimate"], integrate.trapezoid(survival, times), rtol=1e-4)
    assert_allclose(life["p_beyond"], survival.iloc[-1], rtol=1e-6)
    assert 0.005 < life["se"].item() < 0.1
    loaded = reloaded(fit, tmp_path).mean_residual_life(0.4, at=unit, limit=1.4)
    assert_frame_equal(loaded, life, rtol=0.1 if "bandwidth" in options else 1e-9)


def test_a_rate_that_dies_away_has_no_finite_mean():
    rows = rr.simulate(200, baseline=lambda t: -np.expm1(-t), theta=0, end=3, seed=0)
    life = virtual_age("1", rows, baseline="loglinear", theta=0).fit().mean_residual_life(0)
    assert life["estimate"].item() == np.inf
    assert life["p_beyond"].item() == pytest.approx(np.exp(-1), abs=0.1)


def test_no_measure_spans_ages_that_were_not_observed(cgd):
    rows = cgd[cgd["stop"] > 100].assign(start=cgd["start"].clip(lower=100))
    fit = rr.AndersenGill.from_formula(f"{RESPONSE} ~ treat", rows).fit()
    assert fit.mean_residual_life([0, 100], limit=300)["estimate"].isna().tolist() == [True, False]
    assert fit.mtbf([110, 200, 999])["estimate"].isna().tolist() == [True, False, True]


def test_the_crow_amsaa_mtbf_by_hand():
    """For one system observed to T, the log of the final MTBF has the variance 2 / n."""
    times, end = np.array([3, 10, 45, 80, 160, 270, 400, 710.0]), 1000
    rows = rows_of(*zip([1] * 9, [0, *times], [*times, end], [1] * 8 + [0], strict=True))
    fit = virtual_age("1", rows, baseline="weibull", theta=0).fit()
    shape, margins = 8 / np.log(end / times).sum(), stats.norm.ppf([0.5, 0.05, 0.95])
    ends = ["estimate", "lower", "upper"]
    now, so_far = (fit.mtbf(end, 0.1, cumulative=each)[ends].iloc[0] for each in (False, True))
    assert_allclose(now, end / (8 * shape) * np.exp(margins * np.sqrt(2 / 8)), rtol=1e-6)
    assert_allclose(so_far, end / 8 * np.exp(margins * np.sqrt(1 / 8)), rtol=1e-6)


def test_a_step_baselines_mtbf_is_time_over_events():
    rows = rr.simulate(40, baseline=lambda t: t**2, theta=0, end=2, seed=0)
    found = rr.AndersenGill.from_formula(f"{RESPONSE} ~ 1", rows).fit().mtbf([1, 2])
    assert_allclose(found[["start", "stop"]], [[0.75, 1.25], [1, 2]])
    events = [
        rows["event"][rows["stop"].between(x.start, x.stop)].sum() for x in found.itertuples()
    ]
    assert_allclose(found["estimate"], 40 * np.array([0.5, 1]) / events)
    assert_allclose(found["se"], found["estimate"] / np.sqrt(events))


def test_a_simulated_mtbf_solves_the_renewal_equation(tmp_path):
    rows = rr.simulate(100, baseline=lambda t: t**2, end=4, seed=0)
    fit, grid = virtual_age("1", rows, baseline="weibull", theta=1).fit(), np.arange(1, 1501) / 500
    life = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"]).pdf(grid)
    rate = life.copy()
    for k in range(1, len(grid)):
        rate[k] += rate[:k] @ life[k - 1 :: -1] / 500
    found = fit.mtbf([0.5, 1, 3], n_draws=100, seed=0)
    assert_allclose(found["estimate"], 1 / rate[[249, 499, 1499]], rtol=0.015)
    # In the long run the MTBF is the mean life, whose error comes from the delta method.
    assert found["se"][3] == pytest.approx(fit.mean_residual_life(0)["se"].item(), rel=0.3)
    so_far = fit.mtbf(3, cumulative=True, n_draws=2, seed=0)
    assert_allclose(so_far["estimate"], 1 / rate.mean(), rtol=0.005)
    assert_frame_equal(reloaded(fit, tmp_path).mtbf(3, cumulative=True, n_draws=2, seed=0), so_far)


def test_an_mtbf_counts_the_events_that_a_forecast_does(cgd):
    fit = egfrr("strata(treat)", cgd, exponent="first", frailty="gamma").fit()
    units = pd.DataFrame({"treat": ["placebo"] * 2000})
    total = fit.forecast(300, units, plug_in=True, n_sim=50, seed=0).total["estimate"]
    found = fit.mtbf(300, cumulative=True, n_draws=2)["estimate"]
    assert found["placebo", 300] == pytest.approx(300 * 2000 / total, rel=0.02)
    with pytest.warns(rr.DataWarning, match="cannot check"):
        fit.mtbf(3000, at={"treat": "rIFN-g"}, n_draws=2)


def test_mtbf_refusals(cgd):
    fit = egfrr("1", cgd).fit()
    with pytest.raises(rr.RecurregError, match="above 0"):
        fit.mtbf([0, 1])
    with pytest.raises(rr.RecurregError, match="Leave window= out"):
        fit.mtbf(1, cumulative=True, window=1)
    with pytest.raises(rr.RecurregError, match="mean time to failure"):
        rr.AndersenGill.from_formula("Surv(stop, event) ~ 1", cgd).fit().mtbf(1)


def test_each_causes_reliability_against_r(tmp_path):
    rows = rr.datasets.load("mgus2")
    rows["time"] = rows["ptime"].where(rows["pstat"] == 1, rows["futime"])
    rows["cause"] = np.select([rows["pstat"] == 1, rows["death"] == 1], [2, 1], np.nan)
    rows["event"] = rows["cause"].notna()
    fit = rr.AdditiveCompetingRisks.from_formula("Surv(time, event, cause=cause) ~ 1", rows).fit()
    for each in (fit, reloaded(fit, tmp_path)):
        curves = each.reliability([24, 120, 240])
        assert_allclose(curves["estimate"], R.get_group(("causes", "reliability")), rtol=1e-9)
        assert_allclose(curves["se"], R.get_group(("causes", "reliability se")), rtol=1e-9)
    assert fit.plot("reliability").axes[0].get_ylabel() == "Reliability"


def test_competing_risks_without_covariates_agree_with_the_plain_curves():
    rows = rr.datasets.load("bladder").eval("gap = stop - start").assign(cause=lambda x: x["rx"])
    formula = "Surv(gap, event, cause=cause.where(event == 1)) ~ 1"
    fit, ages = rr.AdditiveCompetingRisks.from_formula(formula, rows).fit(), [0, 3, 12.5]
    life = fit.mean_residual_life(ages, limit=40)
    assert_allclose(life["estimate"], R.get_group(("gaps", "mean")), rtol=1e-9)
    assert_allclose(life["se"], R.get_group(("gaps", "mean se")), rtol=1e-8)
    onward = fit.predict_survival_function({"now": ages}, [2, 9], age="now")
    assert_allclose(np.ravel(onward.T), R.get_group(("gaps", "survival")), rtol=1e-9)


def test_a_causes_mtbf_follows_from_its_cumulative_hazard(masked):
    fit, unit = quietly(additive("load + size", masked).fit), {"load": 1, "size": 2}
    hazard = fit.cumulative_hazard([6.1, 12], at=unit, cause="wear")
    found = fit.mtbf([6.1, 12], at=unit, cause="wear", cumulative=True)
    assert_allclose(found["estimate"], hazard.index / hazard["estimate"])
    assert_allclose(found["se"] / found["estimate"], hazard["se"] / hazard["estimate"], rtol=1e-3)
    times = np.linspace(0, 8, 8001)
    survival = fit.predict_survival_function(pd.DataFrame([unit]), times, age=2.1)[0]
    life = fit.mean_residual_life(2.1, at=unit, limit=10.1)["estimate"]
    assert_allclose(life, integrate.trapezoid(survival, times), rtol=1e-4)


def test_the_concordance_of_wlw_against_r():
    rows = rr.datasets.load("bladder")
    fit = rr.WLW.from_formula(f"{RESPONSE} ~ rx + number + size", rows, n_events=4).fit()
    wanted = R.get_group(("concordance wlw", "clustered"))
    assert_allclose(fit.concordance()[["estimate", "se"]], wanted, rtol=1e-9)


def test_the_power_law_process_has_the_same_measures_in_every_family(worn):
    formula, unit = f"{RESPONSE} ~ x", {"x": 1}
    ours = rr.IntensityReduction.from_formula(formula, worn, rho=0).fit()
    theirs = virtual_age("x", worn, baseline="weibull", theta=0).fit()
    for ask in (lambda x: x.mtbf([1, 2], at=unit), lambda x: x.mean_residual_life([0, 1], at=unit)):
        assert_frame_equal(ask(ours), ask(theirs), rtol=1e-4)
    with pytest.raises(rr.RecurregError, match="when the earlier ones were"):
        ours.mean_residual_life(event_number=2)
    with pytest.raises(rr.RecurregError, match="IntensityReduction has no concordance"):
        ours.concordance()


def test_the_mtbf_under_intensity_reduction_counts_the_simulated_events(worn):
    fit = quietly(rr.IntensityReduction.from_formula(f"{RESPONSE} ~ 1", worn).fit)
    total = fit.forecast(2, pd.DataFrame(index=range(1000)), plug_in=True, n_sim=50, seed=0).total
    found = fit.mtbf(2, cumulative=True, n_draws=2)["estimate"].item()
    assert found == pytest.approx(2000 / total["estimate"], rel=0.01)


def test_counts_have_an_mtbf_and_a_residual_life(cgd):
    """A gamma mixture of exponential lives is a Lomax distribution."""
    fit = rr.NegativeBinomial.from_formula(f"{RESPONSE} ~ treat", cgd).fit()
    rate, variance, unit = (
        np.exp(fit.params["Intercept"]),
        fit.params["dispersion"],
        {"treat": "placebo"},
    )
    assert_allclose(
        fit.mtbf(9, at=unit)[["estimate", "se"]].T, [[1 / rate], [fit.bse.iloc[0] / rate]]
    )
    means = (1 / rate + variance * np.array([0, 100])) / (1 - variance)
    assert_allclose(fit.mean_residual_life([0, 100], at=unit)["estimate"], means, rtol=1e-5)
    ends = [200, 400, 600, 900, 3000]
    counts = rr.Counts([0, *ends[:-1]], ends, [20, 13, 5, 8, 7], [1] * 5)
    grouped = rr.PanelCounts(counts).fit()
    assert_allclose(grouped.mtbf(3000)["estimate"], 3000 / (53 * grouped.params["shape"]), 1e-7)
