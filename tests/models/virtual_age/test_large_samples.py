"""The shortcuts for a large sample save passes over the rows, and change no answer."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import recurreg as rr
from helpers import quietly, virtual_age
from recurreg.models.virtual_age.wording import RECHECKS
from recurreg.numerics.virtual_age import likelihood, sample, sharp_peak


def fleet(shape, theta, **truth):
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"id": range(600), "load": rng.normal(size=600), "site": [0, 1] * 300})
    truth |= {"baseline": lambda age: age**shape, "theta": theta, "beta": {"load": 0.4}}
    return rr.simulate(units, **truth, end=rng.uniform(1.5, 2.5, 600), seed=rng)


def rounded(rows):
    rows = rows.assign(start=np.ceil(15 * rows["start"]), stop=np.ceil(15 * rows["stop"]))
    return rows[(rows["stop"] > rows["start"]) | (rows["event"] == 1)]


CASES = {
    "sharp peak": lambda: virtual_age("load + site", fleet(2.5, 0.6)),
    "no covariates": lambda: virtual_age("1", fleet(2.5, 0.4, memory=np.inf), memory=np.inf),
    "boundary": lambda: virtual_age("load", fleet(2, 1)),
    "no ageing": lambda: virtual_age("load", fleet(1, 0.5)),
    "rounded strata": lambda: virtual_age("load + strata(site)", rounded(fleet(2, 0.8))),
    "a covariate like the age": lambda: virtual_age("load + start", fleet(2, 0.2)),
    "frailty": lambda: virtual_age("load", fleet(2, 0.5, frailty_variance=0.4), frailty="gamma"),
}


def both_ways(monkeypatch, analyse):
    """Analyse a fleet as a small sample, and then as a large one."""
    for threshold in (np.inf, 0):
        monkeypatch.setattr(sample, "_MANY_EVENTS", threshold)
        yield analyse()


@pytest.mark.parametrize("case", CASES)
def test_the_shortcuts_give_the_same_fit(monkeypatch, case):
    plain, quick = both_ways(monkeypatch, lambda: quietly(quietly(CASES[case]).fit))
    assert (quick.on_boundary, quick.undetermined) == (plain.on_boundary, plain.undetermined)
    assert quick.llf == pytest.approx(plain.llf, abs=1e-7)
    assert_allclose((quick.params - plain.params) / plain.bse, 0, atol=2e-4)
    assert_allclose(quick.bse, plain.bse, rtol=1e-3)
    assert_allclose(quick.repair_tests(), plain.repair_tests(), atol=1e-6)
    if case != "frailty":  # the variance's interval is slow, and is found in one way only
        ends = [each.conf_int().loc["theta"] for each in (quick, plain)]
        assert_allclose(*ends, rtol=0, atol=1e-4 * plain.bse["theta"])


def test_the_shortcuts_save_passes_and_keep_the_test_for_a_frailty(monkeypatch):
    calls = Counter()
    for owner, name in [(likelihood.FullLikelihood, "given"), (likelihood, "weighted_products")]:
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *x, f=real, n=name: calls.update([n]) or f(*x))

    def analyse():
        model = virtual_age("load", fleet(2.5, 0.6, frailty_variance=0.05))
        calls.clear()
        fit = model.fit()
        fit.conf_int()
        return RECHECKS.screen(fit._fit), dict(calls)

    (plain_pvalue, plain), (quick_pvalue, quick) = both_ways(monkeypatch, analyse)
    assert 0 < quick_pvalue < 0.5
    assert quick_pvalue == pytest.approx(plain_pvalue, rel=1e-3)
    assert quick["given"] < 0.8 * plain["given"]
    assert quick["weighted_products"] < plain["weighted_products"] / 4


def lopsided(value):
    """A gamma log-likelihood, whose summit is at 1 and whose standard error is 0.05."""
    return 400 * (np.log(value) - value)


def test_interpolation_finds_the_summit_and_the_limits_of_a_lopsided_peak():
    values = np.array([0.7, 0.9, 1.3])
    found = sharp_peak.summit(
        lambda value: (lopsided(value), 400 / value - 400), values, lopsided(values), 1.1, 0.05
    )
    assert found == pytest.approx(1, abs=1e-4 * 0.05)  # as near as an ascent would come
    values = np.array([0.5, 0.75, 1, 1.25, 1.5])
    for side in (-1, 1):
        exact = brentq(lambda value: lopsided(1) - lopsided(value) - 2, 1, 1 + side / 2)
        found = sharp_peak.limit(lopsided, values, lopsided(values), 2, 2.0, side)
        assert found == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize(
    "heights",
    [
        [-9, 0, -9, -1, -9],
        [-9, 0, -0.5, -1, -1.5],
        [-9, 0, -9, -2.05, -9],
        [-9, 0, -9, -9, -np.inf],
    ],
    ids=["side peak", "no limit", "side peak near the level", "overflow"],
)
def test_interpolation_leaves_an_awkward_profile_to_the_general_search(heights):
    assert sharp_peak.limit(pytest.fail, np.arange(5.0), np.array(heights), 1, 2.0, 1) is None


def test_interpolation_does_not_take_a_valley_for_a_summit():
    values = np.array([-1.0, 0, 1])
    assert sharp_peak.summit(lambda x: (x**2, 2 * x), values, values**2, 0.3, 0.1) is None
