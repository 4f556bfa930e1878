"""R's timereg and survival, slow transcriptions of the paper, and a numerical jackknife."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import direct_additive as direct
import recurreg as rr
from helpers import additive, quietly, reference

Model = rr.AdditiveCompetingRisks


@pytest.fixture
def mgus():
    rows = rr.datasets.load("mgus2")
    rows["time"] = rows["ptime"].where(rows["pstat"] == 1, rows["futime"])
    rows["cause"] = np.select([rows["pstat"] == 1, rows["death"] == 1], [1, 2], np.nan)
    return rows.assign(event=rows["cause"].notna(), male=(rows["sex"] == "M") * 1)


def test_timereg(mgus):
    mgus["time"] = mgus["time"] + mgus["id"] / 1e4
    mgus["entry"] = (mgus["id"] % 3 == 0) * np.sort([0, *mgus["time"]])[
        mgus["time"].rank().astype(int) // 3
    ]
    model = Model.from_formula("Surv(time, event, entry, cause) ~ age + male", mgus, tau=300)
    fit, expected = model.fit(), reference("additive")
    assert fit.params.index.tolist() == ["1:age", "1:male", "2:age", "2:male"]
    assert_allclose(fit.params, expected["estimate"], rtol=1e-7)
    assert_allclose(fit.bse, expected["se"], rtol=1e-7)
    for row in expected.itertuples():
        curve = fit.baseline_cumulative_hazard(row.time, cause=row.cause)
        assert curve["estimate"].item() == pytest.approx(row.baseline, rel=1e-7)


def test_aalen_johansen(mgus):
    fit = Model.from_formula("Surv(time, event, cause=cause) ~ 1", mgus).fit()
    for state, expected in reference("incidence").groupby("state"):
        times = expected["time"]
        curve = (
            fit.cumulative_incidence(times, cause=state) if state else fit.survival_function(times)
        )
        assert_allclose(
            curve[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-8, atol=1e-12
        )


def test_coefficients_equal_the_papers(masked):
    beta, covariance = direct.plain(masked, ["load", "size"])
    blends = {"plain": np.eye(6, 8), "optimal": direct.constrained_minimum(covariance, 3)}
    for estimator, blend in blends.items():
        fit = additive("load + size", masked, estimator=estimator).fit("nonrobust")
        assert_allclose(fit.params, blend @ beta, rtol=1e-9)
        assert_allclose(fit.cov_params(), blend @ covariance @ blend.T, rtol=1e-8, atol=1e-16)
        assert_allclose(fit.compare_estimators()[estimator], fit.params)
    assert (fit.compare_estimators()["gain"] > 0).all()


@pytest.mark.parametrize("time", [3, 7.6, 19])
def test_cumulative_hazards_equal_the_papers(masked, time):
    hazards, covariance = direct.plain_hazards(masked, time)
    blends = {"plain": np.eye(3, 4), "optimal": direct.constrained_minimum(covariance, 3)}
    for estimator, blend in blends.items():
        fit = additive("1", masked, estimator=estimator).fit("nonrobust")
        curve = fit.baseline_cumulative_hazard(time)
        assert_allclose(curve["estimate"], blend @ hazards, rtol=1e-9)
        assert_allclose(curve["se"] ** 2, np.diag(blend @ covariance @ blend.T), rtol=1e-8)


def test_a_path_adds_its_integral_to_the_baseline(masked):
    fit = additive("load", masked, estimator="plain").fit()
    path = {"start": [0, 2.1], "load": [1.5, 3]}
    expected = fit.baseline_cumulative_hazard(6.1, cause="leak")["estimate"].item()
    expected += fit.params["leak:load"] * (1.5 * 2.1 + 3 * 4)
    curve = quietly(fit.cumulative_hazard, 6.1, at=path, cause="leak")
    assert curve["estimate"].item() == pytest.approx(expected)


def jackknife(rows, terms, statistics, **options):
    """Differentiate by each unit's weight."""

    def at(unit, step):
        weights = 1 + step * (rows["id"] == unit)
        return statistics(additive(terms, rows, weights=weights, **options).fit("cluster"))[0]

    moved = np.array([at(unit, 1e-6) for unit in rows["id"].unique()])
    return np.linalg.norm(moved - at(-1, 0), axis=0) / 1e-6


@pytest.mark.parametrize("terms", ["1", "load", "load + strata(id % 2)"])
def test_clustered_errors_equal_the_jackknife(masked, terms):
    rows = masked[masked["id"] < 30]
    times = [4, 12]  # rows end at both; between such times, errors are interpolated

    def statistics(fit):
        curves = [fit.baseline_cumulative_hazard(times)]
        if terms == "1":
            curves += [fit.cumulative_incidence(times), fit.survival_function(times)]
        pieces = [[fit.params, fit.bse], *([each["estimate"], each["se"]] for each in curves)]
        return np.hstack(pieces)

    errors = statistics(additive(terms, rows, estimator="plain").fit())[1]
    assert_allclose(
        errors, jackknife(rows, terms, statistics, estimator="plain"), rtol=1e-4, atol=1e-8
    )


def test_the_optimal_incidence_has_nearly_the_jackknifes_error(masked):
    def statistics(fit):
        return fit.cumulative_incidence(12, at={"load": 1.4})[["estimate", "se"]].to_numpy().T

    errors = statistics(additive("load", masked).fit())[1]
    assert_allclose(errors, jackknife(masked, "load", statistics), rtol=0.1)


def test_the_missingness_test_is_the_logistic_score_test(masked):
    events = masked[masked["event"] == 1]
    design = np.column_stack([events["stop"].rank(), events["load"]])
    null = sm.GLM(events["cause"].notna() * 1, np.ones(len(events)), sm.families.Binomial()).fit()
    statistic = null.score_test(exog_extra=design)[0]
    found = additive("load", masked).fit().missingness_test().loc["overall"]
    assert found[["statistic", "df"]].tolist() == pytest.approx([*statistic, 2])


def test_byar_prostate(reference_data):
    rows = reference_data("byar_prostate")
    formula = "Surv(dtime, status != 'alive', cause=status.where(status != 'alive')) ~ age + hg"
    with pytest.warns(rr.DataWarning, match="Blank values in 'age'"):
        fit = Model.from_formula(formula, rows, unknown="dead - unknown cause").fit()
    assert (fit.n_events, fit.n_unknown, len(fit.causes)) == (354, 7, 8)
    assert np.isfinite(fit.bse).all()
    assert quietly(fit.survival_function, 0)["estimate"].item() == pytest.approx(
        485 / 501, abs=2e-3
    )


def test_the_missingness_test_reads_weights_as_copies():
    drives = rr.datasets.load("drives").eval("z = id % 2")
    drives["site"], drives["w"] = (
        drives["id"] % 19,
        1 + 5 * (drives["time"] > drives["time"].median()),
    )
    formula = "Surv(time, event, cause=mode) ~ z + strata(site)"
    weighted = rr.AdditiveCompetingRisks.from_formula(formula, drives, weights="w")
    copies = rr.AdditiveCompetingRisks.from_formula(
        formula, drives.loc[drives.index.repeat(drives["w"])].reset_index()
    )
    assert_allclose(weighted.fit().missingness_test(), copies.fit().missingness_test(), rtol=1e-9)
