import numpy as np
import pytest
from numpy.testing import assert_array_equal

from recurreg.numerics.risk_sets import find_risk_sets
from recurreg.numerics.ties import sort_ages


def n_distinct(ages, times, strata=None):
    return sort_ages(np.array(ages), np.array(times), strata).opens_tie.sum()


def test_rounding_in_a_subtraction_does_not_break_a_tie():
    assert n_distinct([0.3 - 0.1, 0.2], [0.3, 0.2]) == 1
    assert n_distinct([1e6 + 0.2 - 1e6, 0.2], [1e6 + 0.2, 0.2]) == 1


def test_close_ages_stay_apart_even_beside_a_huge_time():
    assert n_distinct([1e-9, 2e-9, 1e9], [1e-9, 2e-9, 1e9]) == 3


def test_ties_do_not_cross_strata():
    assert n_distinct([1.0, 1.0], [1.0, 1.0], np.array([0, 1])) == 2


@pytest.mark.parametrize(
    "ages",
    [
        np.random.default_rng(0).integers(0, 900, 500).astype(float),
        np.random.default_rng(0).integers(0, 200_000, 500).astype(float),
        1 + np.random.default_rng(0).random(500) * 1e-12,  # they differ only in their last bits
        np.random.default_rng(0).integers(-9, 9, 500) / 10,
        10 ** np.random.default_rng(0).uniform(-300, 300, 500),
    ],
)
def test_every_shortcut_sorts_exactly(ages):
    found = sort_ages(ages, ages, None)
    assert_array_equal(found.ages, np.sort(ages)[::-1])
    assert_array_equal(found.order, np.argsort(-ages, kind="stable"))


@pytest.mark.parametrize("step", [1, 0.1, 3e-12])
def test_rows_that_continue_each_other_have_the_risk_sets_of_shuffled_rows(step):
    rng = np.random.default_rng(0)
    ends = 1 + step * np.cumsum(rng.integers(1, 9, (60, 4)), axis=1)
    entry, exit = ends[:, :-1].ravel(), ends[:, 1:].ravel()
    rows = entry, exit, rng.random(180) < 0.6, rng.choice([1.0, 40], 180), rng.integers(2, size=180)

    def spans(order):
        risk, found = find_risk_sets(*(each[order] for each in rows)), np.zeros((2, 180))
        found[:, order[risk.rows]] = risk.first, risk.past
        return found

    assert_array_equal(spans(np.arange(180)), spans(rng.permutation(180)))
