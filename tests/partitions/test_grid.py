"""The shared grid has the event times, and gives the risk sets, that all the rows together do."""

from functools import reduce
from operator import add

import numpy as np
import pytest

from recurreg.errors import DataError
from recurreg.numerics.risk_sets import find_risk_sets
from recurreg.partitions.grid import AgeGrid, Ends


def shared_grid(entry, exit, event, time, strata, parts, most):
    def ends(near=None):
        rows = (entry, exit, event, time, strata)
        return reduce(add, (Ends.of(*(x[part] for x in rows), near, most) for part in parts))

    return AgeGrid.of(ends(), ends)


@pytest.mark.parametrize("most", [70, 10_000])
@pytest.mark.parametrize("seed", range(5))
def test_ties_are_found_as_in_memory_even_through_a_chain_of_exits(seed, most):
    rng, size = np.random.default_rng(seed), 400
    time, strata = rng.choice([10.0, 40.0, 100.0], size), rng.integers(3, size=size)
    exit = rng.integers(3, 7, size) + 3e-12 * rng.integers(40, size=size)
    entry = rng.integers(1, 3, size) + 3e-12 * rng.integers(40, size=size)
    entry = np.where(rng.random(size) < 0.5, np.where(exit > 5, entry + 2, entry), -np.inf)
    event, owner = rng.random(size) < 0.15, rng.integers(4, size=size)
    parts = [owner == each for each in range(5)]  # the last is empty
    grid = shared_grid(entry, exit, event, time, 7 * strata, parts, most)

    risk = find_risk_sets(entry, exit, event, time, strata)
    assert risk.n_event_times < len(np.unique(exit[event] + 10 * strata[event]))
    for name in ["ages", "stratum_event_times", "last_ages"]:
        np.testing.assert_array_equal(getattr(grid, name), getattr(risk, name))
    np.testing.assert_array_equal(grid.older_than(exit, 7 * strata)[risk.rows], risk.first)
    np.testing.assert_array_equal(grid.older_than(entry, 7 * strata)[risk.rows], risk.past)


def test_the_limit_counts_ages_that_differ_by_rounding_once():
    start = np.random.default_rng(0).integers(1000, size=500) / 365.25
    stop = start + np.arange(500) % 10 / 365.25 + 1
    rows = np.full(500, -np.inf), stop - start, np.ones(500, dtype=bool), stop
    assert len(np.unique(rows[1])) > 20
    assert len(AgeGrid.of(Ends.of(*rows, most=10), None).ages) == 10
    with pytest.raises(DataError, match=r"limit is 9 \(RECURREG_MAX_AGES\).*Round the times"):
        Ends.of(*rows, most=9)
