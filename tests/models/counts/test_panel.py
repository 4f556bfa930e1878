import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import recurreg as rr
from helpers import RESPONSE, assert_same_fit, quietly

COUNTS = "Counts(start, stop, count, id)"


def panel(terms, data, **options):
    return rr.PanelCounts.from_formula(f"{COUNTS} ~ {terms}", data, **options)


def one_unit(stops, counts):
    return pd.DataFrame({"start": [0, *stops[:-1]], "stop": stops, "count": counts, "id": 1})


@pytest.fixture
def visits():
    """Simulated counts at four visits, whose times are often tied."""
    rng = np.random.default_rng(3)
    ages = np.pad(rng.integers(1, 5, (40, 4)).cumsum(axis=1), [(0, 0), (1, 0)]).astype(float)
    x, z = rng.normal(size=(2, 40))
    means = np.diff((ages / 4) ** 1.4) * (rng.gamma(2, 0.5, 40) * np.exp(0.4 * x))[:, None]
    columns = {"start": ages[:, :-1], "stop": ages[:, 1:], "count": rng.poisson(means)}
    rows = pd.DataFrame({name: each.ravel() for name, each in columns.items()})
    return rows.assign(id=np.arange(160) // 4, x=x.repeat(4), z=z.repeat(4), y=rng.random(160))


def test_grouped_crow_amsaa():
    test = one_unit([200, 400, 600, 900, 3000], [20, 13, 5, 8, 7])
    fit = panel("1", test).fit()

    def equation(shape):  # for grouped data, as in Crow's work
        powers = np.append(0, test["stop"] ** shape)
        logs = powers * np.log([1, *test["stop"]])
        return test["count"] @ (np.diff(logs) / np.diff(powers) - np.log(3000))

    assert round(fit.params["shape"], 3) == 0.303
    assert_allclose(fit.params["shape"], optimize.brentq(equation, 0.1, 1), rtol=1e-8)
    assert_allclose(fit.mean_count(3000)["estimate"], 53)
    assert fit.cov_type == "nonrobust"
    pearson = ((test["count"] - fit.expected_counts) ** 2 / fit.expected_counts).sum() / 3
    assert f"{pearson:.3f}" in str(fit.summary())
    assert "stray further from the fit" in str(fit.summary())


@pytest.mark.parametrize("frailty", [None, "gamma"])
def test_equals_the_direct_likelihood_with_late_entry_holes_and_changes(visits, frailty):
    rows = visits[visits.index % 7 > 0].sample(frac=1, random_state=0)
    model = panel("x + y + offset(z / 5)", rows, frailty=frailty)
    fit, unit = model.fit("nonrobust"), pd.factorize(rows["id"])[0]
    start, stop, count, x, y, z = rows[["start", "stop", "count", "x", "y", "z"]].to_numpy().T

    def by_unit(params):
        shape, scale = params[2:4]
        means = (stop**shape - start**shape) / scale**shape
        means *= np.exp(params[0] * x + params[1] * y + z / 5)
        if not frailty:
            return np.bincount(unit, stats.poisson.logpmf(count, means))
        n, m, k = np.bincount(unit, count), np.bincount(unit, means), 1 / params[4]
        own = np.bincount(unit, count * np.log(means) - special.gammaln(count + 1))
        return (
            own
            + special.gammaln(n + k)
            - special.gammaln(k)
            + k * np.log(k)
            - (n + k) * np.log(k + m)
        )

    def loglike(params):
        return by_unit(params).sum()

    best = fit.params.to_numpy()
    assert_allclose(fit.llf, loglike(best))
    scores = approx_fprime(best, by_unit, centered=True)
    assert_allclose(scores.sum(axis=0), 0, atol=1e-5)
    bread = np.linalg.inv(-approx_hess(best, loglike))
    assert_allclose(fit.bse, np.sqrt(np.diag(bread)), rtol=1e-4)
    assert_allclose(model.fit("cluster").bse, np.linalg.norm(scores @ bread, axis=0), rtol=1e-4)
    off = best * 1.2
    assert_allclose(model.score(off), approx_fprime(off, loglike, centered=True), rtol=1e-5)
    assert_allclose(model.score_obs(off).sum(axis=0), model.score(off))
    assert_allclose(model.hessian(off), approx_hess(off, loglike), rtol=1e-3, atol=1e-3)


def test_the_step_fit_equals_a_direct_maximisation_and_a_jackknife(visits):
    fit = panel("x + z", visits.sample(frac=1, random_state=0), baseline="step").fit()
    so_far, x = visits.groupby("id")["count"].cumsum().to_numpy(), visits[["x", "z"]].to_numpy()
    times, index = np.unique(visits["stop"], return_inverse=True)

    def means(beta):
        """The isotonic regression, by its max-min formula."""
        n, w = (np.cumsum([0, *np.bincount(index, each)]) for each in (so_far, np.exp(x @ beta)))
        ends = range(1, len(n))
        return np.array(
            [
                max(min((n[b] - n[a]) / (w[b] - w[a]) for b in ends[k - 1 :]) for a in range(k))
                for k in ends
            ]
        )

    def loglike(beta):
        fitted = means(beta)[index] * np.exp(x @ beta)
        return (special.xlogy(so_far, fitted) - fitted).sum()

    best = fit.params.to_numpy()
    assert_allclose(approx_fprime(best, loglike, centered=True), 0, atol=1e-4)
    curve = fit.mean_count([0, 0.5, *times + 1e-9, 99], at={"x": 0, "z": 0})["estimate"]
    assert_allclose(curve, [0, np.nan, *means(best)[:-1], np.nan, np.nan])

    def nudged(unit):
        weights = 1 + 1e-5 * (visits["id"] == unit)
        covariates = visits[["x", "z"]]
        endog = visits[["start", "stop", "count", "id"]]
        return rr.PanelCounts(endog, covariates, baseline="step", weights=weights).fit().params

    influence = (np.array([nudged(unit) for unit in range(40)]) - best) / 1e-5
    assert_allclose(fit.bse, np.linalg.norm(influence, axis=0), rtol=1e-4)


PUBLISHED = {
    "panel_bladTumor": {
        "terms": "number + size + pyridoxine + thiotepa",
        "times": [12, 24, 48],
        "step": [0.144593367, -0.0450175807, 0.195146326, -0.688068939],
        "means": [4.48045042, 6.3117337, 8.15822507],
        "poisson": [
            0.67974365,
            0.742302779,
            0.206269421,
            -0.0375687912,
            0.0805272664,
            -0.781209544,
        ],
        "nonrobust": [
            0.103505821,
            0.0335374796,
            0.0199968018,
            0.0263387568,
            0.0946741596,
            0.113562903,
        ],
        "cluster": [
            0.305110375,
            0.0882969663,
            0.0674470375,
            0.0734136689,
            0.359700331,
            0.301730136,
        ],
        "gamma": [
            0.380968409,
            0.736814407,
            0.342042618,
            0.000252055749,
            0.0261877194,
            -1.15151973,
            2.84860276,
        ],
        "errors": [
            0.409502458,
            0.0361661225,
            0.105667251,
            0.118299538,
            0.40662887,
            0.428761293,
            0.502202363,
        ],
        "llf": [-1088.48294, -756.181085],
    },
    "panel_skinTumor": {
        "terms": "dfmo + priorTumor + male",
        "times": [365, 730, 1460],
        "step": [-0.152666141, 0.080238993, 0.296815519],
        "means": [0.221951602, 0.572191518, 1.1675434],
        "poisson": [-1.22303723, 1.0116825, -0.18531216, 0.0782633479, 0.226616147],
        "nonrobust": [0.106584121, 0.0417924718, 0.082051049, 0.00393707623, 0.0852198771],
        "cluster": [0.168015663, 0.0462441598, 0.15515719, 0.00821860634, 0.163910998],
        "gamma": [-1.52010106, 1.00338573, -0.0345694204, 0.115949771, 0.248102103, 0.786862244],
        "errors": [0.171660728, 0.0420424809, 0.142512604, 0.0146176912, 0.14472252, 0.126363705],
        "llf": [-1551.57513, -1458.35471],
    },
}


def intervals(visits):
    return visits.assign(
        start=visits.groupby("id")["time"].shift(fill_value=0), stop=visits["time"]
    )


@pytest.mark.parametrize("name", PUBLISHED)
def test_public_data(reference_data, name):
    theirs, rows = PUBLISHED[name], intervals(reference_data(name))
    terms, columns = theirs["terms"], theirs["terms"].split(" + ")
    zeros = dict.fromkeys(columns, 0)
    step = panel(terms, rows, baseline="step").fit()
    assert_allclose(step.params, theirs["step"], rtol=1e-6)
    assert_allclose(step.mean_count(theirs["times"], at=zeros)["estimate"], theirs["means"], 1e-6)

    def in_their_order(fit):
        """They give the log of the mean count at the first time, in place of the scale."""
        mean, error = fit.mean_count(theirs["times"][0], at=zeros).iloc[0, :2]
        names = ["shape", *columns, *fit.params.index[len(columns) + 2 :]]
        return [np.log(mean), *fit.params[names]], [error / mean, *fit.bse[names]]

    poisson, frail = panel(terms, rows), panel(terms, rows, frailty="gamma").fit()
    assert_allclose(in_their_order(poisson.fit()), [theirs["poisson"], theirs["cluster"]], 1e-6)
    assert_allclose(in_their_order(poisson.fit("nonrobust"))[1], theirs["nonrobust"], 1e-6)
    assert_allclose(in_their_order(frail), [theirs["gamma"], theirs["errors"]], 1e-6)
    assert_allclose([poisson.fit().llf, frail.llf], theirs["llf"], 1e-8)


def test_the_two_arms_of_the_bladder_trial(reference_data):
    fit = panel(
        "num + size + treatment", intervals(reference_data("panel_blaTum")), baseline="step"
    )
    assert_allclose(fit.fit().params, [0.250410313, -0.0626184325, -1.32638268], rtol=1e-6)


def test_the_time_unit_changes_only_the_scale(visits):
    fit = panel("x", visits, frailty="gamma").fit()
    other = panel("x", visits.eval("start = start * 1e5\nstop = stop * 1e5"), frailty="gamma").fit()
    assert_allclose(other.params, fit.params * [1, 1, 1e5, 1], rtol=1e-8)
    assert_allclose(other.conf_int(), fit.conf_int().mul([1, 1, 1e5, 1], axis=0), rtol=1e-6)
    assert_allclose(
        fit.compare_lr_test(panel("x", visits).fit("nonrobust"))[:2], fit.frailty_test()
    )


def test_a_weight_counts_a_unit_that_often(visits):
    visits["w"] = visits["id"] % 3
    copies = pd.concat([visits[visits["w"] > k].assign(id=visits["id"] + 99 * k) for k in range(2)])
    weighted = panel("x", visits, frailty="gamma", weights="w").fit()
    assert_same_fit(weighted, panel("x", copies, frailty="gamma").fit(), rtol=1e-7)


@pytest.mark.parametrize("options", [{}, {"baseline": "step"}])
def test_a_bootstrap_is_near_the_sandwich_and_is_saved(visits, options, tmp_path):
    model = panel("x", visits, **options)
    fit = model.fit("bootstrap", n_boot=50, seed=0, progress=False)
    assert_allclose(fit.bse, model.fit().bse, rtol=0.3)
    for rows in (False, True):
        fit.save(tmp_path / "fit.json", rows=rows)
        loaded = rr.load(tmp_path / "fit.json")
        assert_allclose(loaded.conf_int(0.1), fit.conf_int(0.1))
        assert_allclose(loaded.mean_count(at={"x": 1}), fit.mean_count(at={"x": 1}))


def test_the_step_baseline_refuses_by_name(visits):
    for rows, terms, message in [
        (visits.drop(4), "x", "Late entry.* row 5 of unit 1"),
        (visits.drop(5), "x", "A hole.* row 6 of unit 1"),
        (visits, "y", "'y' changes within a unit, in row 1 of unit 0"),
    ]:
        with pytest.raises(rr.DataError, match=message):
            panel(terms, rows, baseline="step")
    model = panel("x", visits, baseline="step")
    for call in (lambda: model.fit().aic, lambda: model.loglike([0])):
        with pytest.raises(rr.RecurregError, match="pseudo-likelihood"):
            call()
    with pytest.raises(rr.RecurregError, match="far too small"):
        model.fit("nonrobust")
    with pytest.raises(rr.RecurregError, match="frailty needs a full likelihood"):
        panel("x", visits, baseline="step", frailty="gamma")
    alone = panel("1", one_unit([1, 2, 4], [3, 0, 2]), baseline="step").fit()
    assert_allclose(alone.mean_count()["estimate"], [3, 3, 5])


def test_a_shape_that_the_data_do_not_give(visits):
    with pytest.raises(rr.DataError, match=r"shape cannot be estimated.*NegativeBinomial"):
        panel("x", visits.iloc[::4].assign(stop=3))
    for counts, which in [([9, 0, 0], "first"), ([0, 0, 9], "last")]:
        with pytest.warns(ConvergenceWarning, match=f"concentrated in the {which}"):
            assert not panel("1", one_unit([1, 2, 3], counts)).fit().converged


def test_counts_and_event_times_point_to_each_other(visits, cgd):
    with pytest.raises(rr.DataError, match=r"'count' is \d+ in row.*Counts\(start.*PanelCounts"):
        rr.EGFRR.from_formula("Recur(start, stop, count, id) ~ x", visits)
    for model in (rr.AndersenGill, rr.VirtualAge, rr.IntensityReduction, rr.MCF, rr.GapSurvival):
        with pytest.raises(rr.DataError, match=r"needs the times of the events.*PanelCounts"):
            model.from_formula(f"{COUNTS} ~ 1", visits)
    for function in (rr.trend_test, rr.plot_events):
        with pytest.raises(rr.DataError, match="needs the times of the events"):
            function(f"{COUNTS} ~ 1", visits)
    with pytest.raises(rr.DataError, match="write Counts"):
        rr.PanelCounts.from_formula(f"{RESPONSE} ~ age", cgd)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("count", 1.5, "'count' is 1.5 in row 2 of unit 0.*whole number"),
        ("count", -1, "'count' is -1.*whole number"),
        ("count", np.nan, "'count' is blank in row 2"),
        ("start", -1, "'start' is -1.*entry into service"),
        ("start", 0, "Rows overlap"),
    ],
)
def test_bad_rows_are_named(visits, column, value, message):
    visits[column] = visits[column].astype(float).mask(visits.index == 2, value)
    with pytest.raises(rr.DataError, match=message):
        panel("x", visits)


def test_events_need_an_interval_and_blank_rows_are_left_out(visits):
    with pytest.raises(rr.DataError, match="start = stop"):
        rr.Counts([0, 3], [3, 3], [1, 2], 1)
    blank = quietly(panel, "x", visits.assign(x=visits["x"].mask(visits.index == 9))).fit()
    assert_same_fit(blank, panel("x", visits.drop(9)).fit())
    assert blank.expected_counts.isna().to_numpy().nonzero()[0].tolist() == [9]


def test_counts_that_come_in_bursts_are_noticed_under_a_frailty(visits):
    assert "stray further" not in str(panel("x", visits, frailty="gamma").fit().summary())
    bursts = panel("x", visits.assign(count=4 * visits["count"]), frailty="gamma")
    text = " ".join(str(bursts.fit().summary()).split())
    ratio = float(re.search(r"error of the shape may be (\S+) times", text)[1])
    assert_allclose(ratio, 2, rtol=0.15)
    assert "stray further" not in str(bursts.fit("cluster").summary())
