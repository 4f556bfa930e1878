"""EGFRR against R's coxph, whose answers tests/reference/coxph.R wrote down."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import egfrr

REFERENCE = Path(__file__).parents[2] / "reference"
R = pd.read_csv(REFERENCE / "coxph.csv").groupby(["case", "quantity"])["value"].agg(list)

ZERO = {"j": 1, "load": 0, "brand": "a", "site": "north", "exposure": 1}
THIRD = {"j": 3, "load": 0.7, "brand": "c", "site": "south", "exposure": 1.5}
AGES = [0, 1, 7, 20]
OFFSET = "offset(np.log(exposure))"
AWKWARD = {
    "plain": ("load + brand", ZERO, {}),
    "weights": ("load + brand", ZERO, {"weights": "weight"}),
    "strata": ("load + strata(site)", THIRD, {}),
    "offset": (f"load + {OFFSET}", THIRD, {}),
    "interaction": ("load * brand", THIRD, {}),
    "everything": (f"load + brand + strata(site) + {OFFSET}", THIRD, {"weights": "weight"}),
    "log": ("load", THIRD, {"exponent": "log"}),
    "sqrt": ("load", THIRD, {"exponent": "sqrt"}),
    "first": ("load", THIRD, {"exponent": "first"}),
    "sequence": ("load", THIRD, {"exponent": [0, 1, 1.5]}),
    "function": ("load", THIRD, {"exponent": lambda j: 1 - 1 / j}),
}
BUNDLED = {
    "cgd": ("treat + np.log(age)", {"j": 1, "treat": "placebo", "age": 1}, [30, 300]),
    "bladder": ("rx + number + size", {"j": 2, "rx": 1, "number": 2, "size": 1}, [3, 12, 36]),
    "valve_seats": ("1", {"j": 1}, [0, 100, 400, 600]),
    "warranty": ("usage_rate + brand", {"j": 1, "usage_rate": 0, "brand": "A"}, [100, 365]),
}

every_case = pytest.mark.parametrize("case", [*AWKWARD, *BUNDLED])
pytestmark = pytest.mark.parametrize("ties", ["breslow", "efron"])


def set_up(case, ties, more_terms=""):
    """Give the model, the row and ages of its curve, and a check against R."""
    if case in BUNDLED:
        (terms, at, ages), options, data = BUNDLED[case], {}, rr.datasets.load(case)
    else:
        (terms, at, options), ages = AWKWARD[case], AGES
        data = pd.read_csv(REFERENCE / "awkward.csv")

    def check(quantity, values):
        assert_allclose(np.ravel(values), R[f"{case} {ties}", quantity], rtol=1e-7, atol=1e-13)

    model = egfrr(terms + more_terms, data, ties=ties, late_entry="from_zero", **options)
    return model, at, ages, check


@every_case
def test_estimates_covariance_and_tests(case, ties):
    model, _, _, check = set_up(case, ties)
    fit = model.fit()
    check("params", fit.params)
    check("covariance", fit.cov_params())
    check("loglike", [fit.llnull, fit.llf])
    check("tests", fit.global_tests().loc[["Wald", "Score"], "statistic"])


@every_case
def test_clustered_by_unit(case, ties):
    model, _, _, check = set_up(case, ties)
    fit = model.fit(cov_type="cluster")
    check("clustered_covariance", fit.cov_params())
    check("clustered_tests", fit.global_tests().loc[["Wald", "Score"], "statistic"])


@pytest.mark.parametrize("case", AWKWARD)
def test_clustered_by_a_named_group(case, ties):
    model, _, _, check = set_up(case, ties, " + cluster(dealer)")
    check("dealer_bse", model.fit().bse)


@pytest.mark.parametrize("case", ["plain", "weights", "everything"])
def test_score_residuals(case, ties):
    model, _, _, check = set_up(case, ties)
    check("score_obs", model.score_obs(model.fit().params)[:25])


@every_case
def test_predicted_curve_and_its_error(case, ties):
    model, at, ages, check = set_up(case, ties)
    fit = model.fit()
    check("cumulative_hazard", fit.predict_cumulative_hazard(at, ages, event_number="j"))
    curve = fit.gap_distribution(ages, at=at, event_number=at["j"])
    check("cumulative_hazard", -np.log1p(-curve["estimate"]))
    check("cumulative_hazard_se", curve["se"] / (1 - curve["estimate"]))


@pytest.mark.parametrize("case", ["plain", "weights", "cgd", "valve_seats", "warranty"])
def test_baseline_and_its_error(case, ties):
    model, _, ages, check = set_up(case, ties)
    baseline = model.fit().baseline_cumulative_hazard(ages)
    check("cumulative_hazard", baseline["estimate"])
    check("cumulative_hazard_se", baseline["se"])


def test_cox_model_of_first_events(ties):
    model, _, _, check = set_up("plain", ties)
    comparison = model.fit().compare_cox(AGES[1:], at=THIRD)
    cox = comparison.coefficients["Cox"].drop("gamma")
    curve = comparison.table["cumulative_hazard", "Cox"]
    check("first_events_params", cox["estimate"])
    check("first_events_bse", cox["se"])
    check("first_events_hazard", curve["estimate"])
    check("first_events_hazard_se", curve["se"])
