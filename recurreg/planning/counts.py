"""What compiled code keeps of a forecast's rows: totals for the fleet, or means for each unit.

A row counts with its weight, which is 0 while the unit is not watched.
"""

from typing import NamedTuple, Self

import numpy as np

from recurreg._base import Floats
from recurreg.planning.turns import CHANCE, Rules, is_renewed
from recurreg.simulation.compiled import loose, part
from recurreg.simulation.elementary import exp_less
from recurreg.simulation.paths import NextRows, Paths
from recurreg.simulation.streams import one_of


class Totals(NamedTuple):
    """Sums over all units and futures."""

    time: float
    late_time: float
    late_events: float
    """The time in service; and the time and the events past the oldest age observed."""
    unwatched_time: float
    unwatched_events: float
    """The same at younger ages that nobody was watched at."""
    passing_units: float
    passed_events: float
    """The paths that go past the highest event number observed, and their events there."""
    first_chances: float
    first_events: float
    """The paths' chances that their first rows end with an event, and how many did."""


_TIME, _LATE_TIME, _LATE_EVENTS, _UNWATCHED_TIME, _UNWATCHED_EVENTS = range(5)
_PASSING_UNITS, _PASSED_EVENTS, FIRST_CHANCES, FIRST_EVENTS = range(5, 9)


class Counts(NamedTuple):
    """What the futures of a cohort came to."""

    events: Floats
    costs: Floats
    """Both are futures by periods."""
    totals: Floats
    """The values of `Totals`."""
    expected: Floats
    chances: Floats
    """Sums over the futures of each unit's expected events, and of its chance of any."""

    @classmethod
    def of(cls, n_futures: int, n_periods: int, n_units: int) -> Self:
        """Begin at nothing."""
        (events, costs), by_unit = np.zeros((2, n_futures, n_periods)), np.zeros((2, n_units))
        return cls(events, costs, np.zeros(len(Totals._fields)), *by_unit)


@loose("reassoc", "nsz")
def total_chance(exposures: Floats, weights: Floats) -> float:
    """Add up the chances that the rows end with an event."""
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
    """Add to the `totals` what lies beyond the data, and give the number of the rows' events."""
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
    """Make each first row end with a failure, and let what follows count with the `odds` of that.

    A unit that seldom fails then has as smooth an expected count as one that often does.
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
    """Let every row fail once it has used up the hazard `needed`, and add up what it does use.

    For the chance of any event no watched row fails, and the `odds` are those of none so far.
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
