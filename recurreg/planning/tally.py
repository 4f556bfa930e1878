"""The compiled main loop, which simulates many futures of a cohort and counts their events."""

import numpy as np

from recurreg._base import Floats
from recurreg.errors import RecurregError
from recurreg.numerics.compiled import compiled
from recurreg.planning.cohorts import Cohort, set_out
from recurreg.planning.counts import (
    FIRST_CHANCES,
    FIRST_EVENTS,
    Counts,
    count_events,
    count_totals,
    force_failures,
    integrate,
    total_chance,
)
from recurreg.planning.reductions import reduce_intensities, replay_repairs
from recurreg.planning.turns import (
    COSTS,
    COUNT,
    FAILURES,
    REPAIRS,
    REPEATS,
    Baselines,
    DrawArrays,
    Rules,
    draw_levels,
    draw_repeats,
    find_exposures,
    find_failures,
    find_inverse_risks,
    from_place,
    on_one_baseline,
    open_rows,
    pass_over_arrival,
    peak_and_mean,
    thin,
    to_levels,
)
from recurreg.simulation.paths import NextRows, Paths, end_rows, move_on
from recurreg.simulation.streams import exponential, one_of

MOST_EVENTS = 20_000


def count(cohort: Cohort, rules: Rules, sets: DrawArrays, memory: float) -> Counts:
    """Simulate one future of the cohort for each set of seeds, and return the counts."""
    size, n_past = len(cohort.units), len(cohort.sizes)
    most_turns = MOST_EVENTS + np.diff(cohort.fleet.first, append=len(cohort.fleet.stop)).max()
    if len(ends := rules.calendar_ends):  # a cancelled failure takes a turn too
        means = sets.calendar @ np.diff(ends, prepend=0) / ends[-1]
        most_turns = int(most_turns * (sets.calendar.max(axis=1) / means).max())
    if sets.limits.size:  # each future writes its own limits there
        stop, end = np.empty(sets.limits.shape[1:])
        cohort = cohort._replace(fleet=cohort.fleet._replace(stop=stop, end=end))
    paths, turn, n_turns = Paths.new(cohort.fleet, memory), NextRows.of(size), 0
    while n_turns < most_turns:  # again, from the same seeds, if a long memory runs out of room
        paths = paths.with_room(n_past + 4 * n_turns + 16)
        n_turns = int(min((paths.room - n_past) / 2, most_turns))  # a turn may have two actions
        counts = Counts.of(len(sets.seeds), len(rules.times), size)
        # The units' shares are computed later than the total, and must not fail if it succeeded.
        may_cut = bool(rules.aim != COUNT and n_turns == most_turns)
        if _run(cohort, rules, sets, paths, turn, np.ones((5, size)), n_turns, may_cut, counts):
            return counts
    raise RecurregError(
        f"The forecast explodes: some units fail more than {MOST_EVENTS:,} times. Shorten the "
        "horizon, pass max_events=, or fit a slower exponent or a simpler baseline."
    )


@compiled
def _run(
    cohort: Cohort,
    rules: Rules,
    sets: DrawArrays,
    all_paths: Paths,
    whole_turn: NextRows,
    spare: Floats,
    most_turns: int,
    may_cut: bool,
    counts: Counts,
) -> bool:
    """Fill in `counts`, and tell whether every future ended within `most_turns` rows a unit.

    If `may_cut` is true, a future that has not ended by then is cut short and accepted. `spare` is
    working space: five rows of ones, with a column for each unit. When events are counted, each row
    has its own random numbers. Otherwise all the rows of a turn share theirs.
    """
    inverse_risks, theta_pm, odds = spare[0], spare[1], spare[2]
    hazard = Baselines(sets.hazard, sets.reductions, spare[4])
    is_counting, first_chance = rules.aim == COUNT, 0.0
    # Values that are the same in every future are computed in the first one only.
    has_calendar = len(rules.calendar_ends) > 0
    start_alike = len(sets.effects) == 1 and not (sets.frailty.size or has_calendar)
    risks_alike = start_alike or not (sets.beta.size or sets.frailty.size or has_calendar)
    for future in range(len(sets.seeds)):
        drawn = future % len(sets.effects)
        seeds, effects = sets.seeds[future], sets.effects[drawn]
        for i in range(sets.limits.shape[2]):
            cohort.fleet.stop[i] = sets.limits[future, 0, i]
            cohort.fleet.end[i] = sets.limits[future, 1, i]
        set_out(all_paths, cohort, effects, whole_turn.effect)
        replay_repairs(sets.reductions, drawn, cohort, hazard.amounts, whole_turn.effect)
        if future == 0 or not risks_alike:
            find_inverse_risks(cohort, sets.beta[drawn], sets.frailty[future], inverse_risks)
        factors = sets.calendar[future]
        peak, mean = peak_and_mean(rules.calendar_ends, factors)
        for i in range(len(inverse_risks) if has_calendar else 0):
            inverse_risks[i] /= peak
        theta_pm[:] = effects[1]
        if not is_counting:
            odds[:] = 1
        n_going, n_rows, n_turns, done = len(cohort.units), 0, 0, 0
        while n_going and n_turns < most_turns:
            paths, turn = from_place(all_paths, whole_turn, done)
            size = on_one_baseline(cohort, rules, paths.number[: n_going - done])
            baseline = cohort.fleet.stratum[0] + min(paths.number[0], rules.n_numbered) - 1
            table = drawn * rules.n_baselines + baseline
            place, step = (n_rows, 1) if is_counting else (n_turns, 0)
            weights = spare[3][:size]
            for i in range(size if len(cohort.weights) else 0):
                weights[i] = cohort.weights[paths.segment[i]]

            # These three arrays of the turn are free to work in until the rows end.
            levels, inverse_risk, exposures = (
                turn.failure[:size],
                turn.stop[:size],
                turn.exit[:size],
            )
            open_rows(
                cohort, paths, turn, inverse_risks, sets.inverse_event_risk[drawn], inverse_risk
            )
            if len(sets.repeats):
                pass_over_arrival(paths, sets.hazard.reach[table], levels)
            # If a record ends with a failure, any repeats of it are already in the record.
            repeat = sets.repeats[table] if len(sets.repeats) and n_turns else 0.0
            to_levels(hazard, table, paths, levels, turn.spare)
            if is_counting:
                if n_turns == 0 and (future == 0 or not start_alike):
                    find_exposures(hazard, table, paths, turn, levels, inverse_risk, exposures)
                    first_chance = total_chance(exposures, weights)
                draw_levels(levels, inverse_risk, seeds[FAILURES], place)
            else:
                find_exposures(hazard, table, paths, turn, levels, inverse_risk, exposures)
                if n_turns == 0 and len(sets.quantiles):
                    force_failures(
                        sets.quantiles[future], exposures, levels, inverse_risk, odds, counts
                    )
                else:
                    needed = exponential(seeds[FAILURES], place)
                    aim = rules.aim
                    integrate(
                        aim,
                        needed,
                        repeat,
                        paths,
                        exposures,
                        weights,
                        levels,
                        inverse_risk,
                        odds,
                        counts,
                    )
            find_failures(hazard, table, paths, turn, levels)
            if repeat:
                draw_repeats(paths, levels, repeat, seeds[REPEATS], place, step)
            turn.effect[:size] = effects[0]
            for i in range(size if len(rules.repairs) else 0):
                turn.effect[i] = one_of(rules.repairs, seeds[REPAIRS], place + step * i)
            end_rows(paths, turn, size)

            if is_counting:
                cancelled = 0.0
                if has_calendar:
                    ends = rules.calendar_ends
                    cancelled = thin(ends, factors, peak, turn, weights, seeds[REPEATS], place)
                events, costs = counts.events[future], counts.costs[future]
                count_events(rules, turn, weights, seeds[COSTS], place, events, costs)
                n_events = count_totals(
                    rules, baseline, sets.oldest[table], paths, turn, weights, counts.totals
                )
                if n_turns == 0:
                    counts.totals[FIRST_CHANCES] += first_chance * mean / peak
                    counts.totals[FIRST_EVENTS] += (n_events + cancelled) * mean / peak
            reduce_intensities(sets.reductions, drawn, paths, turn, size, hazard.amounts)
            n_rows, done = n_rows + size, done + size
            if done == n_going:
                fleet, limits = cohort.fleet, rules.max_events
                n_going = move_on(all_paths, whole_turn, n_going, fleet, theta_pm, limits)
                n_turns, done = n_turns + 1, 0
        if n_going and not may_cut:
            return False
    return True
