"""Labels, refusals, invariance, and the shape of predictions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import additive, quietly, rows_of
from recurreg.seeded_runs import SeededRuns


@pytest.fixture(scope="module")
def fit(masked):
    return additive("load + size", masked).fit()


def assert_same(one, other):
    assert_allclose(one.params, other.params, rtol=1e-9)
    assert_allclose(one.bse, other.bse, rtol=1e-9)
    curves = (
        quietly(each.cumulative_incidence, [2, 7.3], at={"load": 1, "size": 2})
        for each in (one, other)
    )
    assert_allclose(*curves, rtol=1e-8)


def test_units_that_recur_are_clustered(fit, masked):
    assert (fit.cov_type, fit.causes.tolist()) == ("cluster", ["jam", "leak", "wear"])
    assert additive("load", masked.groupby("id").head(1)).fit().cov_type == "nonrobust"


def test_other_spellings_of_unknown(fit, masked):
    spelt = masked["cause"].fillna(pd.Series(np.resize(["NFF", " nff", "?", ""], len(masked))))
    rows = masked.assign(cause=spelt.where(masked["event"] == 1))
    assert_same(fit, additive("load + size", rows, unknown=["NFF", "?"]).fit())
    with (
        pytest.warns(rr.DataWarning, match="only in letter case"),
        pytest.warns(rr.DataWarning, match="taken as a cause of its own"),
    ):
        additive("1", rows)


def test_numbers_as_causes_sort_as_numbers(masked):
    rows = masked.assign(cause=masked["cause"].map({"jam": 10, "leak": 2, "wear": 1}).astype(float))
    assert additive("load", rows).exog_names == ["1:load", "2:load", "10:load"]


def test_row_order_and_split_rows_change_nothing(fit, masked):
    middle = (masked["start"] + masked["stop"]) / 2
    halves = pd.concat(
        [masked.assign(stop=middle, event=0, cause=None), masked.assign(start=middle)]
    )
    other = additive("load + size", halves.sample(frac=1, random_state=0)).fit()
    assert_allclose(fit.params, other.params)
    assert_allclose(fit.bse, other.bse)
    assert_allclose(
        fit.baseline_cumulative_hazard([2, 7]), other.baseline_cumulative_hazard([2, 7])
    )


def test_weights_are_frequencies(masked):
    first = masked.groupby("id").head(1)
    doubled = pd.concat([first, first[:50].assign(id=-1 - first["id"][:50])])
    weights = 1 + (np.arange(len(first)) < 50)
    assert_same(
        additive("load + size", doubled).fit(),
        additive("load + size", first, weights=weights).fit(),
    )


def test_tau_censors(masked):
    rows = masked[masked["start"] < 9].copy()
    rows.loc[rows["stop"] > 9, ["stop", "event", "cause"]] = 9, 0, None
    assert_same(additive("load + size", rows).fit(), additive("load + size", masked, tau=9).fit())


def test_time_zero_and_events_at_one_time():
    rows = rows_of(
        (1, 0, 0, 1, "a"), (1, 0, 2, 1, "a"), (1, 2, 2, 1, "a"),
        (2, 0, 3, 0, None), (3, 0, 0, 0, None),
        extra=["cause"],
    )  # fmt: skip
    curve = additive("1", rows).fit().baseline_cumulative_hazard([-1, 0, 2, 3, 4], cause="a")
    assert_allclose(curve["estimate"], [0, 1 / 3, 4 / 3, 4 / 3, np.nan])


@pytest.mark.parametrize("load", [-3, 0, 1, 9])
def test_predictions_are_probabilities(fit, load):
    data, times = {"load": load, "size": 1}, np.linspace(0, 19, 200)
    incidences = np.hstack(
        [quietly(fit.predict_cumulative_incidence, data, times, cause=each) for each in fit.causes]
    )
    survival = quietly(fit.predict_survival_function, data, times)[0]
    assert (np.diff(incidences, axis=0, prepend=0) >= -1e-15).all()
    assert (np.diff(quietly(fit.predict_cumulative_hazard, data, times)[0]) >= 0).all()
    assert survival.between(0, 1).all()
    assert_allclose(incidences.sum(axis=1) + survival, 1)
    curves = quietly(fit.cumulative_incidence, times, at=data)
    assert_allclose(curves["estimate"].unstack("cause"), incidences)
    assert curves.eval("0 <= lower <= estimate <= upper <= 1").all()


def test_a_negative_hazard_is_announced(fit):
    with pytest.warns(rr.DataWarning, match="'leak'.* is negative .* first row 1"):
        fit.predict_survival_function({"load": [1, -3], "size": [2, 2]})


@pytest.mark.parametrize("decimals", [3, 0])
def test_the_drives_whose_covariance_is_nearly_singular(decimals):
    drives = rr.datasets.load("drives").round(decimals)
    formula = "Surv(time, event, cause=mode) ~ 1"
    plain, optimal = (
        rr.AdditiveCompetingRisks.from_formula(formula, drives, estimator=each).fit()
        for each in ("plain", "optimal")
    )
    for name in ("baseline_cumulative_hazard", "cumulative_incidence"):
        one, other = getattr(plain, name)(), getattr(optimal, name)()
        assert np.isfinite(other).all(axis=None)
        assert_allclose(other["estimate"], one["estimate"], atol=1e-3)
    assert other["se"].max() <= 1.02 * one["se"].max()
    assert optimal.survival_function(4)["estimate"].item() == pytest.approx(0.9828, abs=4e-4)


def test_wald_tests_across_causes(fit):
    tests, by_hand = fit.cause_tests(), "jam:load = leak:load, leak:load = wear:load"
    alike = tests.loc["the term affects all causes alike", "load"]
    assert alike["statistic"] == pytest.approx(fit.wald_test(by_hand, scalar=True).statistic)
    assert tests["df"].tolist() == [2, 2, 2, 3, 3, 2, 2]


def test_the_summary_shows_missingness_only_when_it_rejects(fit, masked):
    assert "completely at random" not in str(fit.summary())
    assert "gain" in str(fit.summary())
    rows = masked.assign(cause=masked["cause"].where(masked["load"] < 1.3))
    assert "above all by 'load'" in " ".join(str(additive("load", rows).fit().summary()).split())


def test_there_is_no_likelihood(fit, masked):
    for ask in (lambda: fit.aic, lambda: fit.bic, lambda: fit.compare_lr_test(fit)):
        with pytest.raises(rr.RecurregError, match="no AIC"):
            ask()
    plain = additive("load", masked, estimator="plain")
    assert_allclose(plain.score(plain.fit().params), 0, atol=1e-9)


def test_few_unknown_causes_are_not_trusted(masked):
    is_unknown = masked["cause"].isna() & (masked["event"] == 1)
    rows = masked[~is_unknown | (is_unknown.cumsum() <= 5)]
    with pytest.warns(rr.DataWarning, match="estimator='plain'"):
        additive("load + size", rows).fit()


@pytest.mark.parametrize(
    ("change", "terms", "message"),
    [
        (lambda rows: rows.assign(cause="wear"), "1", r"'cause' is 'wear' in row \d+ .* no event"),
        (lambda rows: rows.assign(cause=None), "1", "No event has a known cause"),
        (lambda rows: rows.assign(twin=rows["load"] * 2), "load + twin", "collinear with 'load'"),
        (lambda rows: rows.assign(one=0.1), "one", "'one' is constant"),
        (lambda rows: rows, "offset(load)", "no offset"),
        (
            lambda rows: rows.assign(start=rows["start"] - 1e-3 * (rows["start"] == 0)),
            "1",
            "negative",
        ),
    ],
)
def test_refusals(masked, change, terms, message):
    with pytest.raises(rr.RecurregError, match=message):
        additive(terms, change(masked))


@pytest.mark.parametrize("which", ["cumulative_incidence", "cumulative_hazard", "baseline"])
def test_plots_have_a_line_for_each_cause_and_a_panel_for_each_stratum(masked, which):
    figure = additive("strata(size)", masked).fit().plot(which)
    assert [len(ax.get_legend().get_texts()) for ax in figure.axes] == [3, 3, 3]


@pytest.mark.parametrize("estimator", ["plain", "optimal"])
def test_the_bootstrap_is_that_of_refitting_copied_units(masked, estimator):
    model = additive("load + size", masked, estimator=estimator)
    fit, refits = model.fit("bootstrap", n_boot=5, seed=0, progress=False), []
    units = [rows for _, rows in masked.groupby("id", sort=False)]
    for repeat in range(5):
        drawn = (
            SeededRuns.of(5, 0, 1, False).generator(repeat).integers(len(units), size=len(units))
        )
        copies = pd.concat(units[each].assign(id=copy) for copy, each in enumerate(drawn))
        refits.append(additive("load + size", copies, estimator=estimator).fit().params)
    assert_allclose(fit.cov_params(), pd.DataFrame(refits).cov(), rtol=1e-7)


def test_the_bootstrap_is_near_the_sandwich_and_is_saved(masked, tmp_path):
    model = additive("load + size", masked)
    fit, sandwich = model.fit("bootstrap", n_boot=400, seed=0, progress=False), model.fit()
    assert_allclose(fit.params, sandwich.params)
    assert_allclose(fit.bse, sandwich.bse, rtol=0.15)
    assert_allclose(fit.p_known_conf_int(), sandwich.p_known_conf_int())
    for rows in (False, True):
        fit.save(tmp_path / "fit.json", rows=rows)
        assert str(rr.load(tmp_path / "fit.json").summary()) == str(fit.summary())
    without_covariates = additive("1", masked).fit("bootstrap", n_boot=3, progress=False)
    assert without_covariates.bse.empty


@pytest.mark.parametrize("n_groups", [3, 5, 7])
def test_groups_without_events_have_no_effect_and_no_error(n_groups):
    rows = [[unit, 0, 7, 0] for unit in range(n_groups - 1)]
    rows += [[n_groups, time, time + 1, time < 6] for time in range(7)]
    rows = pd.DataFrame(rows, columns=["id", "start", "stop", "event"]).astype(int)
    model = rr.AdditiveCompetingRisks.from_formula("Recur(start, stop, event, id) ~ C(id)", rows)
    fit = model.fit("nonrobust")
    assert_allclose(fit.params, [*[0] * (n_groups - 2), 6 / 7], atol=1e-12)
    assert_allclose(fit.bse, [*[0] * (n_groups - 2), np.sqrt(6) / 7], atol=1e-7)
