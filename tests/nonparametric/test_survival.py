import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import recurreg as rr
from helpers import RESPONSE, rows_of

FORMULA = f"{RESPONSE} ~ 1"


@pytest.mark.parametrize(
    ("method", "expected", "tolerance"),
    [
        ("product-limit", [0.857810874, 0.474616574, 0.188446498], 1e-9),
        ("wang-chang", [0.888596491, 0.455555556, 0.203508772], 1e-9),
        ("frailty", [0.86539, 0.49653, 0.21320], 1e-5),
    ],
)
def test_mmc(reference_data, method, expected, tolerance):
    fit = rr.GapSurvival.from_formula(FORMULA, reference_data("mmc"), method=method).fit()
    assert_allclose(fit.curve([50, 100, 150])["estimate"], expected, atol=tolerance)
    assert method != "frailty" or 1 / fit.frailty_variance.item() == pytest.approx(
        10.1756, abs=1e-3
    )


def test_the_product_limit_curve_is_kaplan_and_meiers(cgd):
    theirs = SurvfuncRight(cgd["stop"] - cgd["start"], cgd["event"])
    fit = rr.GapSurvival.from_formula(FORMULA, cgd).fit()
    assert_allclose(fit.curve()[["estimate", "se"]].T, [theirs.surv_prob, theirs.surv_prob_se])
    expected = [theirs.quantile(0.25), *theirs.quantile_ci(0.25)]
    assert fit.median(quantile=0.25).iloc[0].tolist()[:2] == expected[:2]
    assert_allclose(fit.curve([-1, 0, 999])["estimate"], [1, 1, np.nan])


def test_a_curve_is_the_same_in_any_time_unit(cgd):
    scaled = cgd.assign(start=cgd["start"] / 365.25, stop=cgd["stop"] / 365.25)
    days, years = (rr.GapSurvival.from_formula(FORMULA, each).fit() for each in (cgd, scaled))
    assert_allclose(days.curve(), years.curve(days.curve().index / 365.25))


def test_wang_and_changs_error_is_the_jackknifes(cgd):
    rows = cgd.assign(gap=cgd["stop"] - cgd["start"], k=cgd.groupby("id")["event"].transform("sum"))
    rows = rows[(rows["event"] == 1) | (rows["k"] == 0)]

    def survival(unit):
        weights = (1 + 1e-7 * (rows["id"] == unit)) / rows["k"].clip(lower=1)
        return SurvfuncRight(rows["gap"], rows["event"], freq_weights=weights).surv_prob

    slopes = (np.array([*map(survival, rows["id"].unique())]) - survival(-1)) / 1e-7
    curve = rr.GapSurvival.from_formula(FORMULA, cgd, method="wang-chang").fit().curve()
    assert_allclose(
        curve[["estimate", "se"]].T, [survival(-1), np.linalg.norm(slopes, axis=0)], rtol=1e-5
    )


def test_dorado_hollander_and_sethuraman_by_hand():
    """The gaps cover the ages (0, 2], (1, 3], (1.5, 4], (0, 3] and (0, 1]."""
    rows = rows_of(
        (1, 0, 2, 1, 0.5, 1), (1, 2, 6, 1, 0.5, 0.5), (1, 6, 8.5, 0, None, 1),
        (2, 0, 3, 0, None, 1), (3, 0, 1, 1, None, 1),
        extra=["left", "speed"],
    )  # fmt: skip
    options = {"age": "kijima2", "degree": "left", "supplement": "speed"}
    fit = rr.RepairSurvival.from_formula(FORMULA, rows, **options).fit()
    assert_allclose(fit.curve([1, 2, 3])["estimate"], np.cumprod([2 / 3, 3 / 4, 2 / 3]))
    width = 1.3581 * (2 / 3) * (1 + 3 / (3 * 2)) / np.sqrt(3)
    assert fit.band(1, alpha=0.05)["lower"].item() == max(2 / 3 - width, 0)
    assert fit.band(1, alpha=0.9)["lower"].item() == pytest.approx(
        2 / 3 - width * 0.5712 / 1.3581, abs=1e-4
    )


def test_perfect_repairs_recover_the_truth():
    rows = rr.simulate(
        3000,
        baseline=stats.expon(),
        p_perfect=lambda t: 1 / (1 + np.exp(1 - t)),
        max_events=3,
        seed=0,
    )
    fit, ages = (
        rr.RepairSurvival.from_formula(FORMULA, rows, perfect="perfect").fit(),
        np.array([0.5, 2]),
    )
    assert fit.p_perfect()["estimate"].item() == pytest.approx(rows["perfect"].mean())
    for curve, truth in [
        (fit.curve(ages), np.exp(-ages)),
        (fit.p_perfect(ages), 1 / (1 + np.exp(1 - ages))),
        (fit.between_perfect_repairs(ages, by_age=True), (1 + np.exp(-1)) / (1 + np.exp(ages - 1))),
    ]:
        assert (abs(curve["estimate"] - truth) < 3 * curve["se"]).all()
        assert (curve["se"] < 0.012).all()
    assert "P(perfect repair)" in str(fit.summary())
