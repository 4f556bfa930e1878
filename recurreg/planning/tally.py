"""Taking a cohort through many futures in compiled code, and counting instead of keeping rows.

The steps are those of `simulation.events.run`, with no Python between them. The loops are kept
apart for the reason that `simulation.paths` gives.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from recurreg._base import Floats, Ints
from recurreg.errors import RecurregError
from recurreg.planning.cohorts import Cohort, set_out
from recurreg.simulation.compiled import Places, compiled, loose, part
from recurreg.simulation.elementary import exp_less
from recurreg.simulation.paths import Paths, Turn, end_rows, move_on
from recurreg.simulation.streams import exponential, one_of
from recurreg.simulation.tabulated import TabulatedHazard, ages_to_levels, levels_to_ages

_MOST_EVENTS = 20_000


class Rules(NamedTuple):
    """What all the futures of a cohort have in common. An array that is not needed is empty."""

    times: Floats
    """The ends of the periods."""
    is_even: bool
    oldest: Floats
    n_numbered: int
    repairs: Floats
    costs: Floats
    """Both are equally likely values."""
    max_events: Floats
    telling: Places
    """For each unit, the number of the event that `Counts.told` counts."""


class Sets(NamedTuple):
    """What differs between the futures, one along the first axis. What is not needed is empty.

    All but the first two may be one set for all the futures.
    """

    seeds: NDArray[np.uint64]
    """Of three streams: for the failures, the repairs and the costs."""
    frailty: Floats
    beta: Floats
    unworn: Floats
    """One over the risk of each event number."""
    effects: Floats
    hazard: TabulatedHazard


class Counts(NamedTuple):
    """What the futures of a cohort came to."""

    events: Ints
    costs: Floats
    """Both are futures by periods."""
    by_unit: Ints
    told: Ints
    chances: Floats
    """Sums for each unit: of its events, of those with its telling number, and of the chance that
    its first row ends with one."""
    ages: Floats
    """The time in service, and the time and the events past the oldest age observed."""

    @classmethod
    def of(cls, n_futures: int, n_periods: int, n_units: int) -> Self:
        """Begin at nothing."""
        events, (by_unit, told) = np.zeros((n_futures, n_periods), int), np.zeros((2, n_units), int)
        return cls(events, np.zeros(events.shape), by_unit, told, np.zeros(n_units), np.zeros(3))


def count(cohort: Cohort, rules: Rules, sets: Sets, memory: float) -> Counts:
    """Simulate one future of the cohort for each set of seeds."""
    size, n_past = len(cohort.units), len(cohort.sizes)
    most_turns = _MOST_EVENTS + np.diff(cohort.fleet.first, append=len(cohort.fleet.stop)).max()
    paths, turn, n_turns = Paths.new(cohort.fleet, memory), Turn.of(size), 0
    while n_turns < most_turns:  # again, from the same seeds, if a long memory runs out of room
        paths = paths.with_room(n_past + 4 * n_turns + 16)
        n_turns = int(min((paths.room - n_past) / 2, most_turns))  # a turn may have two actions
        counts = Counts.of(len(sets.seeds), len(rules.times), size)
        if _run(cohort, rules, sets, paths, turn, np.empty((2, size)), n_turns, counts):
            return counts
    raise RecurregError(
        f"The forecast explodes: some units fail more than {_MOST_EVENTS:,} times. Shorten the "
        "horizon, pass max_events=, or fit a slower exponent or a simpler baseline."
    )


@compiled
def _run(
    cohort: Cohort,
    rules: Rules,
    sets: Sets,
    paths: Paths,
    turn: Turn,
    spare: Floats,
    most_turns: int,
    counts: Counts,
) -> bool:
    """Fill in `counts`, and tell whether every future ended within `most_turns`.

    `spare` is two rows to work in, with an entry for each unit.
    """
    leeways, theta_pm = spare[0], spare[1]
    # What is the same in every future is found for the first alone.
    start_alike = len(sets.effects) == 1 and not sets.frailty.size
    risks_alike = start_alike or not (sets.beta.size or sets.frailty.size)
    for future in range(len(sets.seeds)):
        drawn = future % len(sets.effects)
        seeds, effects, hazard = sets.seeds[future], sets.effects[drawn], sets.hazard
        set_out(paths, cohort, effects, turn.effect)
        if future == 0 or not risks_alike:
            _find_leeways(cohort, sets.beta[drawn], sets.frailty[future], leeways)
        theta_pm[:] = effects[1]
        size, n_rows, n_turns = len(cohort.units), 0, 0
        while size:
            if n_turns >= most_turns:
                return False
            baseline = cohort.fleet.stratum[0] + min(paths.number[0], rules.n_numbered) - 1
            table = drawn * len(rules.oldest) + baseline
            levels, leeway = turn.failure[:size], turn.stop[:size]  # borrowed until the rows end
            _open_rows(cohort, paths, turn, leeways, sets.unworn[drawn], leeway)
            ages_to_levels(hazard, table, levels, turn.spare)
            if n_turns == 0 and (future == 0 or not start_alike):
                _count_chances(hazard, table, paths, turn, levels, leeway, counts.chances)
            _draw_failures(hazard, table, paths, turn, levels, leeway, seeds[0], n_rows)
            turn.effect[:size] = effects[0]
            for i in range(size if len(rules.repairs) else 0):
                turn.effect[i] = one_of(rules.repairs, seeds[1], n_rows + i)
            end_rows(paths, turn, size)
            _count_events(rules, paths, turn, size, future, seeds[2], n_rows, counts)
            _count_ages(paths, turn, size, rules.oldest[baseline], counts.ages)
            n_rows, n_turns = n_rows + size, n_turns + 1
            size = move_on(paths, turn, size, cohort.fleet, theta_pm, rules.max_events)
    for unit in range(len(counts.chances) if start_alike else 0):
        counts.chances[unit] *= len(sets.seeds)
    return True


@part
def _find_leeways(cohort: Cohort, beta: Floats, frailty: Floats, leeways: Floats) -> None:
    """Find one over each unit's risk."""
    for unit in range(len(leeways)):
        leeways[unit] = cohort.offset[unit]
    for column in range(len(beta)):
        weight, values = beta[column], cohort.columns[column]
        for unit in range(len(leeways)):
            leeways[unit] += weight * values[unit]
    for unit in range(len(leeways)):
        leeways[unit] = exp_less(-leeways[unit], 0)
    for unit in range(len(leeways) if len(frailty) else 0):
        leeways[unit] /= frailty[cohort.units[unit]]


@part
def _open_rows(
    cohort: Cohort, paths: Paths, turn: Turn, leeways: Floats, unworn: Floats, leeway: Floats
) -> None:
    """Find each row's limit and `leeway`, and copy its age to `turn.failure`."""
    for i in range(len(leeway)):
        turn.limit[i], leeway[i] = cohort.fleet.stop[paths.segment[i]], leeways[paths.unit[i]]
    for i in range(len(leeway) if len(unworn) else 0):
        leeway[i] *= unworn[np.uint32(min(paths.number[i], len(unworn)) - 1)]
    for i in range(len(leeway)):
        turn.failure[i] = paths.age[i]


@part
def _count_chances(
    hazard: TabulatedHazard,
    table: int,
    paths: Paths,
    turn: Turn,
    levels: Floats,
    leeway: Floats,
    chances: Floats,
) -> None:
    at_limit = turn.exit
    for i in range(len(chances)):
        at_limit[i] = paths.age[i] + (turn.limit[i] - paths.now[i])
    ages_to_levels(hazard, table, at_limit, turn.spare)
    for i in range(len(chances)):
        chances[i] -= exp_less((levels[i] - at_limit[i]) / leeway[i], 1)


@part
def _draw_failures(
    hazard: TabulatedHazard,
    table: int,
    paths: Paths,
    turn: Turn,
    levels: Floats,
    leeway: Floats,
    seed: np.uint64,
    n_rows: int,
) -> None:
    """Overwrite the `levels` of the cumulative hazard with the ages at the next failures."""
    for i in range(len(levels)):
        levels[i] += exponential(seed, n_rows + i) * leeway[i]
    levels_to_ages(hazard, table, levels, turn.spare)
    for i in range(len(levels)):
        age, found = paths.age[i], levels[i]
        found = age if found < age else found
        levels[i] = found if found - age < turn.limit[i] - paths.now[i] else np.inf


@part
def _count_events(
    rules: Rules,
    paths: Paths,
    turn: Turn,
    size: int,
    future: int,
    seed: np.uint64,
    n_rows: int,
    counts: Counts,
) -> None:
    periods, last, per_period = turn.spare, len(rules.times) - 1, 1 / rules.times[0]
    if rules.is_even:
        for i in range(size):
            periods[i] = np.int32(min(turn.stop[i] * per_period, float(last)))
    else:
        for i in range(size):
            periods[i] = np.searchsorted(rules.times[:last], turn.stop[i])
    events, costs = counts.events[future], counts.costs[future]
    for i in range(size):
        event = turn.failure[i] < np.inf
        events[periods[i]] += event
        counts.by_unit[paths.unit[i]] += event
    for i in range(size if len(rules.costs) else 0):
        costs[periods[i]] += one_of(rules.costs, seed, n_rows + i) * (turn.failure[i] < np.inf)
    for i in range(size if len(rules.telling) else 0):
        unit = paths.unit[i]
        counts.told[unit] += (turn.failure[i] < np.inf) & (paths.number[i] == rules.telling[unit])


@loose("reassoc", "nsz")
def _count_ages(paths: Paths, turn: Turn, size: int, oldest: float, totals: Floats) -> None:
    time, late_time, late_events = 0.0, 0.0, 0
    for i in range(size):
        length, excess = turn.stop[i] - paths.now[i], turn.exit[i] - oldest
        time += length
        late_time += min(max(excess, 0.0), length)
        late_events += (excess > 0) & (turn.failure[i] < np.inf)
    totals[0] += time
    totals[1] += late_time
    totals[2] += late_events
