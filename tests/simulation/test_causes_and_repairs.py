"""Competing causes, and the repair models of Hollander and Peña's section 2."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import recurreg as rr

WEIBULL = stats.weibull_min(2)


@pytest.mark.parametrize("slope", [0.5, -0.5])
def test_additive_hazards_and_masking(slope):
    rows = rr.simulate(
        {"z": np.ones(20_000)},
        baseline={"a": lambda t: t, "b": lambda t: 2 * t},
        additive={"a": {"z": slope}},
        p_known=0.7,
        max_events=1,
        seed=0,
    )
    assert stats.kstest(rows["stop"], stats.expon(scale=1 / (3 + slope)).cdf).pvalue > 0.01
    assert rows["cause"].notna().mean() == pytest.approx(0.7, abs=0.01)
    assert (rows["cause"].dropna() == "b").mean() == pytest.approx(2 / (3 + slope), abs=0.012)


def test_a_negative_hazard_is_refused():
    with pytest.raises(rr.RecurregError, match="negative"):
        rr.simulate({"z": [1]}, baseline={"a": lambda t: t}, additive={"a": {"z": -2}}, end=1)


def kijima_2(before):
    return before["degree"] * (before["age"] + before["gap"])


MODELS = {
    "Kijima I": ({"degree": stats.uniform()}, lambda b: b["age"] + b["degree"] * b["gap"]),
    "Kijima II": ({"degree": stats.uniform(), "memory": np.inf}, kijima_2),
    "Last-Szekli": ({"degree": stats.uniform(0, 1.6), "memory": np.inf}, kijima_2),
    "Brown-Proschan": ({"p_perfect": 0.3}, lambda b: (1 - b["perfect"]) * (b["age"] + b["gap"])),
    "supplemented life": (
        {"theta": 0, "supplement": stats.uniform(0.3, 0.7)},
        lambda b: b["age"] + b["supplement"] * b["gap"],
    ),
    "quasi-renewal": ({"supplement": lambda j: 0.8 ** (1 - j)}, lambda b: 0 * b["age"]),
}


@pytest.mark.parametrize("name", MODELS)
def test_ages_follow_the_model_and_gaps_follow_the_ages(name):
    options, next_age = MODELS[name]
    rows = rr.simulate(2000, baseline=WEIBULL, max_events=4, seed=0, **options)
    rows["gap"] = rows["stop"] - rows["start"]
    assert_allclose(rows["age"], next_age(rows.groupby("id").shift()).fillna(0), atol=1e-12)
    used = (rows["age"] + rows.get("supplement", 1) * rows["gap"]) ** 2 - rows["age"] ** 2
    assert stats.kstest(used, "expon").pvalue > 0.01


def test_quasi_renewal_gaps_shrink_geometrically():
    rows = rr.simulate(4000, baseline=WEIBULL, max_events=3, seed=0, **MODELS["quasi-renewal"][0])
    means = (rows["stop"] - rows["start"]).groupby(rows.groupby("id").cumcount()).mean()
    assert_allclose(means, WEIBULL.mean() * 0.8 ** np.arange(3), rtol=0.03)


def test_block_borges_savits_time_to_a_perfect_repair():
    """With p(t) = t / (1 + t) and the hazard 1, equation 2.1 gives the survival (1 + t) e^-t."""
    rows = rr.simulate(
        3000, baseline=stats.expon(), p_perfect=lambda t: t / (1 + t), end=30, seed=0
    )
    first = rows[rows["perfect"] == 1].groupby("id")["stop"].min()
    assert stats.kstest(first, stats.gamma(2).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"theta": 0.5, "degree": 0.5}, "Pass one"),
        ({"degree": -1}, "0 or more"),
        ({"supplement": 0}, "above 0"),
        ({"p_perfect": lambda age: age + 1}, "probabilities"),
        ({"p_known": 0.5}, "need causes"),
        ({"supplement": lambda j: 2**j}, "explodes"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rr.RecurregError, match=message):
        rr.simulate(5, baseline=WEIBULL, end=9, seed=0, **options)
