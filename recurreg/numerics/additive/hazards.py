"""Cumulative hazards, survival and cumulative incidence, over the cells of one stratum."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.additive.equations import SINGULAR, Equations, Masking
from recurreg.numerics.additive.risk_means import interleave


@dataclass(frozen=True)
class Departure:
    """The integral over time of a unit's covariates minus their mean in the risk set.

    It does not change in an instant, so the last axis of a curve is the distinct time.
    """

    x: Floats
    """The centred covariates, with a row for each stretch over which they are constant."""
    spent: Floats
    """The time so far in each stretch, during which some unit was at risk."""
    drift: Floats

    def __iter__(self) -> Iterator[Floats]:
        """Give the integral of one covariate at a time."""
        for values, drift in zip(self.x.T, self.drift, strict=True):
            yield np.dot(values, self.spent) - drift

    def effect(self, beta: Floats) -> Floats:
        """Give what the unit adds to the marginal cumulative hazard of each cause."""
        return np.dot(beta @ self.x.T, self.spent) - beta @ self.drift


@dataclass
class Hazards:
    """Everything that predictions need for one stratum. The last axis of a curve is the cell."""

    times: Floats
    marginal: Floats
    """Each cause's cumulative hazard at the mean covariates of those at risk."""
    drift: Floats
    """The integral of those mean covariates minus `centre`, over the time with a unit at risk.
    It is kept by distinct time, but may be given by cell."""
    watched: Floats
    """The cumulative time during which some unit is at risk."""
    centre: Floats
    event_times: Floats

    def __post_init__(self) -> None:
        if self.drift.shape[1] == len(self.times):
            self.drift = self.drift[:, ::2].copy()

    @property
    def drift_by_cell(self) -> Floats:
        """The `drift` in every cell, which is how a file holds it."""
        return interleave(self.drift, self.drift)

    def departure(self, x: Floats, starts: Floats) -> Departure:
        """Describe a unit whose covariates are ``x[i]`` from the time ``starts[i]``."""
        spans = np.diff(np.interp([*starts, np.inf], self.times, self.watched))
        before = np.append(0, np.cumsum(spans)[:-1])
        spent = np.clip(self.watched[::2] - before[:, None], 0, spans[:, None])
        return Departure(x - self.centre, spent, self.drift)

    def cumulative(self, beta: Floats, departure: Departure) -> Floats:
        """Return each cause's cumulative hazard. In an additive model it may decrease in places."""
        cumulative = np.repeat(departure.effect(beta), 2, axis=1)
        cumulative += self.marginal
        return cumulative


@dataclass(frozen=True)
class Marginals:
    """The plain Nelson-Aalen estimate of each kind, and the optimal correction for each cause."""

    plain: Floats
    loading: Floats | None
    """The slope of each cause's regression on the discrepancy, at each cell. It is None if the
    plain estimates need no correction."""

    @classmethod
    def of(cls, equations: Equations, optimal: bool) -> list["Marginals"]:
        """Estimate the marginal cumulative hazards of each stratum."""
        masking, grid = equations.masking, equations.grid

        def by_stratum(jumps: Floats) -> list[Floats]:
            parts = np.split(jumps, grid.bounds[1:-1], axis=1)
            return [np.cumsum(part, axis=1, out=part) for part in parts]

        hazards = by_stratum(equations.jumps())
        if not (optimal and masking.p_known < 1):
            return [cls(plain, None) for plain in hazards]
        pairs = zip(hazards, by_stratum(equations.jumps(2)), strict=True)
        return [cls(plain, _loading(masking, plain, own)) for plain, own in pairs]

    def blended(self, masking: Masking) -> Floats:
        """Return the causes' cumulative hazards, after any correction for the discrepancy."""
        known = self.plain[: masking.n_causes]
        if self.loading is None:
            return known
        return known - self.loading * (masking.signs @ self.plain)


def _loading(masking: Masking, plain: Floats, own: Floats) -> Floats:
    """Regress each cause's `plain` hazard on the discrepancy.

    `own` holds the variances that the plain hazards would have if `p_known` were not estimated.
    """
    signs = masking.signs[:, None]
    by_p_known = plain * signs / masking.shares[:, None]
    covariance = own * signs - masking.variance * by_p_known * (signs * by_p_known).sum(axis=0)
    variance = (signs * covariance).sum(axis=0)
    is_used = (variance > SINGULAR * own.sum(axis=0)) & (own[-1] > 0) & (own[:-1].sum(axis=0) > 0)
    return covariance[: masking.n_causes] * is_used / np.where(is_used, variance, 1)


def tabulate(equations: Equations, marginals: list[Marginals]) -> list[Hazards]:
    """Collect what predictions need, as one `Hazards` for each stratum."""
    return [_tabulate(equations, stratum, each) for stratum, each in enumerate(marginals)]


def _tabulate(equations: Equations, stratum: int, marginals: Marginals) -> Hazards:
    grid, means = equations.grid, equations.means
    cells = grid.cells(stratum)
    is_watched = means.at_risk[cells] > 0
    # After the last unit has left, the grid may continue to a cut or to a row of weight 0.
    n_cells = len(is_watched) - is_watched[::-1].argmax() if is_watched.any() else 2
    widths = grid.widths[cells][:n_cells:2] * is_watched[:n_cells:2]
    drift = means.in_intervals[:, cells.start // 2 :][:, : len(widths)] * widths
    event_cells = equations.event_cells[equations.events_in(cells)]
    return Hazards(
        times=grid.times[cells][:n_cells],
        marginal=marginals.blended(equations.masking)[:, :n_cells],
        drift=np.cumsum(drift, axis=1, out=drift),
        watched=np.repeat(np.cumsum(widths), 2),
        centre=equations.centre,
        event_times=grid.times[event_cells[np.diff(event_cells, prepend=-1) > 0]],
    )


@dataclass(frozen=True)
class Outcomes:
    """Survival and cumulative incidence, from `cumulative` hazards of shape (causes, cells).

    A unit survives an instant with probability 1 minus the jump of the hazards, as in the
    Aalen-Johansen estimator, and survives an interval with probability ``exp(-rise)``.
    """

    cumulative: Floats

    @cached_property
    def hazard(self) -> Floats:
        """Each cause's cumulative hazard, made non-decreasing by taking its running maximum."""
        return np.maximum.accumulate(np.maximum(self.cumulative, 0), axis=1)

    @cached_property
    def survival(self) -> Floats:
        """The probability of no event by the end of each cell."""
        return np.cumprod(1 - self._failing, dtype=np.float64)

    @cached_property
    def before(self) -> Floats:
        """The probability of no event before each cell."""
        return np.append(1, self.survival[:-1])

    @cached_property
    def incidence(self) -> Floats:
        """The probability that the first event has come by each cell, from each cause."""
        total = self._rises.sum(axis=0)
        share = np.divide(self._failing, total, out=np.zeros(len(total)), where=total > 0)
        return np.minimum(np.cumsum(self._rises * share * self.before, axis=1), 1)

    @cached_property
    def leverage(self) -> Floats:
        """The derivative of -log(survival) with respect to the total rise in each cell."""
        failing = self._failing
        leverage = np.divide(1, 1 - failing, out=np.zeros(len(failing)), where=failing < 1 - 1e-9)
        leverage[::2] = 1
        return leverage

    @cached_property
    def _rises(self) -> Floats:
        return np.diff(self.hazard, prepend=0)

    @cached_property
    def _failing(self) -> Floats:
        """The probability of an event in each cell, given none before it."""
        total = self._rises.sum(axis=0)
        return interleave(-np.expm1(-total[::2]), np.minimum(total[1::2], 1))
