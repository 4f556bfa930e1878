import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import quietly, virtual_age


@pytest.fixture(scope="module")
def fit(serviced):
    return virtual_age("load + strata(site)", serviced, baseline="weibull", theta_pm=0.7).fit()


def test_an_infinite_hazard_at_age_zero_does_not_flatten_the_trajectories():
    rows = rr.simulate(100, baseline=lambda age: 2 * age**0.5, theta=0, end=4, seed=0)
    figure = virtual_age("1", rows, theta=0).fit().plot_trajectories()
    assert figure.axes[1].get_ylim()[1] < 100


def test_the_profile_peaks_at_the_estimate(fit):
    (ax,) = fit.plot_profile(unsmoothed=True, discrete=True).axes
    assert len(ax.lines) == 4
    theta, fall = ax.lines[0].get_data()
    assert (theta[fall.argmax()], fall.max()) == (fit.theta, 0)


def test_the_baseline_has_a_line_for_each_stratum(fit):
    _, cumulative = fit.plot_baseline().axes
    lines = {line.get_label(): line.get_ydata() for line in cumulative.lines}
    assert_allclose(
        lines["site = south"], fit.baseline_cumulative_hazard().loc["south", "estimate"]
    )


def test_trajectories_mark_each_failure(fit, serviced):
    figure = fit.plot_trajectories([2, 5])
    failures = {line.get_label(): line for line in figure.axes[2].lines}["Failure"]
    assert_allclose(failures.get_xdata(), serviced.query("id == 5 and event == 1")["stop"])
    with pytest.raises(rr.RecurregError, match="1 to 12 units"):
        fit.plot_trajectories(range(20))


def test_the_qq_plot_has_a_point_for_each_failure(fit):
    _, ax = plt.subplots()
    assert fit.plot_residuals(ax=ax) is ax.figure
    assert_allclose(ax.lines[-1].get_ydata(), sorted(fit.residuals().query("event")["residual"]))


def test_the_estimate_against_the_bandwidth(serviced):
    fit = quietly(virtual_age("1", serviced, baseline="kernel", bandwidth=0.4, theta_pm=0.7).fit)
    (ax,) = fit.plot_bandwidths([0.2, 0.4]).axes
    assert ax.lines[0].get_ydata()[1] == fit.theta
