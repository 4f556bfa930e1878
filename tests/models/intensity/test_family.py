"""Andersen-Gill, PWP and Peña-Hollander; residuals and tests; against R and each other."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import recurreg as rr
from helpers import RESPONSE, assert_same_fit, egfrr, quietly, reference, rows_of

TERMS = {"cgd": "treat + age", "bladder": "rx + number + size"}
MODELS = {
    "andersen-gill": rr.AndersenGill.from_formula,
    "pwp calendar": partial(rr.PWP.from_formula, timescale="calendar"),
    "pwp gap": rr.PWP.from_formula,
    "egfrr": rr.EGFRR.from_formula,
    "pena-hollander": partial(rr.PenaHollander.from_formula, age="calendar"),
}
R = reference("family").groupby(["case", "name"])["value"]


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("data", TERMS)
def test_against_r(data, name, ties):
    build = partial(MODELS[name], f"{RESPONSE} ~ {TERMS[data]}", rr.datasets.load(data), ties=ties)
    fit, frail = build().fit(), build(frailty="gamma")
    expected = R.get_group((f"{data} {name} {ties}", "frailty params"))
    found = {
        "params": fit.params,
        "bse": fit.bse,
        "llf": fit.llf,
        "clustered": build().fit("cluster").bse,
        **{
            kind: fit.residuals(kind)[:12] for kind in ["martingale", "deviance", "score", "dfbeta"]
        },
        "martingale by unit": fit.residuals(by_unit=True)[:12],
        **{kind: fit.residuals(kind).abs().sum() for kind in ["schoenfeld", "scaled_schoenfeld"]},
        **{
            transform: fit.proportional_hazards_test(transform)["statistic"]
            for transform in ["km", "rank", "log", "identity"]
        },
        "frailty llf": frail.loglike([*expected, 0.5]),
    }
    for quantity, values in found.items():
        wanted = R.get_group((f"{data} {name} {ties}", quantity))
        assert_allclose(np.ravel(values), wanted, rtol=1e-6, atol=1e-8, err_msg=quantity)
    assert_allclose(frail.score([*expected, 0.5])[:-1], 0, atol=1e-4)


def test_a_further_event_at_one_time_leaves_its_unit_at_risk_once():
    rows = rows_of((1, 0, 2, 1), (1, 2, 2, 1), (1, 2, 5, 0), (2, 0, 4, 1), (3, 0, 6, 0))
    calendar = {"age": "calendar", "exponent": None}
    for model, options in [(rr.AndersenGill, {}), (rr.PenaHollander, calendar)]:
        fit = model.from_formula(f"{RESPONSE} ~ 1", rows, **options).fit()
        assert_allclose(fit.baseline_cumulative_hazard([2, 4])["estimate"], [2 / 3, 1])
        assert "Events" in str(fit.summary())


def test_surv_makes_it_a_cox_model(cgd):
    first = cgd[cgd["enum"] == 1]
    cox = rr.AndersenGill.from_formula("Surv(stop, event) ~ treat", first).fit()
    assert_allclose(
        cox.params, egfrr("treat", cgd).fit().compare_cox().coefficients["Cox", "estimate"][1:]
    )


def test_pwp_predicts_from_the_baseline_of_the_event_number(cgd):
    fit = rr.PWP.from_formula(f"{RESPONSE} ~ age + strata(sex)", cgd, pool_from=3).fit()
    baseline = fit.baseline_cumulative_hazard(50)["estimate"].droplevel("time").to_dict()
    predicted = fit.predict_cumulative_hazard(
        {"age": [0, 0], "sex": "male"}, 50, event_number=[2, 9]
    )
    assert_allclose(predicted.loc[50], [baseline["male", 2], baseline["male", 3]])
    unpooled = rr.PWP.from_formula(f"{RESPONSE} ~ age", cgd).fit()
    with pytest.raises(rr.DataError, match=r"event 20.*pool_from"):
        unpooled.gap_distribution(event_number=20)


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        ({"degree": stats.uniform()}, {"age": "kijima1", "degree": "degree"}),
        ({"degree": stats.uniform(), "memory": np.inf}, {"age": "kijima2", "degree": "degree"}),
        ({"p_perfect": 0.4}, {"perfect": "perfect"}),
    ],
)
def test_ages_from_the_repairs_equal_the_simulators(truth, options):
    units = {"id": np.repeat(np.arange(80), 2), "start": [0, 1] * 80, "x": np.arange(160) % 3}
    rows = rr.simulate(units, baseline=lambda t: t**2, end=3, seed=0, **truth)
    build = partial(
        rr.PenaHollander.from_formula, f"{RESPONSE} ~ x", rows.sample(frac=1, random_state=0)
    )
    assert_same_fit(build(**options).fit(), build(age="age").fit())


def test_pena_hollander_on_gaps_is_egfrr(cgd):
    assert_same_fit(
        rr.PenaHollander.from_formula(f"{RESPONSE} ~ age", cgd).fit(), egfrr("age", cgd).fit()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"age": "kijima1"}, "go together"),
        ({"perfect": "age"}, r"'age' is 12 in row 0 of unit 1.*1 if perfect"),
        ({"age": "agee"}, "Did you mean 'age'"),
    ],
)
def test_refused_ages(cgd, options, message):
    with pytest.raises(rr.RecurregError, match=message):
        rr.PenaHollander.from_formula(f"{RESPONSE} ~ 1", cgd, **options)


def test_a_free_exponent_is_a_dummy_for_each_event_number():
    rows = rr.simulate(150, baseline=lambda t: t, gamma=1, exponent="first", end=1.2, seed=0)
    free, number = egfrr("1", rows, exponent="free").fit(), rows.groupby("id").cumcount() + 1
    last = len(free.params) + 1
    assert free.params.index[-1] == f"gamma[{last}+]"
    dummies = rr.PenaHollander.from_formula(
        f"{RESPONSE} ~ C(j)", rows.assign(j=number.clip(upper=last)), exponent=None
    )
    assert_same_fit(free, dummies.fit())
    pooled = egfrr("1", rows, exponent=np.arange(last)).fit()
    statistic, pvalue, df = egfrr("1", rows).fit().exponent_test()
    assert (statistic, df) == (pytest.approx(2 * (free.llf - pooled.llf)), last - 2)
    assert pvalue < 0.001 < egfrr("1", rows, exponent="first").fit().exponent_test()[1]


def test_the_comparison_table(cgd):
    fits = {name: egfrr("treat", cgd, exponent=name).fit() for name in ["first", "linear", "log"]}
    table = rr.compare(fits)
    assert table["aic"].tolist() == sorted(fit.aic for fit in fits.values())
    for rival in (rr.AndersenGill, rr.PWP, rr.VirtualAge):
        both = [fits["log"], quietly(rival.from_formula(f"{RESPONSE} ~ treat", cgd).fit)]
        with pytest.raises(rr.RecurregError, match="cannot be compared"):
            rr.compare(both)
        assert "aic" not in rr.compare(both, rank=False)


@pytest.mark.parametrize("frailty", [None, "gamma"])
def test_the_bootstrap_refits_copies_of_units(cgd, frailty):
    model = egfrr("treat", cgd, ties="efron", frailty=frailty)
    fit = model.fit("bootstrap", n_boot=3, seed=1, progress=False)
    entropy, units, fits = (
        np.random.default_rng(1).integers(2**63),
        dict(list(cgd.groupby("id"))),
        [],
    )
    for repeat in range(3):
        drawn = cgd["id"].unique()[np.random.default_rng([entropy, repeat]).integers(128, size=128)]
        rows = pd.concat([units[each].assign(id=copy) for copy, each in enumerate(drawn)])
        fits.append(egfrr("treat", rows, ties="efron", frailty=frailty).fit().params)
    assert_allclose(fit.bse[:2], np.std(fits, axis=0, ddof=1)[:2], rtol=1e-5)


def test_plots_show_the_estimates(cgd):
    fit = egfrr("treat + age", cgd).fit()
    assert_allclose(fit.plot_forest().axes[0].lines[-1].get_xdata(), np.exp(fit.params))
    levels = [ax.lines[0].get_ydata()[0] for ax in fit.plot_proportional_hazards().axes]
    assert_allclose(levels, fit.params)
