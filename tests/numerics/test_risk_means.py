"""The risk-set means of the additive model, against a loop over the cells."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from recurreg.numerics.additive.risk_means import RiskMeans
from recurreg.numerics.time_grid import TimeGrid


@pytest.mark.parametrize("shortest", [0, 1])
def test_the_means_are_those_of_the_rows_at_risk(shortest):
    rng = np.random.default_rng(0)
    entry = rng.choice([0.0, 1, 2, 9], 30)
    exit, event = entry + rng.integers(shortest, 4, 30), rng.random(30) < 0.7
    grid = TimeGrid.of(np.where(entry > 0, entry, -np.inf), exit, event, np.arange(30) % 2)
    x, weights = rng.normal(size=(2, 30)), rng.choice([0, 0.1, 0.7], 30)
    means = RiskMeans.of(grid, x, weights)
    for cell, width in enumerate(grid.widths):
        present = weights * (grid.first <= cell) * (cell <= grid.last)
        if width or cell % 2:
            assert means.at_risk[cell] == pytest.approx(present.sum(), rel=1e-12, abs=0)
            assert_allclose(means.by_cell[:, cell], x @ present / (present.sum() or 1))
