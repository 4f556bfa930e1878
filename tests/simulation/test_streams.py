import numba
import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from recurreg.simulation.elementary import exp_less, log
from recurreg.simulation.streams import bits_at, exponential, one_of

SEED, SIZE = np.uint64(1234567), 400_000


def each(function, values):
    return numba.njit(lambda values: np.array([function(each) for each in values]))(values)


def test_the_bits_are_splitmix64s():
    def in_turn(state=int(SEED)):
        for _ in range(100):
            bits = state = (state + 0x9E3779B97F4A7C15) % 2**64
            bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
            bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
            yield bits ^ bits >> 31

    bits = each(numba.njit(lambda place: bits_at(SEED, place)), np.arange(100)).tolist()
    assert bits == list(in_turn())
    assert bits[:2] == [6457827717110365317, 3203168211198807973]  # the usual check values


def test_exponentials_have_their_distribution_and_no_memory():
    values = each(numba.njit(lambda place: exponential(SEED, place)), np.arange(SIZE))
    assert stats.kstest(values, "expon").pvalue > 0.01
    for lag in (1, 2, 256, 4096):
        assert abs(np.corrcoef(values[lag:], values[:-lag])[0, 1]) < 3.5 / np.sqrt(SIZE)


def test_every_value_is_picked_equally_often():
    values = np.arange(7)
    picked = each(numba.njit(lambda place: one_of(values, SEED, place)), np.arange(SIZE))
    assert stats.chisquare(np.bincount(picked, minlength=7)).pvalue > 0.01


def test_the_logarithm_has_eleven_digits():
    values = np.append(np.geomspace(1e-300, 1e300, 100_001), 1 - np.geomspace(1e-16, 0.5, 10_000))
    assert_allclose(each(log, values), np.log(values), rtol=1e-11)


def test_the_exponential_has_eleven_digits():
    values = np.outer([-1, 1], np.geomspace(1e-20, 700, 100_000)).ravel()
    assert_allclose(each(numba.njit(lambda x: exp_less(x, 0)), values), np.exp(values), rtol=1e-11)
    less_one = numba.njit(lambda x: exp_less(x, 1))
    assert_allclose(each(less_one, values), np.expm1(values), rtol=1e-11)
    assert less_one(-np.inf) == -1
