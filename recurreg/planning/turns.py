"""One turn of a forecast in compiled code: the next row of each path that is still going.

The steps are those of `simulation.events.run`, with no Python between them. The loops are kept
apart for the reason that `simulation.paths` gives.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recurreg._base import Floats, Ints
from recurreg.planning.cohorts import Cohort
from recurreg.simulation.compiled import Places, part
from recurreg.simulation.elementary import exp_less
from recurreg.simulation.paths import Paths, Turn
from recurreg.simulation.streams import exponential, uniform
from recurreg.simulation.tabulated import TABULATED, TabulatedHazard, ages_to_levels, levels_to_ages

#: What a run is for: to count the fleet's events, or to find each unit's expected number of them,
#: or its chance of any.
COUNT, EXPECT, CHANCE = range(3)
#: The streams of random numbers.
FAILURES, REPAIRS, COSTS, REPEATS = STREAMS = range(4)


class Rules(NamedTuple):
    """What all the futures of a cohort have in common. An array that is not needed is empty."""

    aim: int
    times: Floats
    """The ends of the periods."""
    is_even: bool
    n_baselines: int
    unwatched: Floats
    first_unwatched: Ints
    """The ranges of ages of all the baselines, and where those of each begin."""
    n_numbered: int
    repairs: Floats
    costs: Floats
    """Both are equally likely values."""
    max_events: Floats
    last_number: int
    """As in `Law`, or 0."""
    telling: Places
    """For each unit, the number of the event that takes it past `last_number`."""


class Sets(NamedTuple):
    """What differs between the futures, one along the first axis. What is not needed is empty.

    All but the first three may be one set for all the futures.
    """

    seeds: NDArray[np.uint64]
    """One for each of the `STREAMS`."""
    quantiles: Floats
    """If given, every unit is made to fail, at this quantile of the time to its first failure."""
    frailty: Floats
    beta: Floats
    unworn: Floats
    """One over the risk of each event number."""
    effects: Floats
    repeats: Floats
    oldest: Floats
    """Both have an entry for each of the tables in `hazard`."""
    hazard: TabulatedHazard


@part
def find_leeways(cohort: Cohort, beta: Floats, frailty: Floats, leeways: Floats) -> None:
    """Find one over each unit's risk."""
    for unit in range(len(leeways)):
        leeways[unit] = cohort.offset[unit]
    for column in range(len(beta)):
        weight, values = beta[column], cohort.columns[column]
        for unit in range(len(leeways)):
            leeways[unit] += weight * values[unit]
    for unit in range(len(leeways)):
        leeways[unit] = exp_less(-leeways[unit], 0)
    for unit in range(len(frailty)):
        leeways[unit] /= frailty[unit]


@part
def on_one_baseline(cohort: Cohort, n_numbered: int, numbers: Places) -> int:
    """Count the paths at the front that wait on the same baseline.

    That is all of them, unless baselines go by event number and some rows end without an event.
    """
    if n_numbered > 1 and len(cohort.fleet.stop) > len(cohort.units):
        for i in range(len(numbers)):
            if min(numbers[i], n_numbered) != min(numbers[0], n_numbered):
                return i
    return len(numbers)


@part
def from_place(paths: Paths, turn: Turn, first: int) -> tuple[Paths, Turn]:
    """Give views that begin at the path `first`."""
    unit, segment, number, now, age, settled, memory, marks = paths
    limit, speed, failure, effect, stop, exit, spare = turn
    on = slice(first, None)
    return (
        Paths(unit[on], segment[on], number[on], now[on], age[on], settled[on], memory, marks),
        Turn(limit[on], speed[on], failure[on], effect[on], stop[on], exit[on], spare[on]),
    )


@part
def open_rows(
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
def is_renewed(paths: Paths, i: int) -> bool:
    """Tell whether a repair has just left a path at age 0, where a same-time repeat falls."""
    return (paths.age[i] == 0) & (paths.number[i] > 1)


@part
def pass_over_arrival(paths: Paths, reach: float, ages: Floats) -> None:
    """Move renewed paths past any jump at age 0, which is for units that are dead on arrival."""
    for i in range(len(ages)):
        ages[i] = reach * TABULATED[1] if is_renewed(paths, i) else ages[i]


@part
def find_exposures(
    hazard: TabulatedHazard,
    table: int,
    paths: Paths,
    turn: Turn,
    levels: Floats,
    leeway: Floats,
    exposures: Floats,
) -> None:
    """Find each row's intensity, integrated as far as its limit."""
    for i in range(len(levels)):
        exposures[i] = paths.age[i] + (turn.limit[i] - paths.now[i])
    ages_to_levels(hazard, table, exposures, turn.spare)
    for i in range(len(levels)):
        exposure = (exposures[i] - levels[i]) / leeway[i]
        exposures[i] = exposure if exposure > 0 else 0.0


@part
def draw_levels(levels: Floats, leeway: Floats, seed: np.uint64, place: int) -> None:
    """Raise the `levels` of the cumulative hazard to those of the next failures."""
    for i in range(len(levels)):
        levels[i] += exponential(seed, place + i) * leeway[i]


@part
def find_failures(
    hazard: TabulatedHazard, table: int, paths: Paths, turn: Turn, levels: Floats
) -> None:
    """Overwrite the `levels` with the ages that reach them, or inf past the row's limit."""
    levels_to_ages(hazard, table, levels, turn.spare)
    for i in range(len(levels)):
        age, found = paths.age[i], levels[i]
        found = age if found < age else found
        levels[i] = found if found - age < turn.limit[i] - paths.now[i] else np.inf


@part
def draw_repeats(
    paths: Paths, failures: Floats, chance: float, seed: np.uint64, place: int, step: int
) -> None:
    """Make some renewed paths fail again at once."""
    for i in range(len(failures)):
        repeats = is_renewed(paths, i) & (uniform(seed, place + step * i) < chance)
        failures[i] = 0.0 if repeats else failures[i]
