import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import recurreg as rr
from direct_terminal import RESPONSE, entering_late, marginal, tables
from helpers import rows_of

TIMES = {
    "hfaction": [1, 2, 3],
    "readmission_death": [365.75, 730.75, 1460.75],
    "bladder1": [12.75, 24.75, 48.75],
    "colorectal": [0.5, 1.5, 2.5],
}
# The means and their errors: from R's mets on data without ties, and otherwise by the formula.
MEANS = {
    "hfaction": ([0.828235835, 1.51394931, 2.02449815], [0.0484454336, 0.0703988403, 0.0835186712]),
    "readmission_death_jitter": (
        [0.601310381, 0.908914849, 1.29290853],
        [0.0727524951, 0.0938387848, 0.116644303],
    ),
    "bladder1_jitter": (
        [0.626917664, 1.1702516, 2.04528413],
        [0.0904172975, 0.148520664, 0.267521209],
    ),
    "colorectal_jitter": (
        [0.276526327, 0.803735211, 0.948069878],
        [0.0424522997, 0.0722486584, 0.0791890491],
    ),
    "readmission_death": (
        [0.601310381, 0.908914849, 1.29290853],
        [0.0727523989, 0.0938385212, 0.116643338],
    ),
    "bladder1": ([0.626917664, 1.1702516, 2.04528413], [0.0904108171, 0.148485229, 0.267379135]),
    "colorectal": (
        [0.276526327, 0.803735211, 0.948069878],
        [0.0424518168, 0.0722241472, 0.0791567852],
    ),
}
# At the last time: the area (R's MCC), the time alive (R's survival) and the rate, with errors.
INTEGRALS = {
    "hfaction": [3.36728129, 0.148409644, 2.73228033, 0.0249434889, 0.740955505, 0.0317158234],
    "readmission_death": [
        1205.86038,
        114.280878,
        1178.20314,
        24.8479901,
        0.00109735621,
        0.000103751708,
    ],
    "bladder1": [54.7604369, 6.69194719, 41.2737233, 1.31189097, 0.0495541463, 0.00638259106],
    "colorectal": [1.55016805, 0.133483551, 1.37826399, 0.0678842696, 0.687872487, 0.0610160079],
}
QUANTITIES = ["curve", "area", "time_alive", "while_alive", "survival"]


def mcf(rows, groups="1", **options):
    return rr.MCF.from_formula(f"{RESPONSE} ~ {groups}", rows, **options).fit()


def integrals(fit, time):
    curves = [getattr(fit, name)(time) for name in ["area", "time_alive", "while_alive"]]
    return np.hstack([each[["estimate", "se"]] for each in curves])


@pytest.mark.parametrize("name", MEANS)
def test_reference_means(name, trial):
    curve = mcf(trial(name)).curve(TIMES[name.removesuffix("_jitter")])
    assert_allclose(curve[["estimate", "se"]].T, MEANS[name], rtol=1e-7)


@pytest.mark.parametrize("name", INTEGRALS)
def test_reference_integrals(name, trial):
    assert_allclose(integrals(mcf(trial(name)), TIMES[name][-1])[0], INTEGRALS[name], rtol=1e-7)


def test_reference_arms_and_their_contrasts(trial):
    fit = mcf(trial("hfaction"), "trt")
    arms = np.array(
        [
            [1.64633713, 0.110467628, 1.85870288, 0.0210169925, 0.845673764, 0.0526369412],
            [1.5267772, 0.115482711, 1.92387376, 0.0149755871, 0.755457851, 0.0543235757],
        ]
    )
    assert_allclose(integrals(fit, 2), arms, rtol=1e-7)
    (old, new), errors = arms[:, 4], arms[:, 5]
    found = fit.contrasts(2).loc["while_alive"].loc[1]
    assert_allclose(found.iloc[0, :2], [new - old, np.hypot(*errors)], rtol=1e-6)
    upper = new / old * np.exp(1.959964 * np.hypot(*errors / arms[:, 4]))
    assert_allclose(found.loc["ratio", ["estimate", "upper"]], [new / old, upper], rtol=1e-6)
    rate = mcf(trial("hfaction_jitter")).while_alive(3)
    assert_allclose(rate.iloc[0, :2], [0.740935273, 0.0317148306], rtol=1e-7)


def test_late_entry_holes_and_clusters_against_the_definitions(bladder1):
    rows = entering_late(bladder1, bladder1["id"] % 3 * 4)
    rows = rows[(rows["id"] % 4 > 0) | ~rows["start"].between(10, 20)].assign(site=rows["id"] % 9)
    sites = rows.groupby("id", sort=False)["site"].first().to_numpy()
    plain, clustered, ages = mcf(rows), mcf(rows, "cluster(site)"), [40.5, 12, 40.2, 12]
    for name in QUANTITIES:
        values, influences = zip(*(marginal(rows, age)[name] for age in ages), strict=True)
        by_site = [np.bincount(sites, each) for each in influences]
        for fit, own in [(plain, influences), (clustered, by_site)]:
            expected = [values, np.linalg.norm(own, axis=1)]
            assert_allclose(getattr(fit, name)(ages)[["estimate", "se"]].T, expected, rtol=1e-8)


def test_contrasts_allow_for_clusters_that_span_the_groups(bladder1):
    rows, sums = bladder1.assign(site=bladder1["id"] % 9), {}
    for arm, own in rows.groupby("treatment"):
        sites = own.groupby("id", sort=False)["site"].first()
        sums[arm] = np.bincount(sites, marginal(own, 30)["area"][1], 9)
    table = mcf(rows, "treatment + cluster(site)").contrasts(30, reference="thiotepa")
    error = np.linalg.norm(sums["placebo"] - sums["thiotepa"])
    assert table.loc[("area", "placebo", "difference"), "se"] == pytest.approx(error)


def test_the_test_of_groups_against_its_definition(bladder1):
    rows = bladder1[bladder1["treatment"] != "pyridoxine"]
    times, at_risk, events, deaths = tables(rows)
    arms = rows.groupby("id", sort=False)["treatment"].first().to_numpy() == "placebo"
    sizes = np.array([at_risk[arms].sum(axis=0), at_risk[~arms].sum(axis=0)])
    weight, totals, variance = sizes.prod(axis=0) / sizes.sum(axis=0), [], 0
    for own, size in zip([arms, ~arms], sizes.clip(1), strict=True):
        rate, hazard = events[own].sum(axis=0) / size, deaths[own].sum(axis=0) / size
        emphasis = weight * np.append(1, np.cumprod(1 - hazard)[:-1])
        later = (times[:, None] < times) @ (emphasis * rate)
        influence = (events - at_risk * rate) @ (emphasis / size)
        influence -= (deaths - at_risk * hazard) @ (later / size)
        totals, variance = [*totals, emphasis @ rate], variance + (influence[own] ** 2).sum()
    statistic = np.ptp(totals) ** 2 / variance
    assert_allclose(
        mcf(rows, "treatment").test_groups(), [statistic, stats.chi2.sf(statistic, 1), 1]
    )


def test_by_hand_with_an_event_a_death_and_a_censoring_at_one_time():
    rows = rows_of(
        ("a", 0, 2, 1, 1), ("b", 0, 2, 0, 0), ("c", 0, 3, 1, 0), ("c", 3, 4, 0, 1), extra=["death"]
    )
    fit = mcf(rows)
    assert_allclose(fit.curve([1, 2, 3, 9])["estimate"], [0, 1 / 3, 1, 1])  # by 4, all have died
    assert_allclose(fit.survival()["estimate"], [2 / 3, 0])
    assert_allclose(integrals(fit, 5)[0, ::2], [1 / 3 + 2, 2 + 4 / 3, 0.3])
    split = pd.concat([rows.assign(death=0), rows.assign(start=rows["stop"], event=0)])
    assert_allclose(integrals(mcf(split[::-1]), 3.5), integrals(fit, 3.5))


def test_without_deaths_it_is_the_ordinary_curve(bladder1):
    plain = rr.MCF.from_formula("Recur(start, stop, event, id) ~ treatment", bladder1).fit()
    fit = mcf(bladder1.assign(death=0), "treatment")
    assert_allclose(fit.curve(), plain.curve(), rtol=1e-9)
    assert_allclose(fit.band(n_boot=20, seed=1), plain.band(n_boot=20, seed=1), rtol=1e-9)
    assert_allclose(plain.while_alive(20)["estimate"], plain.curve(20)["estimate"] / 20)


def test_the_band_perturbs_by_the_units_influences(bladder1):
    fit, multipliers = mcf(bladder1), np.random.default_rng(0).normal(size=116)
    part, rows = fit._parts[0], fit._sample.partitions.partition.rows(0)
    cell = np.searchsorted(part.times, 30, "right") - 1
    factors = part.mean(cell, 30).factors
    sums = rows.perturbations([part.named(name) for name in factors], multipliers)
    found = np.array(sums)[:, cell] @ list(factors.values())
    assert found == pytest.approx(marginal(bladder1, 30)["curve"][1] @ multipliers)


def test_weights_costs_and_causes(bladder1):
    rows = bladder1.assign(copies=1 + bladder1["id"] % 2, cost=3 * bladder1["event"])
    doubled = pd.concat([rows, rows[rows["copies"] == 2].assign(id=lambda d: -d["id"])])
    weighted, copied = mcf(rows, "treatment", weights="copies"), mcf(doubled, "treatment")
    assert_allclose(weighted.contrasts(30), copied.contrasts(30), rtol=1e-8)
    formula = "Recur(start, stop, event, id, terminal=death, cost=cost, cause=cause) ~ 1"
    rows["cause"] = (rows["stop"] % 2).where(rows["event"] == 1)
    costs = rr.MCF.from_formula(formula, rows).fit()
    assert costs.by_cause(30)["estimate"].sum() == pytest.approx(3 * mcf(rows).curve(30).iloc[0, 0])


def test_survival_stands_beside_the_mean(bladder1):
    fit = mcf(bladder1, "treatment")
    labels = [ax.get_ylabel() for ax in fit.plot().axes]
    assert labels == ["Mean cumulative events", "Survival"]
    assert len(fit.plot(ax=plt.subplots()[1]).axes) == 1
    text = str(fit.summary())
    assert all(each in text for each in ["survival", "while alive, thiotepa", "die sooner"])


def test_integrals_are_blank_after_ages_that_nobody_was_seen_at(bladder1):
    with pytest.warns(rr.DataWarning, match="No unit was watched"):
        fit = mcf(entering_late(bladder1, 5))
    assert np.isnan(integrals(fit, 20)).all()
    assert fit.curve(20).notna().all(axis=None)


def test_refusals(bladder1):
    with pytest.raises(rr.DataError, match="changes within a unit"):
        mcf(bladder1, "I(start > 5)")
    with pytest.raises(rr.DataError, match="at age 2 died, and others entered late"):
        mcf(rows_of(("a", 0, 2, 0, 1), ("b", 3, 5, 1, 0), extra=["death"]))
    with pytest.raises(rr.RecurregError, match="Did you mean 'placebo'"):
        mcf(bladder1, "treatment").contrasts(9, reference="Placebo")
    with pytest.raises(rr.RecurregError, match="need groups"):
        mcf(bladder1).contrasts(9)
    with pytest.warns(rr.DataWarning, match="1 death fell outside any observed interval"):
        fit = mcf(rows_of(("a", 0, 2, 1, 0), ("a", 4, 4, 0, 1), ("b", 0, 5, 1, 0), extra=["death"]))
    assert fit.survival(5)["estimate"].item() == 1


def test_a_row_of_no_length_is_at_risk_only_at_its_event():
    # Unit 3 joins group b for its second event at age 5. At age 2, b has units 4 and 5 at risk.
    columns = ["id", "start", "stop", "event", "death", "arm"]
    table = [
        (1, 0, 2, 1, 0, "a"),
        (2, 0, 6, 0, 1, "a"),
        (3, 0, 5, 1, 0, None),
        (3, 5, 5, 1, 0, "b"),
    ]
    rows = pd.DataFrame([*table, (4, 0, 6, 0, 0, "b"), (5, 0, 6, 0, 0, "b")], columns=columns)
    with pytest.warns(rr.DataWarning, match="Blank values"):
        part = mcf(rows, "arm")._parts[1]
    assert part.at_risk_at(np.array([2, 5, 6, 7])).tolist() == [2, 3, 2, 0]
