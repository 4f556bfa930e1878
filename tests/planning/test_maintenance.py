import numpy as np
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import quietly, virtual_age


def fitted(shape, theta, memory=1):
    truth = {"baseline": lambda age: age**shape, "theta": theta, "memory": memory}
    rows = rr.simulate(200, **truth, end=2.5, seed=0)
    return virtual_age("1", rows, baseline="weibull", theta=theta, memory=memory).fit()


@pytest.mark.parametrize("cost_pm", [1, 10])
def test_the_minimal_repair_optimum_equals_its_closed_form(cost_pm):
    fit = fitted(2.5, 0)
    shape, scale = fit.params[["shape", "scale"]]
    best = scale * (cost_pm / (5 * (shape - 1))) ** (1 / shape)
    plan = fit.plan_maintenance(5, cost_pm, seed=0)
    assert_allclose(plan.interval["estimate"], best, rtol=2e-3)
    assert_allclose(plan.cost_rate["estimate"], cost_pm * shape / (shape - 1) / best, rtol=1e-3)
    assert plan.interval["lower"] < best < plan.interval["upper"] < 1.2 * best
    assert (plan.pays, plan.p_pays) == (True, 1)
    assert f"Maintain every {best:.2g}"[:-1] in str(plan)
    assert plan.plot().axes[0].lines[-1].get_xdata()[0] == plan.interval["estimate"]


def test_a_finite_life_with_imperfect_maintenance_by_hand():
    """Under minimal repair, the ages are known: each action removes 60% of the age."""
    fit = fitted(2.5, 0, np.inf)
    shape, scale = fit.params[["shape", "scale"]]

    def cost(n_periods):
        age, failures, length = 0, 0, 3 / n_periods
        for _ in range(n_periods):
            failures += ((age + length) / scale) ** shape - (age / scale) ** shape
            age = 0.4 * (age + length)
        return (5 * failures + n_periods - 1) / 3

    best = min(range(1, 40), key=cost)
    plan = fit.plan_maintenance(5, 1, life=3, theta_pm=0.6, n_draws=20, seed=0)
    assert_allclose(
        [plan.interval["estimate"], plan.cost_rate["estimate"]], [3 / best, cost(best)], rtol=2e-3
    )


def test_the_cost_under_imperfect_repair_equals_a_plain_simulation():
    fit = fitted(2.5, 0.4)
    shape, scale = fit.params[["shape", "scale"]]
    plan = fit.plan_maintenance(5, 4, n_draws=20, seed=0)
    best = plan.interval["estimate"]
    rows = rr.simulate(50_000, baseline=lambda t: (t / scale) ** shape, theta=0.4, end=best, seed=1)
    expected = (4 + 5 * rows["event"].sum() / 50_000) / best
    assert_allclose(plan.cost_rate["estimate"], expected, rtol=0.01)


@pytest.mark.parametrize("options", [{}, {"life": 2, "theta_pm": 0.5}])
def test_it_never_pays_when_units_improve_with_age(options):
    plan = quietly(fitted(0.7, 0).plan_maintenance, 5, 1, n_draws=20, seed=0, **options)
    assert (plan.pays, plan.p_pays, plan.interval["estimate"]) == (False, 0, np.inf)
    assert "never pays" in str(plan)


@pytest.mark.parametrize(
    ("options", "message"), [({"theta_pm": 0.5}, "Pass life="), ({"life": 3}, "Pass theta_pm=")]
)
def test_refusals(options, message):
    with pytest.raises(rr.RecurregError, match=message):
        fitted(2.5, 0).plan_maintenance(5, 1, **options)
