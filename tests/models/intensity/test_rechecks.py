"""A summary says when clustered errors or a frailty would change a conclusion, and only then."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import recurreg as rr
from helpers import RESPONSE, egfrr, quietly
from recurreg.core import rechecks
from recurreg.models.intensity.wording import RECHECKS
from recurreg.numerics.shared_frailty import SharedFrailty


def notes(fit, **options):
    return " ".join((fit.summary(**options).extra_txt or "").split())


def bladder(**options):
    rows = options.pop("rows", rr.datasets.load("bladder"))
    return rr.AndersenGill.from_formula(f"{RESPONSE} ~ rx + number", rows, **options)


def steady(n, end, variance, seed):
    units = {"x": np.arange(n) % 2}
    truth = {"baseline": lambda t: t, "beta": {"x": 0.7}, "frailty_variance": variance}
    return rr.simulate(units, **truth, end=end, seed=seed)


def test_the_note_has_the_intervals_of_the_real_refits():
    said = notes(bladder().fit())
    for other in (bladder().fit("cluster"), bladder(frailty="gamma").fit()):
        _, low, high = other.hazard_ratios().loc["rx"]
        assert f"({low:.3g} to {high:.3g}), which is consistent with no effect" in said
    assert "ratio of rx" in said
    assert "number" not in said


def test_conclusions_are_drawn_at_the_level_asked_for():
    assert notes(bladder().fit(), alpha=0.2) == ""


@pytest.mark.parametrize("model", [rr.EGFRR, rr.AndersenGill, rr.PWP, rr.PenaHollander])
def test_nothing_is_said_when_nothing_changes(model):
    assert notes(model.from_formula(f"{RESPONSE} ~ x", steady(200, 2, 0, 0)).fit()) == ""


@pytest.mark.parametrize(("n", "end"), [(300, 2), (200, 0.2)])
def test_a_gamma_that_is_really_frailty_is_doubted(n, end):
    fits = [quietly(egfrr("x", steady(n, end, 1, seed)).fit) for seed in range(6 if end < 1 else 1)]
    misled = [fit for fit in fits if fit.conf_int().loc["gamma", 0] > 0]
    assert misled
    for fit in misled:
        assert any("gamma" in x.names and "frailty" in x.text for x in fit._caveats(0.05))


def test_a_real_gamma_is_not(claims):
    assert notes(egfrr("usage_rate", claims).fit()) == ""


def test_frequency_weights_are_copies_of_units():
    rows = rr.datasets.load("bladder").eval("w = 1 + id % 3")
    copies = pd.concat(
        rows[rows["w"] > k].assign(id=lambda x, k=k: x.id + 1000 * k) for k in range(3)
    )
    weighted = bladder(rows=rows, weights="w").fit()
    assert_allclose(
        RECHECKS.clustered(weighted._fit).conf_int(0.05),
        bladder(rows=copies).fit("cluster").conf_int(),
    )
    assert_allclose(
        RECHECKS.with_frailty(weighted._fit).params,
        bladder(rows=copies, frailty="gamma").fit().params,
        1e-5,
    )


def test_checks_that_make_no_sense_are_left_out():
    rows = rr.datasets.load("bladder")
    lifetimes = rr.AndersenGill.from_formula("Surv(stop, event) ~ rx", rows).fit()
    one = quietly(egfrr("1", steady(1, 40, 0, 0)).fit)
    for fit in (lifetimes, one):
        assert not rechecks.may_be_clustered(fit._fit)
        assert not rechecks.may_have_frailty(fit._fit)
    assert not rechecks.may_be_clustered(egfrr("x", steady(6, 9, 1, 0)).fit()._fit)
    assert not rechecks.may_have_frailty(bladder(weights=1.5 + rows["id"] % 2).fit()._fit)


def test_a_frailty_is_fitted_only_when_it_is_needed(monkeypatch):
    calls, maximise = [], SharedFrailty.maximise
    monkeypatch.setattr(SharedFrailty, "maximise", lambda *x: calls.append(1) or maximise(*x))
    monkeypatch.setattr(rechecks, "_MOST_ROWS_UNSCREENED", 0)
    monkeypatch.setattr(rechecks, "_MOST_ROWS_IN_A_SUMMARY", 100)
    fit = bladder().fit()
    assert "does not check" in notes(fit)
    assert egfrr("x", steady(200, 2, 0, 0)).fit()._caveats(0.05, at_any_cost=True) == []
    assert not calls
    for _ in range(2):
        assert "frailty (variance 0.93" in fit._caveats(0.05, at_any_cost=True)[1].text
    assert len(calls) == 1


def test_the_score_test_has_the_slope_and_curvature_of_the_profile_likelihood():
    rows = steady(100, 2, 0.3, 1)
    fit, step = egfrr("x", rows).fit(), 1e-4
    shared = fit._fit.problem.with_frailty()
    start = shared.at(fit.params.to_numpy(), 0.0)
    slope = start.variance_score
    further = start.with_variance(step).climb().variance_score
    z = slope / np.sqrt((slope - further) / step)
    assert_allclose(stats.norm.isf(RECHECKS.screen(fit._fit)), z, rtol=5e-3)
