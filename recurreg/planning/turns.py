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
from recurreg.simulation.paths import NextRows, Paths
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
    """As in `FittedIntensity`, or 0."""
    counted_event: Places
    """For each unit, the number of the event that takes it past `last_number`."""


class DrawArrays(NamedTuple):
    """What differs between the futures, one along the first axis. What is not needed is empty.

    All but the first three may be one set for all the futures.
    """

    seeds: NDArray[np.uint64]
    """One for each of the `STREAMS`."""
    quantiles: Floats
    """If given, every unit is made to fail, at this quantile of the time to its first failure."""
    frailty: Floats
    beta: Floats
    inverse_event_risk: Floats
    """One over the risk of each event number."""
    effects: Floats
    repeats: Floats
    oldest: Floats
    """Both have an entry for each of the tables in `hazard`."""
    hazard: TabulatedHazard


@part
def find_inverse_risks(
    cohort: Cohort, beta: Floats, frailty: Floats, inverse_risks: Floats
) -> None:
    """Find one over each unit's risk."""
    for unit in range(len(inverse_risks)):
        inverse_risks[unit] = cohort.offset[unit]
    for column in range(len(beta)):
        weight, values = beta[column], cohort.columns[column]
        for unit in range(len(inverse_risks)):
            inverse_risks[unit] += weight * values[unit]
    for unit in range(len(inverse_risks)):
        inverse_risks[unit] = exp_less(-inverse_risks[unit], 0)
    for unit in range(len(frailty)):
        inverse_risks[unit] /= frailty[unit]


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
def from_place(paths: Paths, turn: NextRows, first: int) -> tuple[Paths, NextRows]:
    """Give views that begin at the path `first`."""
    unit, segment, number, now, age, settled, memory, marks = paths
    limit, speed, failure, effect, stop, exit, spare = turn
    on = slice(first, None)
    return (
        Paths(unit[on], segment[on], number[on], now[on], age[on], settled[on], memory, marks),
        NextRows(limit[on], speed[on], failure[on], effect[on], stop[on], exit[on], spare[on]),
    )


@part
def open_rows(
    cohort: Cohort,
    paths: Paths,
    turn: NextRows,
    inverse_risks: Floats,
    inverse_event_risk: Floats,
    inverse_risk: Floats,
) -> None:
    """Find each row's limit and `inverse_risk`, and copy its age to `turn.failure`."""
    for i in range(len(inverse_risk)):
        turn.limit[i], inverse_risk[i] = (
            cohort.fleet.stop[paths.segment[i]],
            inverse_risks[paths.unit[i]],
        )
    for i in range(len(inverse_risk) if len(inverse_event_risk) else 0):
        inverse_risk[i] *= inverse_event_risk[
            np.uint32(min(paths.number[i], len(inverse_event_risk)) - 1)
        ]
    for i in range(len(inverse_risk)):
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
    turn: NextRows,
    levels: Floats,
    inverse_risk: Floats,
    exposures: Floats,
) -> None:
    """Find each row's intensity, integrated as far as its limit."""
    for i in range(len(levels)):
        exposures[i] = paths.age[i] + (turn.limit[i] - paths.now[i])
    ages_to_levels(hazard, table, exposures, turn.spare)
    for i in range(len(levels)):
        exposure = (exposures[i] - levels[i]) / inverse_risk[i]
        exposures[i] = exposure if exposure > 0 else 0.0


@part
def draw_levels(levels: Floats, inverse_risk: Floats, seed: np.uint64, place: int) -> None:
    """Raise the `levels` of the cumulative hazard to those of the next failures."""
    for i in range(len(levels)):
        levels[i] += exponential(seed, place + i) * inverse_risk[i]


@part
def find_failures(
    hazard: TabulatedHazard, table: int, paths: Paths, turn: NextRows, levels: Floats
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
