"""The mean number of events when units can die, its area, and the rate of events while alive.

The mean is that of Cook and Lawless (1997), and its variance that of Ghosh and Lin (2000). If no
unit dies, they are Nelson's mean cumulative function and Lawless and Nadeau's variance.
"""

from collections.abc import Mapping
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.numerics.increments import Increments
from recurreg.numerics.marked_rows import Martingale, Totals
from recurreg.numerics.step_grid import totals_before

#: The martingales that all the errors are combinations of. Those that only deaths move come last.
MARTINGALES = ("count", "timed count", "hazard", "log survival", "time lived")
_MOVED_BY_EVENTS = MARTINGALES[:2]


class Linearised(NamedTuple):
    """An estimate at some ages, whose error is a sum of named martingales times some `factors`."""

    estimate: Floats
    factors: dict[str, Floats | float]

    def variance(self, covariances: Mapping[tuple[str, str], Floats], cells: Ints) -> Floats:
        """Give the variance, from the ages' `cells` and the martingales' covariances by cell."""
        terms = [
            covariances[a, b].take(cells) * ((1 + (a != b)) * self.factors[a] * self.factors[b])
            for a, b in combinations_with_replacement(self.factors, 2)
        ]
        if len(terms) < 2:
            return np.maximum(terms[0], 0) if terms else np.zeros(len(cells))
        variance = np.sum(terms, axis=0)
        # Terms that cancel, as those of an area do at the first event, leave only rounding error.
        variance[variance < 1e-14 * np.abs(terms).sum(axis=0)] = 0
        return variance


class MarginalMean(Increments):
    """Increments in which each event counts with the probability of being alive just before it.

    The methods that take `ages` also take the `cells` of the grid that are the last to end by them.
    """

    def __init__(self, times: Floats, totals: Totals) -> None:
        super().__init__(times, totals)
        self.has_deaths, self._per_event = totals.deaths is not None, self.per_head
        if totals.deaths is not None:
            self.deaths = Increments(times, totals._replace(marks=totals.deaths))
            alive = np.append(1, self.deaths.survival[:-1])
            self.jumps *= alive
            self._per_event = self.per_head * alive
        self._means = np.cumsum(self.jumps)

    @cached_property
    def deaths(self) -> Increments:
        """The increments of the hazard of death. They are 0 unless the totals had deaths."""
        return Increments(self.times, Totals(self.n_at_risk, np.zeros(len(self.times))))

    @property
    def martingales(self) -> tuple[str, ...]:
        """The names of the martingales that are not always 0."""
        return MARTINGALES if self.has_deaths else _MOVED_BY_EVENTS

    def named(self, name: str) -> Martingale:
        """Give one of the `MARTINGALES`."""
        times = self.times
        match name:
            case "count":
                return self._martingale(1.0, self._means)
            case "timed count":
                return self._martingale(times, times * self._means - self._areas)
            case "hazard":
                return self._martingale(None, 1.0)
            case "log survival":
                return self._martingale(None, self.deaths.leverage)
        return self._martingale(None, self._lived)

    def martingale(self, emphasis: Floats | float = 1.0) -> Martingale:
        """Give a martingale that ends at the error of ``sum(emphasis * jumps)``."""
        totals = np.cumsum(emphasis * self.jumps)
        # More deaths at one time lower everything that the total gains afterwards.
        return self._martingale(emphasis, totals - totals[-1])

    def mean(self, cells: Ints, ages: Floats) -> Linearised:
        """Estimate the mean number of events, among the living and the dead together."""
        mean = self._means.take(cells)
        return self._of(mean, {"count": 1.0, "hazard": -mean})

    def alive(self, cells: Ints, ages: Floats) -> Linearised:
        """Estimate the probability of being alive. The variance is Greenwood's."""
        survival = self.deaths.survival[cells]
        return self._of(survival, {"log survival": -survival})

    def area(self, cells: Ints, ages: Floats) -> Linearised:
        """Estimate the integral of the mean from 0 to each age."""
        area = self._areas[cells] + self._means[cells] * (ages - self.times[cells])
        return self._of(area, {"count": ages, "timed count": -1.0, "hazard": -area})

    def time_alive(self, cells: Ints, ages: Floats) -> Linearised:
        """Estimate the restricted mean survival time, which is the integral of survival."""
        lived = self._lived[cells] + self.deaths.survival[cells] * (ages - self.times[cells])
        return self._of(lived, {"hazard": -lived, "time lived": 1.0})

    def while_alive(self, cells: Ints, ages: Floats) -> Linearised:
        """Estimate the mean number of events over the mean time alive. It is NaN at age 0."""
        lived = self.time_alive(cells, ages).estimate
        per_time = 1 / np.where(lived > 0, lived, np.nan)
        rate = self._means[cells] * per_time
        return self._of(rate, {"count": per_time, "time lived": -rate * per_time})

    @cached_property
    def _areas(self) -> Floats:
        return self._integral(self._means, 0.0)

    @cached_property
    def _lived(self) -> Floats:
        return self._integral(self.deaths.survival, 1.0)

    def _integral(self, steps: Floats, at_first: float) -> Floats:
        """Integrate a right-continuous step function up to the end of each cell."""
        return np.cumsum(np.append(at_first, steps[:-1]) * np.diff(self.times, prepend=0))

    def _martingale(
        self, on_events: Floats | float | None, on_deaths: Floats | float
    ) -> Martingale:
        """Combine the errors of the jumps of the mean and of the hazard, each with an emphasis."""
        per_mark = None if on_events is None else self._per_event * on_events
        per_death = self.per_head * on_deaths if self.has_deaths else None
        rises = np.zeros(len(self.times)) if on_events is None else self.jumps * on_events
        if self.has_deaths:
            rises += self.deaths.jumps * on_deaths
        rises *= self.per_head
        return Martingale(per_mark, per_death, totals_before(rises))

    def _of(self, estimate: Floats, factors: dict[str, Floats | float]) -> Linearised:
        return Linearised(estimate, {x: factors[x] for x in self.martingales if x in factors})
