"""The steps of one turn of a forecast. A turn simulates the next row of every unfinished path.

These are the steps of `simulation.events.run`, compiled so that no Python runs between them. Each
loop does one thing, so that the processor can run it on several units at a time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from recurreg._base import Floats, Ints
from recurreg.numerics.compiled import Places, part
from recurreg.planning.cohorts import Cohort
from recurreg.simulation.elementary import exp_less
from recurreg.simulation.paths import NextRows, Paths
from recurreg.simulation.power_laws import Reductions, reduced_age, reduced_level
from recurreg.simulation.streams import bits_at, exponential, uniform
from recurreg.simulation.tabulated import TABULATED, TabulatedHazard, ages_to_levels, levels_to_ages

#: The aim of a run: to count the fleet's events, to find each unit's expected number of events,
#: or to find each unit's probability of at least one.
COUNT, EXPECT, CHANCE = range(3)
#: The streams of random numbers.
FAILURES, REPAIRS, COSTS, REPEATS = STREAMS = range(4)


class Rules(NamedTuple):
    """The settings that all the futures of a cohort share. An array that is not needed is empty."""

    aim: int
    times: Floats
    """The ends of the periods."""
    is_even: bool
    n_baselines: int
    unwatched: Floats
    """The ranges of ages at which no unit was observed, for one baseline after another."""
    first_unwatched: Ints
    """The position in `unwatched` at which each baseline's ranges begin."""
    n_numbered: int
    repairs: Floats
    """Equally likely effects of a repair."""
    costs: Floats
    """Equally likely costs of an event."""
    max_events: Floats
    last_number: int
    """The highest event number observed if the risk depends on it, or else 0."""
    counted_event: Places
    """For each unit, the number of the event that takes it past `last_number`."""
    calendar_ends: Floats
    """The ends of the periods in which the calendar factor is constant."""


class DrawArrays(NamedTuple):
    """The values that differ between futures, with one future along the first axis.

    An array that is not needed is empty. The parameters, from `beta` to `hazard`, may hold a single
    set that serves all the futures.
    """

    seeds: NDArray[np.uint64]
    """A seed for each of the `STREAMS`."""
    quantiles: Floats
    """If given, every unit is forced to fail, at this quantile of its time to the next failure."""
    frailty: Floats
    beta: Floats
    inverse_event_risk: Floats
    """The reciprocal of the relative risk of each event number."""
    effects: Floats
    repeats: Floats
    """For each table in `hazard`, the probability of a second failure at the time of a repair."""
    oldest: Floats
    """For each table in `hazard`, the oldest age observed."""
    hazard: TabulatedHazard
    calendar: Floats
    """The calendar factor in each of its periods."""
    limits: Floats
    """If units can die, the `stop` and the `end` of each of the cohort's segments, as two rows."""
    reductions: Reductions | None = None
    """If repairs reduce the intensity, these take the place of `hazard`."""


@part
def find_inverse_risks(
    cohort: Cohort, beta: Floats, frailty: Floats, inverse_risks: Floats
) -> None:
    """Find the reciprocal of each unit's relative risk, including its frailty."""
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
def on_one_baseline(cohort: Cohort, rules: Rules, numbers: Places) -> int:
    """Count the leading paths that use the same baseline as the first.

    That is all of them, unless the baseline depends on the event number and some rows end without
    an event.
    """
    n_numbered, is_cut = rules.n_numbered, len(cohort.fleet.stop) > len(cohort.units)
    if n_numbered > 1 and (is_cut or len(rules.calendar_ends) > 0):
        for i in range(len(numbers)):
            if min(numbers[i], n_numbered) != min(numbers[0], n_numbered):
                return i
    return len(numbers)


@part
def from_place(paths: Paths, turn: NextRows, first: int) -> tuple[Paths, NextRows]:
    """Give views of the paths and their rows that begin at position `first`."""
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
    """Tell whether a repair has just reset a path to age 0, where it may fail again at once."""
    return (paths.age[i] == 0) & (paths.number[i] > 1)


@part
def pass_over_arrival(paths: Paths, reach: float, ages: Floats) -> None:
    """Move renewed paths past any jump at age 0, which applies to new units only."""
    for i in range(len(ages)):
        ages[i] = reach * TABULATED[1] if is_renewed(paths, i) else ages[i]


class Baselines(NamedTuple):
    """What turns the ages of paths into levels of their cumulative baseline hazard, and back."""

    tables: TabulatedHazard
    reductions: Reductions | None
    amounts: Floats
    """Each unit's present reduction, if there are `reductions`."""


@part
def to_levels(hazard: Baselines, table: int, paths: Paths, ages: Floats, spare: Places) -> None:
    """Replace each path's entry in `ages` by the level of its cumulative hazard at that age."""
    _to_levels(hazard.tables, hazard.reductions, hazard.amounts, table, paths, ages, spare)


@part
def _to_levels(
    tables: TabulatedHazard,
    reductions: Reductions | None,
    amounts: Floats,
    table: int,
    paths: Paths,
    ages: Floats,
    spare: Places,
) -> None:
    if reductions is None:
        ages_to_levels(tables, table, ages, spare)
        return
    for i in range(len(ages)):
        ages[i] = reduced_level(reductions, table, amounts[paths.unit[i]], paths.age[i], ages[i])


@part
def _to_ages(
    tables: TabulatedHazard,
    reductions: Reductions | None,
    amounts: Floats,
    table: int,
    paths: Paths,
    turn: NextRows,
    levels: Floats,
) -> None:
    if reductions is None:
        levels_to_ages(tables, table, levels, turn.spare)
        return
    for i in range(len(levels)):
        amount, length = amounts[paths.unit[i]], turn.limit[i] - paths.now[i]
        levels[i] = reduced_age(reductions, table, amount, paths.age[i], length, levels[i])


@part
def find_exposures(
    hazard: Baselines,
    table: int,
    paths: Paths,
    turn: NextRows,
    levels: Floats,
    inverse_risk: Floats,
    exposures: Floats,
) -> None:
    """Integrate each row's intensity from its start to its limit."""
    for i in range(len(levels)):
        exposures[i] = paths.age[i] + (turn.limit[i] - paths.now[i])
    to_levels(hazard, table, paths, exposures, turn.spare)
    for i in range(len(levels)):
        exposure = (exposures[i] - levels[i]) / inverse_risk[i]
        exposures[i] = exposure if exposure > 0 else 0.0


@part
def draw_levels(levels: Floats, inverse_risk: Floats, seed: np.uint64, place: int) -> None:
    """Draw the level of the cumulative baseline hazard at which each row fails."""
    for i in range(len(levels)):
        levels[i] += exponential(seed, place + i) * inverse_risk[i]


@part
def find_failures(
    hazard: Baselines, table: int, paths: Paths, turn: NextRows, levels: Floats
) -> None:
    """Replace each level by the age at which it is reached, or inf if that is past the limit."""
    _to_ages(hazard.tables, hazard.reductions, hazard.amounts, table, paths, turn, levels)
    for i in range(len(levels)):
        age, found = paths.age[i], levels[i]
        found = age if found < age else found
        levels[i] = found if found - age < turn.limit[i] - paths.now[i] else np.inf


@part
def draw_repeats(
    paths: Paths, failures: Floats, chance: float, seed: np.uint64, place: int, step: int
) -> None:
    """Make each renewed path fail again at once, with probability `chance`."""
    for i in range(len(failures)):
        repeats = is_renewed(paths, i) & (uniform(seed, place + step * i) < chance)
        failures[i] = 0.0 if repeats else failures[i]


@part
def peak_and_mean(ends: Floats, factors: Floats) -> tuple[float, float]:
    """Give the highest value of the calendar factor in one future, and its mean over time."""
    if not len(ends):
        return 1.0, 1.0
    peak, area, start = 0.0, 0.0, 0.0
    for i in range(len(ends)):
        peak, area, start = max(peak, factors[i]), area + factors[i] * (ends[i] - start), ends[i]
    return peak, area / start


@part
def thin(
    ends: Floats,
    factors: Floats,
    peak: float,
    turn: NextRows,
    weights: Floats,
    seed: np.uint64,
    place: int,
) -> float:
    """Cancel failures at random, and return the weighted number that were cancelled.

    The failures were drawn with the calendar factor at its `peak`. Keeping each with probability
    ``factor / peak`` gives exactly the intensity times the factor (Lewis and Shedler, 1979). A path
    whose failure is cancelled goes on from that time, unrepaired. A repeat at age 0 is always kept.
    """
    cancelled, own_seed = 0.0, bits_at(seed, -1)
    for i in range(len(weights)):
        if 0 < turn.failure[i] < np.inf:
            factor = factors[np.searchsorted(ends[:-1], turn.stop[i])]
            if uniform(own_seed, place + i) * peak > factor:
                turn.failure[i], turn.effect[i] = np.inf, np.nan
                cancelled += weights[i]
    return cancelled
