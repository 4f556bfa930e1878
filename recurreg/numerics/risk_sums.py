"""Sums over risk sets, in linear time and without losing light sets to cancellation.

The sum over a risk set is a running total of the rows that have joined, less those that have
left. When heavy rows leave and light ones remain, as exp(gamma * a(j)) readily arranges, the
difference is mostly rounding. We watch for that, and then redo the sums without rounding.
"""

from collections.abc import Callable, Iterator

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.blocks import blocks, running_sums
from recurreg.numerics.risk_sets import RiskSets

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
        for slots in blocks(risk.n_slots):
            sums = risk.joining.sum(slots, self.weights, x)
            if risk.leaving:
                sums -= risk.leaving.sum(slots, self.weights, x)
            sums = running_sums(sums, carried)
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

    def add_exposures(self, increments: Floats, out: Floats) -> None:
        """Add the `exposure` to each column of `increments`, which is overwritten, to `out`."""
        if self._cancels:
            for place, column in enumerate(increments.T):
                out[:, place] += self.exposure(column)
            return
        onward, carried = increments, np.zeros(increments.shape[1])
        for slots in blocks(len(onward)):
            backwards = onward[::-1][slots]
            backwards[:] = running_sums(backwards, carried)
            carried = backwards[-1]
        for rows in blocks(len(out)):
            sums = onward.take(self.risk.first[rows], axis=0)
            if self.risk.past is not None:
                past = self.risk.past[rows]
                sums -= onward.take(past, axis=0, mode="clip") * (past < len(onward))[:, None]
            sums *= self.weights[rows, None]
            out[rows] += sums

    def _over_risk_sets(self, values: Floats) -> Floats:
        risk = self.risk
        changes = risk.joining.total(values)
        if risk.past is not None:
            changes -= np.bincount(risk.past, values, risk.n_slots + 1)[:-1]
        return np.cumsum(changes, out=changes)

    def _over_rows(self, increments: Floats) -> Floats:
        onward = np.zeros(len(increments) + 1)  # from each slot to the last; 0 past the end
        np.cumsum(increments[::-1], out=onward[-2::-1])
        sums = onward.take(self.risk.first)
        if self.risk.past is not None:
            sums -= onward.take(self.risk.past)
        return sums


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
