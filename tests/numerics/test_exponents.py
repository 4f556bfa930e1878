import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from recurreg.numerics.exponents import Exponent


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("linear", [4, 0, 1]),
        ("log", [math.log(5), 0, math.log(2)]),
        ("sqrt", [2, 0, 1]),
        ("first", [1, 0, 1]),
        ([0, 2, 3], [3, 0, 2]),
        (lambda j: 1 - 2 ** (1 - j), [15 / 16, 0, 0.5]),
        (lambda j: (j > 2).astype(float), [1, 0, 0]),
        (math.log2, [math.log2(5), 0, 1]),
        (lambda j: 0 if j < 3 else 7, [7, 0, 0]),
    ],
)
def test_values(given, expected):
    assert_allclose(Exponent(given)(np.array([5, 1, 2])), expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("linaer", "Choose from 'linear'"),
        ([1, 2], r"a\(1\) = 1.*must be 0"),
        ([0, 2, 1], r"a\(3\) = 1 after a\(2\) = 2"),
        ([0, np.nan], "finite"),
        ([], "sequence of numbers"),
        (2, "sequence of numbers"),
        (lambda j: 1 - j, "non-decreasing"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(rr.RecurregError, match=message):
        Exponent(given)(np.array([1, 2, 3]))
