"""Compiled loops that add up simulated rows: totals for the fleet, or means for each unit.

Each row counts with its weight, which is 0 while the unit is not under observation.
"""

from typing import NamedTuple, Self

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.compiled import loose, part
from recurreg.planning.turns import CHANCE, Rules, is_renewed
from recurreg.simulation.elementary import exp_less
from recurreg.simulation.paths import NextRows, Paths
from recurreg.simulation.streams import one_of


class Totals(NamedTuple):
    """Sums over all units and futures, which tell how far a forecast goes beyond its data."""

    time: float
    """The time in service."""
    late_time: float
    """The time spent past the oldest age observed."""
    late_events: float
    """The events past the oldest age observed."""
    unwatched_time: float
    """The time spent at younger ages at which no unit was observed."""
    unwatched_events: float
    """The events at those ages."""
    passing_units: float
    """The number of paths that go past the highest event number observed."""
    passed_events: float
    """The events past that number."""
    first_chances: float
    """The expected number of paths whose first row ends with an event."""
    first_events: float
    """The number that did. The difference between the two is a control variate for the mean."""


_TIME, _LATE_TIME, _LATE_EVENTS, _UNWATCHED_TIME, _UNWATCHED_EVENTS = range(5)
_PASSING_UNITS, _PASSED_EVENTS, FIRST_CHANCES, FIRST_EVENTS = range(5, 9)


class Counts(NamedTuple):
    """The arrays that the simulation of one cohort fills in."""

    events: Floats
    """The number of events, with a row for each future and a column for each period."""
    costs: Floats
    """The cost of those events, in the same layout."""
    totals: Floats
    """The fields of `Totals`."""
    expected: Floats
    """Each unit's expected number of events, summed over the futures."""
    chances: Floats
    """Each unit's probability of at least one event, summed over the futures."""

    @classmethod
    def of(cls, n_futures: int, n_periods: int, n_units: int) -> Self:
        """Make arrays of zeros of the right sizes."""
        (events, costs), by_unit = np.zeros((2, n_futures, n_periods)), np.zeros((2, n_units))
        return cls(events, costs, np.zeros(len(Totals._fields)), *by_unit)


@loose("reassoc", "nsz")
def total_chance(exposures: Floats, weights: Floats) -> float:
    """Add up the probabilities that the rows end with an event."""
    total = 0.0
    for i in range(len(exposures)):
        total -= weights[i] * exp_less(-exposures[i], 1)
    return total


@part
def count_events(
    rules: Rules,
    turn: NextRows,
    weights: Floats,
    seed: np.uint64,
    place: int,
    events: Floats,
    costs: Floats,
) -> None:
    """Add the rows' events and costs to their periods."""
    periods, last, per_period = turn.spare, len(rules.times) - 1, 1 / rules.times[0]
    size = len(weights)
    if rules.is_even:
        for i in range(size):
            periods[i] = np.int32(min(max(turn.stop[i] * per_period, 0.0), float(last)))
    else:
        for i in range(size):
            periods[i] = np.searchsorted(rules.times[:last], turn.stop[i])
    for i in range(size):
        events[periods[i]] += weights[i] * (turn.failure[i] < np.inf)
    for i in range(size if len(rules.costs) else 0):
        cost = one_of(rules.costs, seed, place + i)
        costs[periods[i]] += cost * weights[i] * (turn.failure[i] < np.inf)


@loose("reassoc", "nsz")
def count_totals(
    rules: Rules,
    baseline: int,
    oldest: float,
    paths: Paths,
    turn: NextRows,
    weights: Floats,
    totals: Floats,
) -> float:
    """Add the rows to the sums in `Totals`, and return their number of events."""
    size = len(weights)
    time, events, late_time, late_events = 0.0, 0.0, 0.0, 0.0
    for i in range(size):
        length, excess = turn.stop[i] - paths.now[i], turn.exit[i] - oldest
        event = weights[i] if turn.failure[i] < np.inf else 0.0
        time += weights[i] * length
        events += event
        late_time += weights[i] * min(max(excess, 0.0), length)
        late_events += event if excess > 0 else 0.0
    totals[_TIME] += time
    totals[_LATE_TIME] += late_time
    totals[_LATE_EVENTS] += late_events

    for place in range(rules.first_unwatched[baseline], rules.first_unwatched[baseline + 1]):
        low, high = rules.unwatched[place, 0], rules.unwatched[place, 1]
        time, inside = 0.0, 0.0
        for i in range(size):
            time += weights[i] * max(min(turn.exit[i], high) - max(paths.age[i], low), 0.0)
            inside += weights[i] if (low < turn.failure[i]) & (turn.failure[i] <= high) else 0.0
        totals[_UNWATCHED_TIME] += time
        totals[_UNWATCHED_EVENTS] += inside

    passing, passed = 0.0, 0.0
    for i in range(size if rules.last_number else 0):
        event = weights[i] if turn.failure[i] < np.inf else 0.0
        passing += event if paths.number[i] == rules.counted_event[paths.unit[i]] else 0.0
        passed += event if paths.number[i] > rules.last_number else 0.0
    totals[_PASSING_UNITS] += passing
    totals[_PASSED_EVENTS] += passed
    return events


@part
def force_failures(
    quantile: float,
    exposures: Floats,
    levels: Floats,
    inverse_risk: Floats,
    odds: Floats,
    counts: Counts,
) -> None:
    """Make each unit's first row end with a failure, and record the probability that it would.

    Later rows are weighted by that probability, which is kept in `odds`. This importance sampling
    makes the expected count of a unit that seldom fails as precise as that of one that often does.
    """
    for unit in range(len(levels)):
        odds[unit] = chance = -np.expm1(-exposures[unit])
        counts.chances[unit] += chance
        counts.expected[unit] += chance
        levels[unit] -= np.log1p(-quantile * chance) * inverse_risk[unit]


@part
def integrate(
    aim: int,
    needed: float,
    repeat: float,
    paths: Paths,
    exposures: Floats,
    weights: Floats,
    levels: Floats,
    inverse_risk: Floats,
    odds: Floats,
    counts: Counts,
) -> None:
    """Let each row fail when its cumulative hazard reaches `needed`, and add up the hazard used.

    When the aim is the probability of any event, an observed row never fails. Instead `odds` keeps
    the probability that the unit has had no event so far.
    """
    for i in range(len(levels)):
        unit = paths.unit[i]
        if aim == CHANCE and weights[i]:
            chance = -np.expm1(-exposures[i]) * odds[unit]
            counts.chances[unit] += chance
            odds[unit] -= chance
            levels[i] = np.inf
        else:
            at_once = repeat * is_renewed(paths, i)
            events = at_once + (1 - at_once) * min(needed, exposures[i])
            counts.expected[unit] += odds[unit] * weights[i] * events
            levels[i] += needed * inverse_risk[i]
