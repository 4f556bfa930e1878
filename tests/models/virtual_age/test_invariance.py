"""What must not change a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import quietly, virtual_age

BASELINES = ["weibull", "loglinear", "spline", "kernel"]
SHARED = ["theta", "theta_pm", "load"]


def fitted(rows, baseline, terms="load", **options):
    held = {"theta_pm": 0.7} if baseline == "kernel" else {}  # one effect is quicker
    model = quietly(virtual_age, terms, rows, baseline=baseline, memory=2, **held, **options)
    return quietly(model.fit)


def assert_same_estimates(one, other):
    assert_allclose(one.params.filter(SHARED), other.params.filter(SHARED), atol=2e-5)


@pytest.fixture(scope="module", params=BASELINES)
def fit(request, serviced):
    return fitted(serviced, request.param)


def test_row_order_and_ids(fit, serviced):
    shuffled = serviced.sample(frac=1, random_state=0).assign(
        id=lambda rows: "u" + rows["id"].astype(str)
    )
    assert_same_estimates(fit, fitted(shuffled, fit.model.baseline))


@pytest.mark.parametrize("factor", [1e-3, 8766])
def test_the_time_unit(fit, serviced, factor):
    scaled = serviced.assign(start=serviced["start"] * factor, stop=serviced["stop"] * factor)
    other = fitted(scaled, fit.model.baseline)
    assert_same_estimates(fit, other)
    assert other.llf == pytest.approx(fit.llf - fit.n_events * np.log(factor), abs=1e-5)


def test_splitting_rows(fit, serviced):
    middle = 0.7 * serviced["start"] + 0.3 * serviced["stop"]
    halves = [serviced.assign(stop=middle, event=0, pm=0), serviced.assign(start=middle)]
    assert_same_estimates(fit, fitted(pd.concat(halves), fit.model.baseline))


def test_shifting_a_covariate(fit, serviced):
    assert_same_estimates(
        fit, fitted(serviced.assign(load=serviced["load"] + 50), fit.model.baseline)
    )


@pytest.mark.parametrize("frailty", [None, "gamma"])
def test_weights_count_as_copies(serviced, frailty):
    twice = serviced["id"] % 3 == 0
    copied = pd.concat([serviced, serviced[twice].assign(id=lambda rows: rows["id"] + 100)])
    one = fitted(serviced, "spline", weights=1 + twice, frailty=frailty)
    other = fitted(copied, "spline", frailty=frailty)
    assert_allclose(one.params, other.params, atol=1e-5)
    assert_allclose(one.bse, other.bse, rtol=1e-4)


@pytest.mark.parametrize("baseline", ["weibull", "kernel"])
def test_strata_with_held_effects_are_separate_fits(serviced, baseline):
    options = {"baseline": baseline, "theta": 0.5, "theta_pm": 0.7}
    options |= {"bandwidth": 0.4} if baseline == "kernel" else {}
    whole = virtual_age("load:site + strata(site)", serviced, **options).fit()
    parts = [virtual_age("load", rows, **options).fit() for _, rows in serviced.groupby("site")]
    assert whole.llf == pytest.approx(sum(part.llf for part in parts))
    assert_allclose(whole.params[:2], [part.params["load"] for part in parts], atol=1e-6)


def test_a_blank_row_still_counts_in_its_history(serviced):
    blank = serviced.index % 7 == 0
    dropped = fitted(serviced.assign(load=serviced["load"].mask(blank)), "weibull")
    assert_same_estimates(dropped, fitted(serviced, "weibull", weights=1 - blank))


def test_arrays_give_what_the_formula_does(serviced):
    rows = rr.Recur(
        *(serviced[name] for name in ["start", "stop", "event", "id"]), pm=serviced["pm"]
    )
    fit = rr.VirtualAge(rows, serviced[["load"]], memory=2).fit()
    assert_same_estimates(fit, fitted(serviced, "spline"))
