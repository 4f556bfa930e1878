"""Formulas that do not say what their writer meant."""

import pandas as pd
import pytest

import recurreg as rr
from helpers import RESPONSE, egfrr


@pytest.mark.parametrize(
    ("formula", "named"),
    [
        (f"{RESPONSE} ~ age + age:stop", "'stop' is"),
        (f"{RESPONSE} ~ age + offset(np.log(stop - start))", "'stop' is"),
        (f"{RESPONSE} ~ age + strata(stop > 200, event)", "'stop', 'event' are"),
        ("Recur(start, stop, event, id, cost=paid) ~ paid", "'paid' is"),
        ("Surv((stop - start) / 7, event=event == 1) ~ np.log(`stop`)", "'stop' is"),
    ],
)
def test_an_outcome_among_the_covariates_warns(cgd, formula, named):
    cgd["paid"] = cgd["event"] * cgd["age"]
    with pytest.warns(rr.DataWarning, match=f"{named} on both sides"):
        rr.AndersenGill.from_formula(formula, cgd)


@pytest.mark.parametrize(
    "formula",
    [
        f"{RESPONSE} ~ age:start + cluster(id)",
        f"{RESPONSE} ~ start + strata(id % 2)",
        "Recur(start, start + gap, event, id) ~ start",
        "Surv(stop - start, event) ~ start",
        "Surv(gap / weight, event) ~ weight",
    ],
)
def test_what_is_known_when_a_row_begins_does_not(cgd, formula):
    model = rr.AndersenGill.from_formula(formula, cgd.eval("gap = stop - start"))
    assert len(model.exog_names) == 1  # and any warning is an error here


@pytest.mark.parametrize("stop", ["stop", "stop / 7", "span"])
def test_rs_counting_process_form_is_explained(cgd, stop):
    cgd["span"] = pd.to_timedelta(cgd["stop"], "D")
    with pytest.raises(rr.FormulaError, match=rf"write Recur\(start, {stop}, event, id\)"):
        rr.AndersenGill.from_formula(f"Surv(start, {stop}, event) ~ treat", cgd)


def test_a_miscoded_event_is_not_taken_for_it(cgd):
    with pytest.raises(rr.DataError, match="Code an event as 1"):
        rr.AndersenGill.from_formula("Surv(stop, event + 1, start) ~ treat", cgd)


def test_rs_frailty_term_points_to_the_option(cgd):
    with pytest.raises(rr.FormulaError, match="frailty='gamma'"):
        egfrr("treat + frailty(id)", cgd)
