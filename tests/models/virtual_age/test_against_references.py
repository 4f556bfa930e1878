"""Published fits: R's VAM 0.3.7, and direct evaluations of the papers' formulas."""

import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from helpers import quietly, virtual_age

ENGINES = "offroad_engines_toledo193"


@pytest.mark.parametrize(
    ("name", "memory", "expected", "llf"),
    [
        (ENGINES, 1, {"shape": 2.45755, "theta": 0.52855}, -2118.58824),
        (ENGINES, np.inf, {"shape": 2.41695, "theta": 0.45945}, -2120.40594),
        (
            "offroad_engines_pm_cm",
            np.inf,
            {"shape": 2.64968, "theta": 0.47625, "theta_pm": 0.83022},
            -2112.40909,
        ),
        ("amc_ambassador", np.inf, {"shape": 3.58288, "theta": 0.24579}, -92.67778),
    ],
)
def test_weibull_fits_equal_vam(reference_data, name, memory, expected, llf):
    fit = quietly(virtual_age("1", reference_data(name), memory=memory, baseline="weibull").fit)
    assert fit.params[list(expected)].to_dict() == pytest.approx(expected, abs=1e-3)
    assert fit.llf == pytest.approx(llf, abs=1e-4)


@pytest.mark.parametrize(
    ("bandwidth", "theta"), [(1000, 0.47), (2000, 0.52), (3000, 0.53), (3500, 0.50), (4000, 0.81)]
)
def test_kernel_estimates_of_the_engines(reference_data, bandwidth, theta):
    model = virtual_age("1", reference_data(ENGINES), baseline="kernel", bandwidth=bandwidth)
    assert quietly(model.fit).theta == pytest.approx(theta, abs=0.02)


def test_the_jump_past_3500_is_announced_as_a_near_tie(reference_data):
    model = virtual_age("1", reference_data(ENGINES), baseline="kernel", bandwidth=3500)
    with pytest.warns(ConvergenceWarning, match=r"nearly tie, at theta = 0\.5.*theta = 0\.8"):
        model.fit()


def test_the_unsmoothed_profile_of_the_engines_peaks_at_zero(reference_data):
    fit = virtual_age("1", reference_data(ENGINES), baseline="weibull").fit()
    assert fit.profile(unsmoothed=True)["unsmoothed"].idxmax() == 0


def test_the_cox_lewis_process_of_the_halfbeak(reference_data):
    fit = virtual_age("1", reference_data("halfbeak"), baseline="loglinear", theta=0).fit()
    assert fit.params.to_dict() == pytest.approx({"intercept": -1.4275, "slope": 0.14935}, abs=1e-4)
