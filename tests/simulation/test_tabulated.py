import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from recurreg.simulation.tabulated import TABULATED, TabulatedHazard


@given(st.integers(0, 999), st.sampled_from([0.005, 0.3, 1]), st.sampled_from([0.1, 5]))
def test_tables_with_flat_stretches_are_read_and_inverted_exactly(seed, share_rising, spread):
    rng, reach, beyond = np.random.default_rng(seed), np.array([1, 50, 1e-3]), np.array([2, 0, 9e3])
    size = (3, len(TABULATED))
    levels = np.cumsum(rng.lognormal(0, spread, size) * (rng.random(size) < share_rising), axis=1)
    levels -= levels[:, :1]
    hazard, stratum = TabulatedHazard.of(levels, reach, beyond), rng.integers(3, size=500)
    age, limit = np.sort(rng.uniform(0, 1.1, (2, 500)) ** 3, axis=0) * reach[stratum]

    def slowly(ages):
        inside = np.array(
            [np.interp(ages, r * TABULATED, each) for r, each in zip(reach, levels, strict=True)]
        )
        return inside[stratum, range(500)] + beyond[stratum] * np.maximum(ages - reach[stratum], 0)

    close = {"rtol": 1e-9, "atol": 1e-11 * levels.max()}
    assert_allclose(hazard.cumulative(age, stratum), slowly(age), **close)
    needed = (slowly(limit) - slowly(age)) * rng.uniform(0, 2, 500) + 1e-9 * levels.max()
    found = hazard.next_failure(age, limit, needed, stratum)
    fails = found < np.inf
    assert (fails == (slowly(age) + needed < slowly(limit))).all()
    assert_allclose(slowly(np.fmin(found, limit))[fails], (slowly(age) + needed)[fails], **close)


def test_ages_a_rounding_away_from_a_tabulated_one_are_read_in_the_right_cell():
    levels = np.cumsum(np.arange(len(TABULATED)) % 2.0)
    hazard = TabulatedHazard.of(levels, np.ones(1), np.zeros(1))
    ages = np.outer(TABULATED, [1 - 1e-8, 1, 1 + 1e-8]).ravel()
    found = hazard.cumulative(ages, np.zeros(len(ages), int))
    assert_allclose(found, np.interp(ages, TABULATED, levels), rtol=1e-12)
