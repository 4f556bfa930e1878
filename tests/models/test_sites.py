"""A frailty that the units of a site share: ``frailty_by=``."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import direct_virtual_age as direct
import recurreg as rr
from helpers import RESPONSE, assert_same_fit, quietly, reference, reloaded, virtual_age
from recurreg.cli.command import main

R = reference("extensions").groupby(["case", "name"])["value"]
FORMULA = f"{RESPONSE} ~ x"


@pytest.fixture(scope="module")
def fleet():
    """Simulated units at 12 sites, whose rates differ by a gamma factor."""
    rng = np.random.default_rng(3)
    site = np.repeat(np.arange(12), 6)
    units = {"x": rng.normal(size=72), "site": [f"s{x}" for x in site]}
    units["luck"] = np.log(rng.gamma(2, 0.5, 12))[site]
    beta = {"x": 0.4, "luck": 1}
    return rr.simulate(units, baseline=lambda t: t**1.5, theta=0, beta=beta, end=3, seed=rng)


@pytest.fixture(scope="module", params=["steps", "weibull"])
def fit(request, fleet):
    if request.param == "steps":
        return rr.AndersenGill.from_formula(FORMULA, fleet, frailty_by="site").fit()
    return virtual_age("x", fleet, baseline="weibull", theta=0, frailty_by="site").fit()


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("name", ["andersen-gill", "egfrr", "pwp gap"])
def test_against_r(cgd, name, ties):
    model = {"andersen-gill": rr.AndersenGill, "egfrr": rr.EGFRR, "pwp gap": rr.PWP}[name]
    rows = cgd.assign(site=cgd["id"] // 2)
    fit = model.from_formula(f"{RESPONSE} ~ treat + age", rows, frailty_by="site", ties=ties).fit()
    if name == "pwp gap":  # R's search ends at its own lower limit
        assert R.get_group((f"site {name} {ties}", "params")).iloc[-1] < 2e-4
        assert fit.on_boundary == ["frailty_variance"]
        assert "the groups differ no more" in " ".join(str(fit.summary()).split())
        return
    found = {"params": fit.params, "llf": fit.llf, "frailties": fit.frailties[:5]}
    found["concordance"] = fit.concordance()["estimate"]
    for quantity, values in found.items():
        wanted = R.get_group((f"site {name} {ties}", quantity))
        assert_allclose(np.ravel(values), wanted, rtol=2e-6, err_msg=quantity)


def test_the_virtual_age_likelihood_against_its_formula(serviced):
    rows = serviced.assign(depot=serviced["id"] // 5)
    model = virtual_age("load", rows, baseline="weibull", frailty_by="depot")
    params = dict(zip(model.exog_names, [0.4, 0.6, 0.5, 3, 1.2, 0.3], strict=True))
    entry, exit = direct.ages(rows, params["theta"], params["theta_pm"])
    hazard, log_risk = lambda t: 3 / 1.2 * (t / 1.2) ** 2, 0.5 * rows["load"].to_numpy()
    expected = direct.loglike(rows.assign(id=rows["depot"]), entry, exit, hazard, log_risk, 0.3)
    assert model.loglike(params) == pytest.approx(expected, rel=1e-8)


def test_a_site_for_each_unit_is_the_usual_frailty(cgd):
    ours, usual = (
        rr.EGFRR.from_formula(f"{RESPONSE} ~ treat", cgd, **options).fit("cluster")
        for options in ({"frailty_by": "id"}, {"frailty": "gamma"})
    )
    assert_same_fit(ours, usual)


def test_robust_errors_take_whole_sites(fit):
    assert fit.model.fit("cluster").n_clusters == 12
    errors = quietly(fit.model.fit, "bootstrap", n_boot=8, seed=0, progress=False).bse
    assert 0.3 < errors["x"] / fit.bse["x"] < 3
    assert "site (12 groups)" in str(fit.summary())
    assert "12 groups in site have" in fit._results._own_sentences()["frailty_variance"]


def test_predictions_use_a_fitted_sites_posterior(fit):
    ranked, variance = fit.rank_units(), fit.params["frailty_variance"]
    events, expected, mean = ranked.loc["s3", ["events", "expected", "frailty"]]
    units, hazard = {"x": [0, 0], "site": ["s3", None]}, fit.baseline_cumulative_hazard(1)
    frailties = [
        stats.gamma(1 / variance + events, scale=1 / (1 / variance + expected)),
        stats.gamma(1 / variance, scale=variance),
    ]
    wanted = [x.expect(lambda z: np.exp(-z * hazard["estimate"].item())) for x in frailties]
    assert_allclose(fit.predict_survival_function(units, 1).iloc[0], wanted, rtol=1e-6)
    assert_allclose(fit.predict_survival_function({"x": [0]}, 1).iloc[0], wanted[1], rtol=1e-6)
    assert_allclose(fit.predict(units, "hazard_ratio"), [mean, 1])
    with pytest.warns(rr.DataWarning, match="has not seen 's99' in 'site'"):
        fit.predict({"x": [0], "site": ["s99"]})
    with pytest.warns(rr.DataWarning, match="'site' in at= is not used"):
        fit.mtbf(1, at={"x": 0, "site": "s3"})


def test_the_fitted_rows_are_predicted_as_new_ones_are(fit, fleet):
    assert_allclose(fit.predict(), fit.predict(fleet))
    gaps = fit.residuals("rescaled")
    assert gaps["residual"].sum() == pytest.approx(gaps["event"].sum(), rel=1e-4)


def test_a_forecast_draws_one_frailty_for_each_site(fleet):
    """With minimal repair, a new site's total is negative binomial."""
    fit = virtual_age("x", fleet, baseline="weibull", theta=0, frailty_by="site").fit()
    mean = 20 * fit.baseline_cumulative_hazard(1)["estimate"].item()
    for site, n_sites in [("new", 1), (None, 20)]:
        units = pd.DataFrame({"x": np.zeros(20), "site": site})
        totals = fit.forecast(1, units, seed=0, n_sim=4000, plug_in=True, times=[1]).simulations
        variance = mean + fit.params["frailty_variance"] * mean**2 / n_sites
        assert_allclose([totals["events"].mean(), totals["events"].var()], [mean, variance], 0.1)


def test_a_new_unit_shares_the_frailty_of_its_site(fit):
    worst, best = fit.rank_units().index[[0, -1]]
    units = {"id": [100, 101], "x": [0, 0], "site": [worst, best]}
    found = quietly(fit.forecast, 0.5, new_units=units, seed=0, n_sim=50, plug_in=True).by_unit
    ratio = found["estimate"][100] / found["estimate"][101]
    assert ratio == pytest.approx(fit.frailties[worst] / fit.frailties[best], rel=0.05)
    with pytest.raises(rr.DataError, match="has none of them"):
        fit.forecast(0.5, units)
    with pytest.raises(rr.DataError, match="need the column 'site'"):
        fit.forecast(0.5, {"x": [0]})
    assert len(quietly(fit.backtest, 0.5, seed=0, n_sim=10).fit.frailties) == 12


@pytest.mark.parametrize("rows", [False, True])
def test_saving(fit, fleet, rows, tmp_path):
    loaded, units = reloaded(fit, tmp_path, rows), {"x": [0], "site": ["s3"]}
    for ask in (
        lambda x: x.rank_units(),
        lambda x: x.predict_survival_function(units, 1),
        lambda x: quietly(x.forecast, 0.5, fleet, seed=0, n_sim=10).by_time,
    ):
        assert_frame_equal(ask(loaded), ask(fit))


def test_sites_may_be_given_as_values(fleet, tmp_path):
    fit = rr.AndersenGill.from_formula(FORMULA, fleet, frailty_by=fleet["site"].to_numpy()).fit()
    assert_allclose(reloaded(fit, tmp_path, rows=True).frailties, fit.frailties)


def test_the_command(fleet, tmp_path, capsys):
    fleet.to_csv(path := tmp_path / "fleet.csv", index=False)
    assert main(["fit", str(path), FORMULA, "--frailty-by", "site", "--json"]) == 0
    fit = rr.EGFRR.from_formula(FORMULA, fleet, frailty_by="site").fit()
    assert json.loads(capsys.readouterr().out)["params"] == pytest.approx(fit.params.to_dict())


def test_refusals(fleet):
    def build(rows, terms="", **options):
        return rr.AndersenGill.from_formula(FORMULA + terms, rows, frailty_by="site", **options)

    for rows, terms, options, message in [
        (fleet.assign(site="one"), "", {}, "needs several groups"),
        (fleet.assign(site=fleet["site"].where(fleet.index > 0)), "", {}, "give every row a group"),
        (fleet.assign(site=fleet.index % 2), "", {}, "keep each unit in one group"),
        (fleet, " + cluster(id)", {}, "cluster changes within a group"),
        (fleet, "", {"weights": "stop"}, "takes no weights="),
    ]:
        with pytest.raises(rr.RecurregError, match=message):
            build(rows, terms, **options)
    by_unit = rr.AndersenGill.from_formula(f"{RESPONSE} ~ 1", fleet, frailty="gamma").fit()
    with pytest.raises(rr.RecurregError, match="not a special case"):
        build(fleet).fit().compare_lr_test(by_unit)
    with pytest.raises(rr.RecurregError, match="frailty_by="):
        virtual_age(
            "x", fleet, baseline="weibull", theta=0, frailty_by="site"
        ).fit().residual_test()
