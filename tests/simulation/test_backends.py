"""Seeded runs on a joblib backend that cannot yield its results one by one."""

import joblib
from numpy.testing import assert_array_equal

from helpers import egfrr


def test_the_multiprocessing_backend(claims):
    model = egfrr("usage_rate", claims)
    expected = model.fit("bootstrap", n_boot=4, seed=0, progress=False)
    with joblib.parallel_config(backend="multiprocessing"):
        found = model.fit("bootstrap", n_boot=4, seed=0, progress=False)
    assert_array_equal(found.bse, expected.bse)
