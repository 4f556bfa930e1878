import numpy as np
import pytest
from numpy.testing import assert_allclose

import recurreg as rr


def test_each_event_gets_a_mark_on_the_calendar(cgd):
    ax = rr.plot_events("Recur(start, stop, event, id) ~ treat", cgd, entered="random").axes[0]
    (marks,) = (line for line in ax.lines if line.get_label() == "Event")
    days = cgd["random"].to_numpy(dtype="datetime64[D]").astype(float) + cgd["stop"]
    assert_allclose(marks.get_xdata(), days[cgd["event"] == 1])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["placebo", "rIFN-g"]


def test_a_large_fleet_is_drawn_as_its_rate():
    rows = rr.simulate(20_000, baseline=lambda t: 3 * t, end=np.linspace(1, 2, 20_000), seed=0)
    (mesh,) = rr.plot_events(rows).axes[0].collections
    assert np.ma.median(mesh.get_array()) == pytest.approx(3, rel=0.05)


def test_ids_stay_text(cgd):
    rows = cgd[cgd["id"] < 3].replace({"id": {1: r"$\bad$", 2: "_b"}})
    figure = rr.plot_events(rows)
    figure.canvas.draw()
    assert r"\$\bad\$" in [label.get_text() for label in figure.axes[0].get_yticklabels()]
