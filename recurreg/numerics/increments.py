"""Nelson-Aalen increments, with robust variances that treat clusters of rows as independent."""

from functools import cached_property

import numpy as np

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.numerics.marked_rows import MarkedRows, Martingale, Totals
from recurreg.numerics.step_grid import totals_before


class Increments:
    """The Nelson-Aalen increments (`jumps`) in the cells of a `StepGrid`, which end at `times`.

    They are made from the totals of the rows alone. `per_head` is the reciprocal of the weighted
    number at risk in each cell, or 0 where no unit is at risk.
    """

    def __init__(self, times: Floats, totals: Totals) -> None:
        self.times, self.n_at_risk, self.at_risk = times, totals.n_at_risk, totals.n_at_risk
        if totals.at_risk is not None:  # weights that should cancel leave some rounding error
            self.at_risk = totals.at_risk * (self.n_at_risk > 0)
        self._n_fleeting, self._fleeting = totals.n_fleeting, totals.fleeting
        self.per_head = np.divide(1, self.at_risk, np.zeros(len(times)), where=self.at_risk > 0)
        self.jumps = totals.marks * self.per_head

    def martingale(self, emphasis: Floats | float = 1.0) -> Martingale:
        """Give the error of ``cumsum(emphasis * jumps)``."""
        per_mark = self.per_head * emphasis
        return Martingale(per_mark, None, totals_before(self.jumps * per_mark))

    def at_risk_at(self, ages: Floats) -> Floats:
        """Give the weight at risk at some ages, which need not be among the `times`."""
        cells = np.searchsorted(self.times[1:] * (1 + TIME_TOLERANCE), ages) + 1
        is_end = np.append(self.times, np.inf)[cells] * (1 - TIME_TOLERANCE) <= ages
        during = self.at_risk if self._fleeting is None else self.at_risk - self._fleeting
        at_end, during = np.append(self.at_risk, 0), np.append(during * self._is_watched, 0)
        return np.where(is_end, at_end[cells], during[cells])

    @cached_property
    def unwatched(self) -> Floats:
        """The stretches of age at which no unit is at risk, as rows of a start and an end.

        The time after the last exit is not listed, since a curve simply ends there.
        """
        is_observed = self.n_at_risk > 0
        end = len(is_observed) - is_observed[::-1].argmax() if is_observed.any() else 0
        # The first two cells have no length.
        edges = np.flatnonzero(np.diff(~self._is_watched[2:end], prepend=False, append=False))
        return self.times[edges + 1].reshape(-1, 2)

    @cached_property
    def leverage(self) -> Floats:
        """The derivative of ``-log(survival)`` with respect to each jump; 0 for a jump of 1."""
        return np.divide(1, 1 - self.jumps, np.zeros(len(self.jumps)), where=self._some_survive)

    @cached_property
    def survival(self) -> Floats:
        """The product-limit (Kaplan-Meier) estimate in each cell."""
        return np.where(self._some_survive, 1 - self.jumps, 0.0).cumprod()

    @property
    def _is_watched(self) -> Bools:
        """Whether any unit is at risk throughout each cell."""
        return self.n_at_risk > (0 if self._n_fleeting is None else self._n_fleeting)

    @property
    def _some_survive(self) -> Bools:
        return self.jumps < 1 - 1e-9


class ClusteredIncrements(Increments):
    """Increments together with all of their rows, which give the clusters' influences."""

    def __init__(self, rows: MarkedRows) -> None:
        super().__init__(rows.grid.times, rows.totals())
        self._rows = rows

    def variance(self, cells: Ints, emphasis: Floats | float = 1.0) -> Floats:
        """Return the Lawless-Nadeau variance of ``cumsum(emphasis * jumps)`` at the `cells`."""
        return np.maximum(self._rows.covariances([self.martingale(emphasis)])[0, 0][cells], 0)

    def influences(self, emphasis: Floats) -> Floats:
        """Return each cluster's influence on ``emphasis @ jumps``."""
        return self._rows.influences(self.martingale(emphasis), len(self.jumps) - 1)

    def perturbation(self, multipliers: Floats) -> Floats:
        """Sum each cluster's influence on the cumulative curve, times its bootstrap multiplier."""
        return self._rows.perturbations([self._error], multipliers)[0]

    @cached_property
    def _error(self) -> Martingale:
        return self.martingale()
