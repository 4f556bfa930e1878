"""Cumulative hazards, survival and cumulative incidence, over the cells of one stratum."""

from dataclasses import dataclass

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.additive.equations import SINGULAR, Equations


@dataclass(frozen=True)
class Hazards:
    """Everything that predictions need for one stratum. The last axis of a curve is the cell."""

    times: Floats
    marginal: Floats
    """Each cause's cumulative hazard at the mean covariates of those at risk."""
    drift: Floats
    """The integral of those mean covariates minus `centre`, over the time with a unit at risk."""
    watched: Floats
    """The cumulative time during which some unit is at risk."""
    centre: Floats
    event_times: Floats

    def exposure(self, x: Floats, starts: Floats) -> Floats:
        """Integrate the covariates minus their risk-set mean. ``x[i]`` holds from ``starts[i]``."""
        spans = np.diff(np.interp([*starts, np.inf], self.times, self.watched))
        before = np.append(0, np.cumsum(spans)[:-1])
        spent = np.clip(self.watched - before[:, None], 0, spans[:, None])
        return (x - self.centre).T @ spent - self.drift

    def cumulative(self, beta: Floats, exposure: Floats) -> Floats:
        """Return each cause's cumulative hazard. In an additive model it may decrease in places."""
        return self.marginal + beta @ exposure


@dataclass(frozen=True)
class Marginals:
    """The plain Nelson-Aalen estimate of each kind, and the optimal correction for each cause."""

    plain: Floats
    loading: Floats
    """The slope of each cause's regression on the discrepancy, at each cell."""

    @classmethod
    def of(cls, equations: Equations, optimal: bool) -> list["Marginals"]:
        """Estimate the marginal cumulative hazards of each stratum."""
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
        """Return the causes' cumulative hazards, after the correction for the discrepancy."""
        return self.plain[: len(self.loading)] - self.loading * (signs @ self.plain)


def tabulate(equations: Equations, marginals: list[Marginals]) -> list[Hazards]:
    """Collect what predictions need, as one `Hazards` for each stratum."""
    grid, found = equations.grid, []
    for stratum, marginal in enumerate(marginals):
        cells = grid.cells(stratum)
        widths = grid.widths[cells] * (equations.at_risk[cells] > 0)
        # After the last unit has left, the grid may continue to a cut or to a row of weight 0.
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
    """Survival and cumulative incidence, from cumulative hazards of shape (causes, cells).

    Each cumulative hazard is first made non-decreasing by taking its running maximum. A unit
    survives an instant with probability 1 minus the jump, as in the Aalen-Johansen estimator, and
    survives an interval with probability ``exp(-rise)``.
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
        #: The derivative of -log(survival) with respect to the total rise in each cell.
        self.leverage = np.divide(
            1, 1 - failing, out=np.zeros(len(total)), where=failing < 1 - 1e-9
        )
        self.leverage[::2] = 1
