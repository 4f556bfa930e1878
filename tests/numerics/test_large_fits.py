"""The shortcuts that only a large fit takes, against the plain calculation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from recurreg.numerics import long_loops, threads
from recurreg.numerics.partial_likelihood import PartialLikelihood
from recurreg.numerics.risk_sets import find_risk_sets
from recurreg.numerics.risk_sums import would_cancel


@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize(("is_late", "slope"), [(False, 0.5), (True, 0.5), (True, 30), (True, 1e4)])
@pytest.mark.parametrize(("size", "digits"), [(1501, 2), (700, 0)])
def test_the_compiled_loops_equal_numpy(monkeypatch, efron, is_late, slope, size, digits):
    rng = np.random.default_rng(0)
    start = rng.uniform(0, 3, size).round(digits)
    exit = (start + 1 + rng.exponential(size=size)).round(digits)
    risk = find_risk_sets(start if is_late else start - np.inf, exit, rng.random(size) < 0.7, exit)
    x, weights = [2 * start, rng.normal(size=size)], rng.choice([1, 1, 1, 2.5], size)
    likelihood, groups = PartialLikelihood(risk, x, weights, efron=efron), np.arange(size) % 9

    def results():
        at = likelihood.at(np.array([slope, -0.3]))
        if at.loglike == -np.inf:
            return [at.loglike]
        by_age = at.information_weighted(risk.ages - 2)
        return at.loglike, at.score, at.information, by_age, at.score_by_group(groups, 9)

    plain = results()
    monkeypatch.setattr(long_loops, "_SHORTEST", 0)
    monkeypatch.setattr(long_loops, "_ROWS_THAT_PAY", 0)
    for ours, theirs in zip(results(), plain, strict=True):
        assert_allclose(ours, theirs, rtol=1e-11, atol=1e-8)


@pytest.mark.parametrize(
    "terms", ["usage_rate + brand", "usage_rate + tt(usage_rate, np.sqrt) + strata(brand)"]
)
@pytest.mark.parametrize("with_loops", [False, True])
def test_threads_change_no_digit(monkeypatch, terms, with_loops):
    rows = rr.datasets.load("warranty")
    monkeypatch.setattr(threads, "_SHORTEST", 0)
    monkeypatch.setattr(long_loops, "_SHORTEST", 0 if with_loops else np.inf)
    monkeypatch.setattr(long_loops, "_ROWS_THAT_PAY", 0)

    def covariance(n_threads):
        monkeypatch.setattr(threads, "_n_allowed", lambda: n_threads)
        formula = f"Recur(start, stop, event, id) ~ {terms}"
        return rr.AndersenGill.from_formula(formula, rows, ties="efron").fit().cov_params()

    assert covariance(3).equals(covariance(1))


def test_threads_obey_the_callers_settings_and_pass_on_errors(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert threads._n_allowed() == 1
    monkeypatch.setattr(threads, "_n_allowed", lambda: 2)
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        threads.for_each_column(lambda place: np.ones(1) / place, 3, length=10**6)


@pytest.mark.parametrize("place", [1, 5, 20_000, 39_999])
@pytest.mark.parametrize("fall", [1.0, 0.9e6, 1.1e6])
def test_a_cancellation_is_found_anywhere_among_many_totals(place, fall):
    totals = np.arange(1.0, 40_001)
    totals[place] = totals[place - 1] / fall
    assert would_cancel(totals) == (fall > 1e6)


def test_a_lone_fit_of_a_million_rows_does_not_load_the_compiler(monkeypatch):
    monkeypatch.setattr(long_loops, "_rows_so_far", 0)
    choices = []
    for n_rows in [1_000_000, *[100_000] * 30, 1_000_000, 1_000_000, 100_000]:
        long_loops.count_rows(n_rows)
        choices.append(long_loops.are_worthwhile(n_rows))
    assert np.flatnonzero(choices).tolist() == [32]


def test_the_compiled_exponential_is_right_to_the_last_digit():
    values = -np.append(np.geomspace(1e-12, 707, 5000), [0, 800, np.inf])
    long_loops.exponentiate(found := values.copy(), 0.0)
    assert_allclose(found, np.exp(values), rtol=5e-16)


@pytest.mark.parametrize("is_separated_in_the_sample", [False, True])
def test_a_head_start_leads_to_the_same_fit(is_separated_in_the_sample):
    rng, size = np.random.default_rng(1), 20_000
    rows = pd.DataFrame({"x": rng.gamma(2, size=size), "rare": 0.0, "event": 1})
    rows["stop"] = rng.exponential(np.exp(-0.8 * rows["x"]))
    rows = rows.sort_values("stop", ascending=False, ignore_index=True)
    # The sample takes every fourth row from the oldest.
    rows.loc[rng.choice(size, 400, replace=False), "rare"] = 1.0
    if is_separated_in_the_sample:
        rows.loc[4::4, "event"] = 1 - rows["rare"].astype(int)
        rows.loc[1::4, "rare"] = rows.loc[2::4, "rare"] = rows.loc[3::4, "rare"] = 0.0
        rows.loc[5, "rare"] = 1.0
    model = rr.AndersenGill.from_formula("Surv(stop, event) ~ x + rare", rows)
    assert is_separated_in_the_sample or model._problem.null.head_start
    fit, from_zero = model.fit(), model.fit(start_params=[0, 0])
    assert fit.converged
    assert_allclose(fit.params, from_zero.params, rtol=1e-9)
    assert_allclose(fit.bse, from_zero.bse, rtol=1e-6)
