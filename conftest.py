"""Settings that the tests share with the examples in the package's docstrings."""

import matplotlib
import matplotlib.pyplot as plt
import pytest

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _no_figure_left_open():
    """Close each test's figures, since matplotlib warns when more than 20 are open."""
    yield
    plt.close("all")
