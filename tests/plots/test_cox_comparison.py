import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

from helpers import egfrr


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_draws_the_table(claims):
    comparison = egfrr("usage_rate", claims).fit().compare_cox()
    axes = comparison.plot().axes
    for ax, quantity in zip(axes, ["cumulative_hazard", "distribution"], strict=True):
        for line, model in zip(ax.get_legend_handles_labels()[0], ["EGFRR", "Cox"], strict=True):
            estimate = comparison.table[quantity, model, "estimate"].dropna()
            assert_allclose(line.get_xydata(), estimate.reset_index())
            assert line.get_label().startswith(model)


def test_strata_get_a_row_each_and_their_names_stay_text(claims):
    claims["brand"] = claims["brand"].replace({"C": r"$\C$"})
    figure = egfrr("strata(brand)", claims).fit().compare_cox().plot()
    figure.canvas.draw()
    assert [ax.get_title() for ax in figure.axes[::2]] == [
        r"brand = $\C$",
        "brand = A",
        "brand = B",
    ]


def test_draws_on_the_callers_axes(claims):
    figure, axes = plt.subplots(2)
    assert egfrr("1", claims).fit().compare_cox().plot(axes) is figure
