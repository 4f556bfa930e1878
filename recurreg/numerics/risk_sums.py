"""Sums over risk sets, in linear time and without catastrophic cancellation.

The sum over a risk set is a running total of the rows that have entered, minus those that have
left. If rows with large weights leave and only small weights remain, the difference is mostly
rounding error. The factor exp(gamma * a(j)) often causes this. We detect it, and then redo the sums
in exact pieces.
"""

from collections.abc import Callable

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.risk_sets import RiskSets

#: The largest cancellation that is accepted in a plain sum: six digits of the sixteen.
TOLERATED_LOSS = 1e6


class RiskSums:
    """Weighted sums over risk sets. `totals` is the sum of the rows' `weights` in each set.

    Where a row's weight changes with age, the attribute `weights` is its weight at its exit.
    """

    def __init__(self, risk: RiskSets, weights: Floats) -> None:
        self.risk, self.weights = risk, weights
        self.totals = self._over_risk_sets(weights)
        self._cancels = risk.past is not None and bool(
            (self.totals * TOLERATED_LOSS < np.maximum.accumulate(self.totals)).any()
        )
        if self._cancels:
            self.totals = _without_rounding(self._over_risk_sets, weights)

    def mean(self, values: Floats) -> Floats:
        """Return the weighted mean of `values`, one for each row, in each risk set."""
        sums = self._add_up(self._over_risk_sets, self.weights * values)
        sums /= self.totals
        return sums

    def exposure(self, increments: Floats) -> Floats:
        """Sum `increments` over the event times at which each row is at risk, times its weight."""
        sums = self._add_up(self._over_rows, increments)
        sums *= self.weights
        return sums

    def _add_up(self, add_up: Callable[[Floats], Floats], values: Floats) -> Floats:
        return _without_rounding(add_up, values) if self._cancels else add_up(values)

    def _over_risk_sets(self, values: Floats) -> Floats:
        risk = self.risk
        changes = risk.joining.total(values)
        if risk.past is not None:
            changes -= np.bincount(risk.past, values, risk.n_event_times + 1)[:-1]
        return np.cumsum(changes, out=changes)

    def _over_rows(self, increments: Floats) -> Floats:
        onward = np.zeros(len(increments) + 1)  # from each event time to the last; 0 past the end
        np.cumsum(increments[::-1], out=onward[-2::-1])
        sums = self.risk.joining.spread(onward)
        if self.risk.past is not None:
            sums -= onward.take(self.risk.past)
        return sums


def _without_rounding(add_up: Callable[[Floats], Floats], values: Floats) -> Floats:
    """Apply `add_up`, which only adds and subtracts values, with almost no rounding error.

    Adding and then subtracting a large power of two rounds the values to a grid on which all their
    sums are exact. The remainders are far smaller, and are treated in the same way.
    """
    sizes = np.abs(values)
    smallest = sizes.min(where=sizes > 0, initial=np.inf)
    exact: Floats | float = 0.0
    while TOLERATED_LOSS * smallest < (size := np.abs(values).sum()) < np.inf:
        grid = 2 ** np.ceil(np.log2(2 * size))
        coarse = (values + grid) - grid
        exact = exact + add_up(coarse)
        values = values - coarse
    return exact + add_up(values)
