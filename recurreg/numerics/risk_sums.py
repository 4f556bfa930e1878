"""Sums over risk sets, in linear time and without losing light sets to cancellation.

The sum over a risk set is a running total of the rows that have joined, less those that have
left. When heavy rows leave and light ones remain, as exp(gamma * a(j)) readily arranges, the
difference is mostly rounding. We watch for that, and then redo the sums without rounding.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from recurreg._base import Floats, Ints
from recurreg.numerics.risk_sets import RiskSets

#: Rows or slots handled at a time, so that a block of a design matrix stays in the cache.
BLOCK = 4096
#: How much a plain subtraction may cancel: six digits of sixteen.
_TOLERATED_LOSS = 1e6


class RiskSums:
    """Risk sets whose rows have positive `weights`; `totals` is the weight of each set."""

    def __init__(self, risk: RiskSets, weights: Floats) -> None:
        self.risk, self.weights = risk, weights
        self.totals = self._over_risk_sets(weights)
        self._cancels = risk.past is not None and bool(
            (self.totals * _TOLERATED_LOSS < np.maximum.accumulate(self.totals)).any()
        )
        if self._cancels:
            self.totals = _without_rounding(self._over_risk_sets, weights)

    def means(self, x: Floats) -> Iterator[tuple[slice, Floats]]:
        """Average the rows of `x` over each risk set, yielding a block of slots at a time."""
        risk = self.risk
        if self._cancels:
            sums = np.empty((risk.n_slots, x.shape[1]))
            for place, column in enumerate(x.T):
                sums[:, place] = _without_rounding(self._over_risk_sets, self.weights * column)
            yield slice(0, risk.n_slots), sums / self.totals[:, None]
            return
        carried = np.zeros(x.shape[1])
        for start in range(0, risk.n_slots, BLOCK):
            slots = slice(start, start + BLOCK)
            sums = risk.joining.sum(slots, self.weights, x)
            if risk.leaving:
                sums -= risk.leaving.sum(slots, self.weights, x)
            sums[0] += carried
            np.cumsum(sums, axis=0, out=sums)
            carried = sums[-1].copy()
            sums /= self.totals[slots, None]
            yield slots, sums

    def exposure(self, increments: Floats) -> Floats:
        """Sum `increments`, one for each slot, over each row's slots, times the row's weight."""
        if self._cancels:
            return self.weights * _without_rounding(self._over_rows, increments)
        sums = self._over_rows(increments)
        sums *= self.weights
        return sums

    def exposure_by_group(self, increments: Floats, groups: Ints, n_groups: int) -> Floats:
        """Total the `exposure` to each column of `increments` within groups of rows."""
        if self._cancels:
            sums = np.empty((n_groups, increments.shape[1]))
            for place, column in enumerate(increments.T):
                sums[:, place] = np.bincount(groups, self.exposure(column), n_groups)
            return sums
        onward = _onward_sums(increments)
        sums = sum_by_group(groups, n_groups, self.weights, onward, self.risk.first)
        if self.risk.past is not None:
            sums -= sum_by_group(groups, n_groups, self.weights, onward, self.risk.past)
        return sums

    def _over_risk_sets(self, values: Floats) -> Floats:
        risk = self.risk
        changes: Floats = np.bincount(risk.first, values, risk.n_slots)  # type: ignore[assignment]
        if risk.past is not None:
            changes -= np.bincount(risk.past, values, risk.n_slots + 1)[:-1]
        return np.cumsum(changes, out=changes)

    def _over_rows(self, increments: Floats) -> Floats:
        onward = _onward_sums(increments)
        sums = onward.take(self.risk.first)
        if self.risk.past is not None:
            sums -= onward.take(self.risk.past)
        return sums


def sum_by_group(groups: Ints, n_groups: int, weights: Floats, x: Floats, rows: Ints) -> Floats:
    """Sum ``weights * x[rows]`` within groups, without forming that matrix."""
    return sparse.coo_array((weights, (groups, rows)), shape=(n_groups, len(x))) @ x


def _onward_sums(increments: Floats) -> Floats:
    """Sum from each slot to the last, with a 0 for the slot past the end."""
    onward = np.empty((len(increments) + 1, *increments.shape[1:]))
    onward[-1] = 0
    np.cumsum(increments[::-1], axis=0, out=onward[-2::-1])
    return onward


def _without_rounding(add_up: Callable[[Floats], Floats], values: Floats) -> Floats:
    """Apply `add_up`, which only adds and subtracts values, as if with unlimited digits.

    Adding and removing a large power of two rounds the values to a grid on which all their
    sums are exact. What that leaves over is far smaller, and is treated likewise.
    """
    sizes = np.abs(values)
    smallest = sizes.min(where=sizes > 0, initial=np.inf)
    exact: Floats | float = 0.0
    while _TOLERATED_LOSS * smallest < (size := np.abs(values).sum()) < np.inf:
        grid = 2 ** np.ceil(np.log2(2 * size))
        coarse = (values + grid) - grid
        exact = exact + add_up(coarse)
        values = values - coarse
    return exact + add_up(values)
