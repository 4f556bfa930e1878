import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from direct_virtual_age import epanechnikov
from recurreg.numerics.smoothing import Smoother


@given(st.integers(0, 10_000), st.sampled_from([1e-3, 0.1, 30]), st.sampled_from([0, 1e6]))
def test_running_sums_equal_the_double_sum_however_old_the_ages(seed, bandwidth, origin):
    rng = np.random.default_rng(seed)
    centres, masses = origin + np.sort(rng.uniform(0, 2, 200)), rng.exponential(size=200)
    at = np.append(centres, origin + rng.uniform(-1, 3, 50))
    u = np.clip((at[:, None] - centres) / bandwidth, -1, 1)
    smoother = Smoother(centres, at, bandwidth)
    assert_allclose(smoother.density(masses) * bandwidth, epanechnikov(u) @ masses, atol=1e-5)
    assert_allclose(smoother.cumulative(masses), (0.5 + 0.75 * u - u**3 / 4) @ masses, atol=1e-5)
