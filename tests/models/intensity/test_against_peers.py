"""EGFRR against published reference values and against lifelines."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import egfrr


def test_readmission_matches_gcmrec_and_survival(reference_data):
    model = egfrr("C(dukes) + sex", reference_data("readmission"))
    fit = model.fit()
    assert list(fit.params.index) == ["gamma", "C(dukes)[T.2]", "C(dukes)[T.3]", "sex"]
    assert_allclose(fit.params, [0.113695415, 0.397521998, 0.991244233, -0.360711980], rtol=1e-7)
    assert_allclose(fit.bse, [0.012715202, 0.112234620, 0.133224867, 0.101605051], rtol=1e-7)
    assert_allclose([fit.llf, fit.llnull], [-2719.70464, -2799.69574], rtol=0, atol=5e-6)
    clustered = model.fit(cov_type="cluster")
    assert_allclose(clustered.bse, [0.030010304, 0.142127089, 0.175124867, 0.111112483], rtol=1e-7)
    baseline = fit.baseline_cumulative_hazard([30, 365, 1000])
    assert_allclose(baseline["estimate"], [0.168212654, 0.615300968, 0.961274971], rtol=1e-7)
    assert_allclose(baseline["se"], [0.029607731, 0.098598356, 0.151991514], rtol=1e-7)


def in_lifelines(rows, covariates):
    """Fit CoxTimeVaryingFitter on the gap scale: CoxPHFitter's baseline ignores late entry."""
    lifelines = pytest.importorskip("lifelines", reason="lifelines runs in `make test-pandas2`")
    repairs = rows.groupby("id")["event"].cumsum() - rows["event"]
    gaps = rows.groupby([rows["id"], repairs])
    origin = gaps["start"].transform("min")
    prepared = pd.DataFrame({"gamma": repairs, **rows[covariates]}).assign(
        gap=gaps.ngroup(),
        start=rows["start"] - origin,
        stop=rows["stop"] - origin,
        event=rows["event"],
    )
    precisely = {"precision": 1e-12, "r_precision": 1e-15}
    return lifelines.CoxTimeVaryingFitter().fit(
        prepared, "event", id_col="gap", fit_options=precisely
    )


def test_efron_estimates_match_lifelines(cgd):
    theirs = in_lifelines(cgd, ["age", "steroids"])
    ours = egfrr("age + steroids", cgd, ties="efron").fit()
    assert_allclose(ours.params, theirs.params_, rtol=1e-7)
    assert_allclose(ours.bse, theirs.standard_errors_, rtol=1e-7)
    assert_allclose(ours.llf, theirs.log_likelihood_, rtol=1e-10)


def test_centered_baseline_matches_lifelines():
    # Untied, since lifelines pairs Efron's estimates with Breslow's baseline.
    rng = np.random.default_rng(0)
    units = pd.DataFrame(
        {
            "id": np.repeat(np.arange(80), 2),
            "start": np.tile([0, 0.8], 80),
            "load": rng.normal(3, 1, 160),
            "dummy": np.repeat(rng.integers(0, 2, 80), 2),
        }
    )
    rows = rr.simulate(
        units, baseline=lambda t: t**2 / 3, gamma=0.2, beta={"load": 0.4}, end=2.5, seed=rng
    )
    theirs = in_lifelines(rows, ["load", "dummy"]).baseline_cumulative_hazard_.squeeze()
    ours = egfrr("load + dummy", rows).fit().baseline_cumulative_hazard(centered=True)
    assert_allclose(ours.index, theirs.index)
    assert_allclose(ours["estimate"], theirs, rtol=1e-7)
