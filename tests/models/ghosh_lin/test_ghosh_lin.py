import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import recurreg as rr
from direct_terminal import RESPONSE, entering_late
from direct_terminal import ghosh_lin as direct

HF, READMISSION = "trt", "chemo + female + dukesC + dukesD"
BLADDER = "treatment + number + size"
ON_READMISSION = [-0.520173435, -0.491991091, 0.208188239, 0.754941766]
ON_BLADDER = [0.0327647838, -0.535702473, 0.187686294, 0.0137887682]
# R's mets on the data without ties. With ties its answer depends on the order of the rows, so those
# values are from a weighted Cox fit in R, and from the formula.
REFERENCES = [
    ("hfaction_jitter", HF, {}, [-0.11038101], [0.0786550087]),
    ("hfaction_jitter", HF, {"censoring_strata": "trt"}, [-0.109480722], [0.0787059682]),
    ("hfaction_jitter", HF, {"count_terminal": True}, [-0.132287709], [0.0756136876]),
    (
        "readmission_death_jitter",
        READMISSION,
        {},
        ON_READMISSION,
        [0.173787071, 0.168105209, 0.181178588, 0.216303077],
    ),
    (
        "readmission_death_jitter",
        READMISSION,
        {"censoring_strata": "chemo"},
        [-0.505234343, -0.491692994, 0.213348591, 0.759666042],
        [0.174547792, 0.167947933, 0.181030822, 0.215586484],
    ),
    (
        "readmission_death_jitter",
        READMISSION,
        {"count_terminal": True},
        [-0.371914047, -0.449149327, 0.341917135, 1.04267526],
        [0.143870509, 0.138018339, 0.166079859, 0.167655621],
    ),
    (
        "bladder1_jitter",
        "pyridoxine + thiotepa + number + size",
        {},
        ON_BLADDER,
        [0.322064283, 0.264232659, 0.0574982085, 0.0674180598],
    ),
    (
        "colorectal_jitter",
        "combination + resection",
        {},
        [-0.252104438, 0.183922257],
        [0.167064142, 0.167129135],
    ),
    ("hfaction", HF, {}, [-0.110404427], [0.0786555739]),
    (
        "readmission_death",
        READMISSION,
        {},
        ON_READMISSION,
        [0.173786611, 0.168105267, 0.181178728, 0.216302167],
    ),
    ("bladder1", BLADDER, {}, ON_BLADDER, [0.322059248, 0.264224361, 0.0574991954, 0.0674243277]),
]
BASELINES = [
    (
        "hfaction_jitter",
        HF,
        [1, 2, 3],
        [0.873323488, 1.59602588, 2.13357979],
        [0.0579756618, 0.08826274, 0.110203068],
    ),
    (
        "readmission_death_jitter",
        READMISSION,
        [365.75, 730.75, 1460.75],
        [0.707126995, 1.06932018, 1.51330522],
        [0.128622436, 0.179887506, 0.236311593],
    ),
]
# The errors if the curve of censoring were known, which mets gives as se1.coef.
KNOWN_CENSORING = [
    ("hfaction_jitter", HF, [0.0786832679]),
    ("readmission_death_jitter", READMISSION, [0.173669274, 0.168067007, 0.181254383, 0.216362751]),
    (
        "bladder1_jitter",
        "pyridoxine + thiotepa + number + size",
        [0.322036448, 0.264134477, 0.0575583674, 0.0676027899],
    ),
]


def model(terms, rows, **options):
    return rr.GhoshLin.from_formula(f"{RESPONSE} ~ {terms}", rows, **options)


def assert_same(one, other):
    assert_allclose([one.params, one.bse], [other.params, other.bse], rtol=1e-8)


@pytest.mark.parametrize(("name", "terms", "options", "params", "errors"), REFERENCES)
def test_reference_fits(name, terms, options, params, errors, trial):
    fit = model(terms, trial(name), **options).fit()
    assert_allclose([fit.params, fit.bse], [params, errors], rtol=1e-7)


@pytest.mark.parametrize(("name", "terms", "times", "means", "errors"), BASELINES)
def test_reference_baselines(name, terms, times, means, errors, trial):
    curve = model(terms, trial(name)).fit().baseline_mean(times)
    assert_allclose(curve[["estimate", "se"]].T, [means, errors], rtol=1e-7)


@pytest.mark.parametrize(("name", "terms", "errors"), KNOWN_CENSORING)
def test_the_sandwich_without_its_censoring_term(name, terms, errors, trial, monkeypatch):
    method = "recurreg.numerics.terminal.ghosh_lin.Censoring.residuals"
    monkeypatch.setattr(method, lambda self, emphasis: 0)
    assert_allclose(model(terms, trial(name)).fit().bse, errors, rtol=1e-7)


@pytest.mark.parametrize(
    ("groups", "clusters"), [(None, None), ("treatment", None), ("treatment", "site")]
)
def test_against_the_definition(groups, clusters, bladder1):
    rows = bladder1.assign(site=bladder1["id"] % 11)
    terms = "number + size" + " + cluster(site)" * bool(clusters)
    fit = model(terms, rows, censoring_strata=groups).fit()
    params, covariance, *mean = direct(rows, ["number", "size"], 37, [2, 5], groups, clusters)
    assert_allclose(fit.params, params, rtol=1e-8)
    assert_allclose(fit.cov_params(), covariance, rtol=1e-8)
    at = {"number": [2], "size": [5]}
    assert_allclose(fit.baseline_mean(37, at=at).iloc[0, :2], mean, rtol=1e-8)
    assert_allclose(fit.predict_mean(at, [0, 37, 99])[0], [0, mean[0], np.nan], rtol=1e-8)


def test_the_order_of_tied_rows_and_the_labels_do_not_matter(bladder1):
    shuffled = bladder1.sample(frac=1, random_state=0).assign(id=lambda d: (d["id"] * 37) % 211)
    in_years = shuffled.assign(start=shuffled["start"] / 12, stop=shuffled["stop"] * (1 / 12))
    assert_same(model(BLADDER, in_years).fit(), model(BLADDER, bladder1).fit())


def test_without_deaths_it_is_the_robust_rate_model(bladder1):
    rows, terms = bladder1.assign(death=0), "number + strata(treatment) + offset(size / 9)"
    rates = rr.AndersenGill.from_formula(f"{RESPONSE} ~ {terms}", rows).fit("cluster")
    assert_same(model(terms, rows).fit(), rates)


def test_without_covariates_it_is_the_mean_with_deaths(bladder1):
    found = model("strata(treatment)", bladder1).fit().baseline_mean([9, 40])["estimate"]
    curves = rr.MCF.from_formula(f"{RESPONSE} ~ treatment", bladder1).fit().curve([9, 40])
    assert_allclose(found, curves["estimate"], rtol=1e-12)


def test_whole_weights_count_units_and_blanks_drop_them(bladder1):
    rows = bladder1.assign(copies=bladder1["id"] % 3)
    copied = pd.concat(
        [rows[rows["copies"] > k].assign(id=lambda d, k=k: d["id"] + 200 * k) for k in (0, 1)]
    )
    weighted, plain = model(BLADDER, rows, weights="copies").fit(), model(BLADDER, copied).fit()
    assert_same(weighted, plain)
    assert_allclose(weighted.baseline_mean(), plain.baseline_mean(), rtol=1e-7)
    with pytest.warns(rr.DataWarning, match="Blank"):
        blank = model(BLADDER, rows.assign(size=rows["size"].where(rows["copies"] > 0))).fit()
    assert_same(blank, model(BLADDER, rows[rows["copies"] > 0]).fit())


def test_the_bootstrap_agrees_with_the_sandwich(bladder1):
    made = model("number", bladder1, count_terminal=True)
    resampled = made.fit("bootstrap", n_boot=100, seed=0, progress=False)
    assert_allclose(resampled.bse, made.fit().bse, rtol=0.25)


def test_a_loaded_fit_has_its_curves(bladder1, tmp_path):
    fit = model("number + strata(treatment)", bladder1, censoring_strata=bladder1["size"] > 1).fit()
    for rows in (False, True):
        fit.save(tmp_path / "fit.json", rows=rows)
        assert_allclose(rr.load(tmp_path / "fit.json").baseline_mean(), fit.baseline_mean())


def test_the_words_are_those_of_means(bladder1):
    fit = model(BLADDER, bladder1).fit()
    assert "mean ratio" in str(fit.summary())
    assert "of 1 in number multiplies the mean count by 1.21" in " ".join(fit._meaning())


@pytest.mark.parametrize(
    ("terms", "change", "message"),
    [
        ("number", lambda d: entering_late(d, 3 * (d["id"] == 9)), "late entry.*unit 9"),
        ("number", lambda d: d[(d["id"] != 15) | (d["start"] != 7)], "hole before.*unit 15"),
        ("start", lambda d: d, "'start' changes within a unit"),
        ("number + I(2 * number)", lambda d: d, "collinear"),
        ("I(0 * size + 0.1)", lambda d: d, "is constant"),
        ("1", lambda d: d[d["id"] == 15], "several independent units"),
        ("1", lambda d: d.assign(event=0), "no events"),
    ],
)
def test_refusals(terms, change, message, bladder1):
    with pytest.raises(rr.DataError, match=message):
        model(terms, change(bladder1)).fit()


def test_it_needs_the_deaths(bladder1):
    with pytest.raises(rr.DataError, match="terminal=death"):
        rr.GhoshLin.from_formula("Recur(start, stop, event, id) ~ 1", bladder1)


def test_a_level_with_no_events_is_named(bladder1):
    rows = bladder1.assign(event=bladder1["event"] * (bladder1["treatment"] != "thiotepa"))
    with pytest.warns(ConvergenceWarning, match="thiotepa"):
        assert not model("treatment", rows).fit().converged
