"""Sums over risk sets, in linear time and without catastrophic cancellation.

The sum over a risk set is a running total of the rows that have entered, minus those that have
left. If rows with large weights leave and only small weights remain, the difference is mostly
rounding error. The factor exp(gamma * a(j)) often causes this. We detect it, and then redo the sums
in exact pieces.
"""

from collections.abc import Callable

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics import long_loops
from recurreg.numerics.risk_sets import RiskSets

#: The largest cancellation that is accepted in a plain sum: six digits of the sixteen.
_TOLERATED_LOSS = 1e6


class RiskSums:
    """Weighted sums over risk sets. `totals` is the sum of the rows' `weights` in each set.

    Where a row's weight changes with age, the attribute `weights` is its weight at its exit.
    """

    def __init__(self, risk: RiskSets, weights: Floats) -> None:
        self.risk, self.weights = risk, weights
        self.totals = self._over_risk_sets(weights)
        self.cancels = risk.past is not None and would_cancel(self.totals, vacant=risk.vacant)
        if self.cancels:
            self.totals = without_rounding(self._over_risk_sets, weights, weights.min())

    def total(self, values: Floats) -> Floats:
        """Return the weighted sum of `values`, one for each row, in each risk set."""
        return self._weighted_total(self.weights, values)

    def mean(self, values: Floats) -> Floats:
        """Return the weighted mean of `values` in each risk set."""
        sums = self.total(values)
        sums /= self.totals
        return sums

    def exposure(self, increments: Floats) -> Floats:
        """Sum `increments` over the event times at which each row is at risk, times its weight."""
        return self._while_at_risk(increments, self.weights)

    def _weighted_total(self, weights: Floats, values: Floats) -> Floats:
        if not self.cancels:
            return self._over_risk_sets(weights, values)
        # The lightest rows set the accuracy that is needed, even if their values are 0.
        needed = _smallest(weights) * _smallest(values)
        return without_rounding(self._over_risk_sets, weights * values, needed)

    def _while_at_risk(self, increments: Floats, weights: Floats) -> Floats:
        if not self.cancels:
            return self._over_rows(increments, weights)
        # The heaviest risk set magnifies any error, even if its own increment is 0.
        needed = np.abs(increments * self.totals).max() / self.totals.max(initial=1e-300)
        needed = min(needed, _smallest(increments))
        return weights * without_rounding(self._over_rows, increments, needed)

    def _over_risk_sets(self, weights: Floats, values: Floats | None = None) -> Floats:
        risk, size = self.risk, self.risk.n_event_times
        # If rows only join, and in long runs, NumPy is as quick as a compiled loop.
        is_quick = risk.past is None and risk.joining.are_long
        if long_loops.are_worthwhile(len(weights)) and not is_quick:
            sums = long_loops.running_totals(size, weights, values, risk.first, risk.past)
        else:
            terms = weights if values is None else weights * values
            changes = risk.joining.total(terms)
            if risk.past is not None:
                changes -= np.bincount(risk.past, terms, size + 1)[:-1]
            sums = np.cumsum(changes, out=changes)
        if risk.vacant is not None:  # there, the running total is nothing but rounding error
            sums[risk.vacant] = 0
        return sums

    def _over_rows(self, increments: Floats, weights: Floats | None = None) -> Floats:
        risk = self.risk
        if long_loops.are_worthwhile(len(risk.first)):
            return long_loops.span_sums(increments, weights, risk.first, risk.past)
        onward = np.zeros(len(increments) + 1)  # from each event time to the last; 0 past the end
        np.cumsum(increments[::-1], out=onward[-2::-1])
        sums = risk.joining.spread(onward)
        if risk.past is not None:
            sums -= onward.take(risk.past)
        return sums if weights is None else np.multiply(sums, weights, out=sums)


def would_cancel(totals: Floats, handled: Floats | None = None, vacant: Ints | None = None) -> bool:
    """Tell whether any of the running `totals` is far below the largest sum `handled` before it."""
    if handled is None and _falls_little(totals):
        return False
    handled = np.maximum.accumulate(totals) if handled is None else handled
    is_lost = totals * _TOLERATED_LOSS < handled
    if vacant is not None:
        is_lost[vacant] = False
    return bool(is_lost.any())


def _falls_little(totals: Floats) -> bool:
    """Rule out a great fall by the extremes of blocks. That is quicker than a running maximum."""
    if len(totals) < 2**15:
        return False
    # The blocks lengthen as they go, since the first totals, of a few rows each, grow by the most.
    starts = np.append(0, np.geomspace(1, len(totals), 128, endpoint=False).astype(np.intp))
    highest = np.maximum.accumulate(np.maximum.reduceat(totals, starts))
    return bool((np.minimum.reduceat(totals, starts) * _TOLERATED_LOSS >= highest).all())


def _smallest(values: Floats) -> float:
    """Give the smallest size of the `values` that are not 0."""
    return np.abs(values).min(where=values != 0, initial=np.inf)


def without_rounding(add_up: Callable[[Floats], Floats], values: Floats, needed: float) -> Floats:
    """Apply `add_up`, which only adds and subtracts values, accurately for sums of size `needed`.

    Adding and then subtracting a large power of two rounds the values to a grid on which all their
    sums are exact. The remainders are far smaller, and are treated in the same way.
    """
    exact: Floats | float = 0.0
    while _TOLERATED_LOSS * needed < (size := np.abs(values).sum()) < np.inf:
        grid = 2 ** np.ceil(np.log2(2 * size))
        coarse = (values + grid) - grid
        exact = exact + add_up(coarse)
        values = values - coarse
    return exact + add_up(values)
