"""Cumulative hazards, survival and cumulative incidence, over the cells of one stratum."""

from dataclasses import dataclass

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.additive.equations import SINGULAR, Equations


@dataclass(frozen=True)
class Hazards:
    """All that a prediction needs. Arrays end in an axis of cells."""

    times: Floats
    marginal: Floats
    """Each cause's cumulative hazard at the mean covariates of those at risk."""
    drift: Floats
    """The integral of that mean, less `centre`, over the time when any unit is at risk."""
    watched: Floats
    """The integral of 1 over the same time."""
    centre: Floats
    event_times: Floats

    def exposure(self, x: Floats, starts: Floats) -> Floats:
        """Integrate the covariates less their mean at risk; row i of `x` holds from `starts[i]`."""
        spans = np.diff(np.interp([*starts, np.inf], self.times, self.watched))
        before = np.append(0, np.cumsum(spans)[:-1])
        spent = np.clip(self.watched - before[:, None], 0, spans[:, None])
        return (x - self.centre).T @ spent - self.drift

    def cumulative(self, beta: Floats, exposure: Floats) -> Floats:
        """Give each cause's cumulative hazard, which may dip."""
        return self.marginal + beta @ exposure


@dataclass(frozen=True)
class Marginals:
    """The plain cumulative hazard of each kind, and the optimal correction of the causes'."""

    plain: Floats
    loading: Floats
    """The slope of each cause's regression on the discrepancy, at each cell."""

    @classmethod
    def of(cls, equations: Equations, optimal: bool) -> list["Marginals"]:
        """Estimate for each stratum."""
        masking, grid, found = equations.masking, equations.grid, []
        signs, jumps, squares = masking.signs[:, None], equations.jumps(), equations.jumps(2)
        for stratum in range(len(grid.bounds) - 1):
            cells = grid.cells(stratum)
            plain, own = np.cumsum(jumps[:, cells], axis=1), np.cumsum(squares[:, cells], axis=1)
            by_p_known = plain * signs / masking.shares[:, None]
            covariance = own * signs - masking.variance * by_p_known * (signs * by_p_known).sum(0)
            variance = (signs * covariance).sum(axis=0)
            is_used = (variance > SINGULAR * own.sum(axis=0)) & (optimal and masking.p_known < 1)
            is_used &= (own[-1] > 0) & (own[:-1].sum(axis=0) > 0)
            loading = covariance[: masking.n_causes] * is_used / np.where(is_used, variance, 1)
            found.append(cls(plain, loading))
        return found

    def blended(self, signs: Floats) -> Floats:
        """Give the causes' cumulative hazards."""
        return self.plain[: len(self.loading)] - self.loading * (signs @ self.plain)


def tabulate(equations: Equations, marginals: list[Marginals]) -> list[Hazards]:
    """Keep what predictions need of each stratum."""
    grid, found = equations.grid, []
    for stratum, marginal in enumerate(marginals):
        cells = grid.cells(stratum)
        widths = grid.widths[cells] * (equations.at_risk[cells] > 0)
        # The grid may go on, to a cut or a row of no weight, after the last unit has left.
        kept = np.s_[: np.flatnonzero(equations.at_risk[cells]).max(initial=1) + 1]
        hazards = marginal.blended(equations.masking.signs)[:, kept]
        drift = np.cumsum(equations.means[:, cells] * widths, axis=1)[:, kept]
        watched = np.cumsum(widths)[kept]
        times, has_event = grid.times[cells], np.diff(marginal.plain.sum(axis=0), prepend=0) > 0
        found.append(
            Hazards(times[kept], hazards, drift, watched, equations.centre, times[has_event])
        )
    return found


class Outcomes:
    """What becomes of a unit, given cumulative hazards that may dip: causes by cells.

    Each is first replaced by its highest value so far. The unit then survives an instant with one
    less the jump, as in Aalen and Johansen's estimate, and an interval with ``exp(-rise)``.
    """

    def __init__(self, cumulative: Floats) -> None:
        self.hazard = np.maximum.accumulate(np.maximum(cumulative, 0), axis=1)
        rises = np.diff(self.hazard, prepend=0)
        total = rises.sum(axis=0)
        failing = np.minimum(total, 1)
        failing[::2] = -np.expm1(-total[::2])
        self.survival = np.cumprod(1 - failing)
        self.before = np.append(1, self.survival[:-1])
        share = np.divide(failing, total, out=np.zeros(len(total)), where=total > 0)
        self.incidence = np.minimum(np.cumsum(rises * share * self.before, axis=1), 1)
        #: The derivative of minus the log of the survival, by the total rise in each cell.
        self.leverage = np.divide(
            1, 1 - failing, out=np.zeros(len(total)), where=failing < 1 - 1e-9
        )
        self.leverage[::2] = 1
