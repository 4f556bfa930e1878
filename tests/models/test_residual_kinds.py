"""The intensity and virtual-age families offer the same residuals, and agree where they should."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import RESPONSE, quietly, virtual_age

KINDS = ["martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled_schoenfeld", "rescaled"]


@pytest.fixture(scope="module")
def rows():
    units = {"x": np.random.default_rng(0).normal(size=50)}
    truth = {"baseline": lambda age: age**2, "beta": {"x": 0.5}, "frailty_variance": 0.5}
    return rr.simulate(units, **truth, theta=0.6, end=3, seed=1)


@pytest.fixture(scope="module")
def weibull(rows):
    return virtual_age("x", rows, baseline="weibull", theta=1).fit()


@pytest.mark.parametrize("terms", ["x", "1"])
def test_every_kind_with_a_frailty(rows, terms):
    for model, options in [(rr.AndersenGill, {}), (rr.VirtualAge, {"baseline": "weibull"})]:
        formula = f"{RESPONSE} ~ {terms}"
        fit = quietly(model.from_formula(formula, rows, frailty="gamma", **options).fit)
        assert fit.params["frailty_variance"] > 0
        for kind in KINDS:
            assert np.isfinite(fit.residuals(kind).to_numpy(float)).all()
        assert_allclose(fit.residuals("score").sum(), 0, atol=1e-3)
        with pytest.raises(rr.RecurregError, match="Choose from"):
            fit.residuals("rescaled", by_unit=True)


def test_weibull_residuals_by_hand(rows, weibull):
    beta, shape, scale = weibull.params
    expected = np.exp(beta * rows["x"]) * ((rows["stop"] - rows["start"]) / scale) ** shape
    assert_allclose(weibull.residuals("martingale"), rows["event"] - expected, atol=1e-10)
    assert_allclose(weibull.residuals("score")["x"], rows["x"] * (rows["event"] - expected))
    gap, risk = rows["stop"] - rows["start"], np.exp(beta * rows["x"])
    events = gap[rows["event"] == 1].sort_values()
    means = [np.average(rows["x"][gap >= age], weights=risk[gap >= age]) for age in events]
    assert_allclose(weibull.residuals("schoenfeld")["x"], rows["x"][events.index] - means)


def test_dfbeta_gives_the_clustered_covariance(weibull):
    moves = weibull.residuals("dfbeta", by_unit=True)
    assert_allclose(moves.T @ moves, weibull.model.fit("cluster").cov_params(), rtol=1e-6)


@pytest.mark.parametrize("frailty", [None, "gamma"])
def test_rescaled_gaps_add_up_the_predicted_hazard(rows, frailty):
    shuffled = rows.sample(frac=1, random_state=0)
    fit = rr.AndersenGill.from_formula(f"{RESPONSE} ~ x", shuffled, frailty=frailty).fit()
    unit = rows[rows["id"] == rows["id"].value_counts().idxmax()]
    spent = fit.predict_cumulative_hazard(unit[:1], [0, *unit["stop"]]).to_numpy().ravel()
    expected = np.diff(spent)
    if frailty:
        v = fit.params["frailty_variance"]
        expected = (1 / v + np.arange(len(unit))) * np.diff(np.log1p(v * spent))
    found = fit.residuals("rescaled").query("id == @unit.id.iloc[0]")
    assert_allclose(found["residual"], expected)
    assert found["event"].tolist() == (unit["event"] == 1).tolist()


def test_a_loaded_virtual_age_fit_keeps_its_frailty_test(rows, tmp_path):
    fit = virtual_age("x", rows, baseline="weibull", theta=0.6, frailty="gamma").fit()
    fit.save(tmp_path / "fit.json")
    assert_allclose(rr.load(tmp_path / "fit.json").frailty_test(), fit.frailty_test(), rtol=1e-9)
