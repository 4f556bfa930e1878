import numpy as np
import pytest
from numpy.testing import assert_array_equal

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
        1 + np.random.default_rng(0).random(500) * 1e-8,  # one value in single precision
        10 ** np.random.default_rng(0).uniform(-300, 300, 500),
    ],
)
def test_every_shortcut_sorts_exactly(ages):
    assert_array_equal(sort_ages(ages, ages, None).ages, np.sort(ages)[::-1])
