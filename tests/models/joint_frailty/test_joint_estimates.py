import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import recurreg as rr
from direct_terminal import RESPONSE, entering_late, joint_terms, over_frailty
from helpers import quietly
from recurreg.numerics.terminal.quadrature import Posterior

TERMS = {
    "readmission_death": "chemo + female + dukesC + dukesD",
    "hfaction": "trt",
    "colorectal": "combination + resection",
}
# The log-likelihood, the estimates and their errors, and the shapes and scales. SurPyval agrees.
WEIBULL = {
    "readmission_death": """-4225.7251
        -0.127549277 -0.638181205 0.493319665 1.93445876 1.03094199 -0.385819846 1.61738158
        4.16635776 1.27554249 0.955378389
        0.169693031 0.162584979 0.188555223 0.229692787 0.267674989 0.246109239 0.357412777
        0.425430905 0.175767743 0.190137334
        0.884424632 877.320828 1.2756798 11836.3257""",
    "hfaction": """-2005.39155
        -0.213967787 -0.765324327 0.950539233 2.6823772
        0.0934008812 0.296163591 0.0888781252 0.422207488
        1.04541326 1.04641866 1.64946772 8.65176897""",
    "colorectal": """-353.404646
        -0.264037643 -0.373373821 -0.141700199 -0.876317553 0.651525563 1.73659448
        0.232514792 0.245124942 0.332506845 0.372655917 0.17987681 0.430756749
        1.35716036 0.820291296 2.03573127 0.883762208""",
}
# The same by a direct evaluation, and then both cumulative baselines at three times.
STEP = {
    "readmission_death": """-3342.86700023
        -0.158342264 -0.630743544 0.475714769 1.86513486 1.01401813 -0.315717588 1.58146479
        3.97968506 1.2625226 0.854154593
        0.169463423 0.162590105 0.187995987 0.22928421 0.259241701 0.238674902 0.34926584
        0.404531744 0.176446358 0.177246207
        0.47578969 0.879029193 1.63559546 0.0130387559 0.0313148665 0.0744428772""",
    "hfaction": """-10818.33815057
        -0.215145116 -0.780940116 0.932089991 2.86656228
        0.0924610733 0.307533773 0.0882331707 0.501722984
        0.999702706 2.01221694 2.95539736 0.0217494744 0.0819492295 0.172671193""",
    "colorectal": """-1344.41371
        -0.28665582 -0.323471618 -0.236465819 -1.18025854 0.541040785 2.92391497
        0.219299335 0.231850287 0.44059003 0.531119268 0.17178162 0.922614909
        0.487426782 2.46913727 3.96546643 0.177670948 4.4803927 23.0359723""",
}
TIMES = {
    "readmission_death": [365.75, 730.75, 1460.75],
    "hfaction": [1, 2, 3],
    "colorectal": [0.5, 1.5, 2.5],
}
# R's coxph with a stratum for each kind and frailty(id, theta = 1), which is alpha = variance = 1.
COXPH = {
    "readmission_death": [
        -0.161414416,
        -0.614742758,
        0.481355962,
        1.87318301,
        1.05005121,
        -0.318479399,
        1.61466637,
        4.08743369,
    ],
    "hfaction": [-0.183274416, -0.459162237],
}


def model(terms, rows, **options):
    return rr.JointFrailty.from_formula(f"{RESPONSE} ~ {terms}", rows, **options)


@pytest.fixture(scope="module")
def rows():
    """Simulated rows with late entry, and a load that changes."""
    rng = np.random.default_rng(3)
    units = {
        "id": np.repeat(np.arange(50), 2),
        "start": np.tile([0, 1], 50),
        "load": rng.normal(size=100),
    }
    rates = {"baseline": lambda t: 2 * t**1.2, "terminal": lambda t: (t / 2.5) ** 1.5}
    made = rr.simulate(units, **rates, beta={"load": 0.3}, frailty_variance=0.7, end=3, seed=rng)
    return entering_late(made, made["id"] % 3 * 0.3).rename(columns={"terminal": "death"})


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("baseline", ["weibull", "step"])
def test_reference_fits(name, baseline, trial):
    fit = model(TERMS[name], trial(name), baseline=baseline).fit()
    size = fit.params.index.get_loc("alpha") + 1
    rest = (
        fit.params[size:]
        if baseline == "weibull"
        else fit.baseline_cumulative_hazard(TIMES[name])["estimate"]
    )
    expected = np.array((WEIBULL if baseline == "weibull" else STEP)[name].split(), dtype=float)
    assert_allclose([fit.llf, *fit.params[:size], *fit.bse[:size], *rest], expected, rtol=1e-5)
    assert fit.llf == pytest.approx(expected[0], abs=1e-4)


@pytest.mark.parametrize("name", COXPH)
def test_the_score_vanishes_at_the_fit_of_coxph(name, trial):
    score = model(TERMS[name], trial(name), alpha=1).score([*COXPH[name], 1])
    assert_allclose(score[:-1], 0, atol=1e-4)


def test_the_weibull_likelihood_against_adaptive_quadrature(rows):
    made = model("load", rows, baseline="weibull")
    fit = made.fit()
    assert fit.params.index.tolist() == [
        *["event:load", "terminal:load", "frailty_variance", "alpha"],
        *["event:shape", "event:scale", "terminal:shape", "terminal:scale"],
    ]
    assert fit.llf == pytest.approx(
        joint_terms(rows, ["load"], fit.params.to_numpy()).sum(), abs=1e-7
    )
    elsewhere = [0.1, -0.2, 2.0, -0.7, 0.8, 1.0, 1.1, 4.0]
    assert made.loglike(elsewhere) == pytest.approx(
        joint_terms(rows, ["load"], elsewhere).sum(), abs=1e-7
    )


@pytest.mark.parametrize("baseline", ["weibull", "step"])
def test_the_derivatives_against_differences(baseline, rows):
    made = model("load", rows, baseline=baseline)
    fit = made.fit()
    nearby = fit.params.to_numpy() * 1.1
    assert_allclose(
        made.score(nearby), approx_fprime(nearby, made.loglike, centered=True), atol=1e-3
    )
    assert_allclose(made.score(fit.params), 0, atol=1e-3)
    assert_allclose(
        np.linalg.inv(-made.hessian(fit.params)), fit.cov_params(), rtol=2e-3, atol=1e-6
    )


@pytest.mark.parametrize("baseline", ["weibull", "step"])
def test_the_sandwich_is_the_sum_of_the_clusters_squared_influences(baseline, rows):
    rows = rows.assign(site=rows["id"] % 10)
    fit = model("load + cluster(site)", rows, baseline=baseline, alpha=1).fit()
    # The influence of a cluster is the derivative of the estimates by its weight.
    scores = [
        model(
            "load", rows, baseline=baseline, alpha=1, weights=1 + 1e-4 * (rows["site"] == site)
        ).score(fit.params)
        for site in range(10)
    ]
    plain = model("load", rows, baseline=baseline, alpha=1)
    influences = (scores - plain.score(fit.params)) / 1e-4 @ plain.fit().cov_params().to_numpy()
    assert_allclose(fit.bse, np.linalg.norm(influences, axis=0), rtol=1e-3)


def test_with_alpha_at_0_the_two_parts_separate(bladder1):
    fit = model("number", bladder1, alpha=0).fit()
    events = rr.AndersenGill.from_formula(
        "Recur(start, stop, event, id) ~ number", bladder1, frailty="gamma"
    ).fit()
    deaths = rr.AndersenGill.from_formula("Recur(start, stop, death, id) ~ number", bladder1).fit()
    for name in ("params", "bse"):
        (beta, variance), (gamma,) = getattr(events, name), getattr(deaths, name)
        assert_allclose(getattr(fit, name), [beta, gamma, variance], rtol=1e-5)
    curves, ages = fit.baseline_cumulative_hazard([10, 40]), [10, 40]
    assert_allclose(curves.loc["terminal"], deaths.baseline_cumulative_hazard(ages), rtol=1e-5)
    assert_allclose(curves.loc["event"], events.baseline_cumulative_hazard(ages), rtol=5e-3)
    assert_allclose(fit.rank_units().sort_index(), events.rank_units().sort_index(), rtol=5e-3)
    assert_allclose(fit.frailty_test(), events.frailty_test(), rtol=1e-5)


def test_weights_order_and_remote_covariates_change_nothing(rows):
    rows = rows.assign(copies=1 + rows["id"] % 2)
    copied = pd.concat([rows, rows[rows["copies"] == 2].assign(id=lambda d: d["id"] + 99)])
    weighted = model("load", rows, weights="copies").fit("cluster")
    plain = model("I(load + 2000)", copied.sample(frac=1, random_state=0)).fit("cluster")
    assert_allclose([weighted.params, weighted.bse], [plain.params, plain.bse], rtol=1e-5)


def test_the_predicted_mean_and_survival_against_quadrature(rows):
    fit = model("load", rows, baseline="weibull").fit()
    beta, gamma, variance, alpha, shape, scale, death_shape, death_scale = fit.params

    def alive(age, power):
        hazard = np.exp(gamma) * (age / death_scale) ** death_shape
        return over_frailty(lambda z: z**power * np.exp(-(z**alpha) * hazard), variance)

    levels = np.exp(beta) * (2 / scale) ** shape * np.linspace(0, 1, 33) ** 2
    rates = [alive(scale * (each / np.exp(beta)) ** (1 / shape), 1) for each in levels]
    mean = integrate.simpson(rates, x=levels)
    assert fit.predict_mean({"load": [1]}, 2).iloc[0, 0] == pytest.approx(mean, rel=1e-4)
    assert fit.predict_survival_function({"load": [1]}, 2).iloc[0, 0] == pytest.approx(alive(2, 0))


@pytest.mark.parametrize(("variance", "alpha"), [(0.01, 8), (0.8, -2), (0.8, 3), (9, 0.5)])
def test_the_posterior_of_the_frailty(variance, alpha):
    n, died, due, hazard = np.array([[0, 1, 40], [0, 1, 0], [3, 0.2, 25], [2, 0.01, 0.4]])
    posterior = Posterior(n, died, due, hazard, variance, alpha)

    def given(z, unit):
        return z ** (n[unit] + alpha * died[unit]) * np.exp(
            -z * due[unit] - z**alpha * hazard[unit]
        )

    expected = [over_frailty(lambda z, unit=unit: given(z, unit), variance) for unit in range(3)]
    assert_allclose(posterior.integrals().values, np.log(expected), atol=1e-8)
    drawn = (
        posterior.take(np.tile(np.arange(3), 5000)).sample(np.random.default_rng(0)).reshape(-1, 3)
    )
    errors = stats.sem(np.exp(drawn))
    assert (abs(np.exp(drawn).mean(axis=0) + posterior.integrals().gradient[0]) < 4 * errors).all()
    levels = np.array([0.05, 0.5, 0.95])
    shares = (drawn[:, None] < posterior.quantiles(levels)).mean(axis=0)
    assert_allclose(shares.T, np.tile(levels, (3, 1)), atol=0.025)


@pytest.mark.parametrize("baseline", ["weibull", "step"])
def test_no_frailty_is_found_and_said(baseline, tmp_path):
    ages = np.linspace(2.1, 3, 40)  # every unit has two events, which is less spread than Poisson's
    rows = pd.DataFrame({"id": np.repeat(np.arange(40), 3), "event": np.tile([1, 1, 0], 40)})
    rows["stop"] = np.outer(ages, [0.3, 0.7, 1]).ravel()
    rows["start"] = rows.groupby("id")["stop"].shift(fill_value=0)
    rows["death"] = (1 - rows["event"]) * (rows["id"] % 2)
    fit = model("1", rows, baseline=baseline, alpha=1).fit()
    assert fit.params["frailty_variance"] == 0
    assert fit.conf_int().iloc[0, 0] == 0 < fit.conf_int().iloc[0, 1]
    with pytest.warns(rr.DataWarning, match="alpha"):
        free = model("1", rows, baseline=baseline).fit()
    assert free.converged
    assert "alpha" in free.on_boundary
    assert np.isnan(free.bse["alpha"])
    free.save(tmp_path / "fit.json")
    assert_allclose(rr.load(tmp_path / "fit.json").conf_int(), free.conf_int())
    assert quietly(free.forecast, 0.1, seed=0, n_sim=20).deaths["estimate"] > 0


def test_a_level_with_no_deaths_is_named(bladder1):
    rows = bladder1.assign(death=bladder1["death"] * (bladder1["treatment"] != "thiotepa"))
    with pytest.warns(ConvergenceWarning, match=r"of 'terminal:treatment\[T.thiotepa\]', so"):
        assert not model("treatment", rows).fit().converged


def test_holding_alpha_is_a_special_case(bladder1):
    free, held = model("number", bladder1).fit(), model("number", bladder1, alpha=0).fit()
    assert free.compare_lr_test(held)[::2] == (pytest.approx(2 * (free.llf - held.llf)), 1)
    with pytest.raises(rr.RecurregError, match="cannot be compared"):
        rr.compare([free, model("number", bladder1, baseline="weibull").fit()])


def test_the_bootstrap_is_near_the_information_and_is_saved(rows, tmp_path):
    made = model("load", rows, baseline="weibull", alpha=1)
    fit = made.fit("bootstrap", n_boot=30, seed=0, progress=False)
    assert_allclose(fit.bse, made.fit().bse, rtol=0.5)
    fit.save(tmp_path / "fit.json", rows=True)
    loaded = rr.load(tmp_path / "fit.json")
    assert_allclose(loaded.baseline_cumulative_hazard(1), fit.baseline_cumulative_hazard(1))


@pytest.mark.parametrize(
    ("terms", "change", "message"),
    [
        ("number", lambda d: d.assign(death=0), "no deaths.*AndersenGill"),
        ("number", lambda d: d[(d["id"] != 15) | (d["start"] != 7)], "hole before.*unit 15"),
        ("number + I(2 * number)", lambda d: d, "collinear"),
        ("I(0 * size + 0.1)", lambda d: d, "is constant"),
        ("strata(size)", lambda d: d, "no strata"),
        ("1", lambda d: d[d["id"] == 2].assign(event=1), "several units"),
        ("1", lambda d: d.assign(stop=d["stop"] * (d["id"] != 2)), "death at age 0.*unit 2"),
        ("shape", lambda d: d.assign(shape=d["size"]), "name of a parameter"),
        ("I(number + 2020.0)", lambda d: d, "overflows. Centre"),
    ],
)
def test_refusals(terms, change, message, bladder1):
    with pytest.raises(rr.RecurregError, match=message):
        model(terms, change(bladder1), baseline="weibull").fit()
