"""The rows of a virtual-age likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.numerics.virtual_age.ages import Stretches

#: From this many events on, passes over the rows take most of a fit's time, and sums over the rows
#: change smoothly enough with the effects for one fit to be a good guide to the next.
_MANY_EVENTS = 5_000


@dataclass(frozen=True)
class Sample:
    """The rows, sorted by stratum, unit and time. The last axis of each array is the row."""

    stretches: Stretches
    n_strata: int
    stretch: Ints
    elapsed: Floats
    """The time since each row's stretch began, at the row's start and at its stop."""
    time: Floats
    """The calendar time at which each row stops."""
    event: Bools
    x: Floats
    """The centred covariates."""
    offset: Floats
    weights: Floats
    """Positive case weights."""
    unit: Ints
    stratum: Ints
    row: Ints
    """The position of each row in the caller's data."""
    site: Ints | None = None
    """The group of units that shares each row's frailty, if each unit does not have its own."""

    def __len__(self) -> int:
        return len(self.stretch)

    @property
    def frailty_group(self) -> Ints:
        """The number of each row's frailty: that of its site, or else of its unit."""
        return self.unit if self.site is None else self.site

    @cached_property
    def observed(self) -> Floats:
        """Each row's weight if it has an event, else 0."""
        return self.weights * self.event

    @cached_property
    def total_events(self) -> float:
        """The weighted number of events."""
        return float(self.observed.sum())

    @cached_property
    def events(self) -> list[Ints]:
        """The positions of each stratum's events among its rows."""
        return [np.flatnonzero(self.event[rows]) for rows in self.strata]

    @cached_property
    def is_large(self) -> bool:
        """Whether there are enough events for the shortcuts that save passes over the rows."""
        return sum(map(len, self.events)) >= _MANY_EVENTS

    @cached_property
    def strata(self) -> list[slice]:
        """The rows of each stratum."""
        bounds = np.searchsorted(self.stratum, np.arange(self.n_strata + 1))
        return list(map(slice, bounds[:-1], bounds[1:]))

    @cached_property
    def base_load(self) -> Floats:
        """Each row's weight times its relative risk when all coefficients are 0."""
        return self.weights * np.exp(self.offset)

    @cached_property
    def typical_age(self) -> float:
        """The total time observed divided by the number of events."""
        return float(self.weights @ (self.elapsed[1] - self.elapsed[0])) / self.total_events

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value that an effect may take."""
        return self.stretches.bounds

    @cached_property
    def shortest_gap(self) -> float:
        """The shortest positive time to an event from the action before it, or from time 0."""
        gaps = self.elapsed[1, self.event]
        shortest = gaps[gaps > 0].min(initial=self.typical_age)
        return float(max(shortest, 1e-12 * self.typical_age))

    @cached_property
    def same_time_age(self) -> float:
        """The delay assumed for an event that is recorded at the time of the action before it.

        In rounded data the shortest gap is the rounding step, and two random times within one step
        are on average a third of it apart. The delay is 0 if the sample has no such event.
        """
        return self.shortest_gap / 3 if (self.event & (self.elapsed[1] == 0)).any() else 0.0

    @cached_property
    def spread(self) -> Floats:
        """A rough information for each covariate: its variance times the number of events."""
        return self.total_events * np.einsum("ij,ij->i", self.x, self.x) / len(self)

    @cached_property
    def extent(self) -> Floats:
        """The furthest that each covariate lies from its centre."""
        return np.maximum(self.x.max(axis=1), -self.x.min(axis=1))

    def oldest(self, effects: Floats) -> Floats:
        """Give the oldest age observed in each stratum, allowing for rounding."""
        exits = self.ages(effects)[1] + TIME_TOLERANCE * np.abs(self.time)
        return np.array([exits[rows].max(initial=0) for rows in self.strata])

    def youngest(self, effects: Floats) -> Floats:
        """Give the youngest age observed in each stratum, or 0 if it has no rows."""
        entries = self.ages(effects)[0]
        return np.array([entries[rows].min() if len(entries[rows]) else 0 for rows in self.strata])

    def ages(self, effects: Floats) -> Floats:
        """Return the virtual ages at which the rows start and stop, of shape (2, rows)."""
        return self.stretches.ages(effects).take(self.stretch) + self.elapsed

    def risk(self, beta: Floats) -> Floats:
        """Give each row's hazard relative to the baseline."""
        log_risk: Floats = beta @ self.x
        log_risk += self.offset
        return np.exp(log_risk, out=log_risk)

    def take(self, rows: Ints) -> "Sample":
        """Keep the given rows. Their ages are still computed from their units' whole histories."""
        by_row = {
            name: values.take(rows, axis=-1)
            for name in self.__dataclass_fields__
            if isinstance(values := getattr(self, name), np.ndarray)
        }
        return replace(self, **by_row)  # type: ignore[arg-type]

    def repeated(self, times: Ints) -> "Sample":
        """Multiply each row's weight by its entry in `times`, and drop the rows where that is 0."""
        return replace(self, weights=self.weights * times).take(np.flatnonzero(times))
