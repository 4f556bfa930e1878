"""Settings that the tests share with the examples in the package's docstrings."""

import doctest

import matplotlib
import matplotlib.pyplot as plt
import pytest

from recurreg import CompetingRisksResults, VirtualAgeResults

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _no_figure_left_open():
    """Close each test's figures, since matplotlib warns when more than 20 are open."""
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def _shared_fit(request):
    """Run the example of a results class before those of its methods, which use its fit."""
    for kind in (CompetingRisksResults, VirtualAgeResults):
        name = f".{kind.__name__}."
        if isinstance(request.node, pytest.DoctestItem) and name in request.node.name:
            exec(doctest.script_from_examples(kind.__doc__), request.node.dtest.globs)
