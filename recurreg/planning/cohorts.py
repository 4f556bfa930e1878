"""A forecast's units in groups that share a baseline, laid out for compiled code."""

from typing import NamedTuple, Self

import numpy as np

from recurreg._base import Bools, Floats, Ints, ragged_range
from recurreg.planning.law import Law, Past, Units
from recurreg.simulation.compiled import Places, compiled
from recurreg.simulation.fleet import Fleet
from recurreg.simulation.paths import Paths, act

#: The state of this many units stays in a processor's own cache.
_LARGEST = 4096


class Cohort(NamedTuple):
    """Units that start on one baseline, those with most past actions first. Time runs from today.

    Where baselines go by event number there is no maintenance. Each row is then an event or a
    unit's last, so all that go on pass to the next baseline together.
    """

    units: Ints
    fleet: Fleet
    columns: Floats
    offset: Floats
    """Both are centred as the baseline is."""
    now: Floats
    number: Places
    further: Floats
    settled: Floats
    """Both as in `Past`."""
    sizes: Ints
    """How many of the units have had a first action, how many a second, and so on."""
    worked: Floats
    preventive: Bools
    """As in `Past`, but all the first actions, then all the second ones, and so on."""

    @classmethod
    def all_of(cls, law: Law, units: Units, horizon: float, max_events: float) -> list[Self]:
        """Put every unit into one cohort."""
        past, baseline = units.ages.past(), law.baseline_of(units)
        order = np.lexsort((-past.n_actions, baseline))
        groups = np.split(order, np.flatnonzero(np.diff(baseline[order])) + 1)
        start = np.minimum(units.delay, horizon)
        end = np.clip(units.end - units.now + start, start, horizon)
        spans = np.array([start, np.where(units.number > max_events, start, end)])
        return [
            cls._of(members, law, units, past, spans[:, members])
            for group in groups
            for members in np.array_split(group, -(-len(group) // _LARGEST))
        ]

    @classmethod
    def _of(cls, members: Ints, law: Law, units: Units, past: Past, spans: Floats) -> Self:
        n_actions = past.n_actions[members]
        sizes = np.searchsorted(-n_actions, -np.arange(n_actions[0]))
        rank, member = ragged_range(0 * sizes, sizes)
        action = (np.cumsum(past.n_actions)[members] - n_actions)[member] + rank
        start, end = spans.copy()
        return cls(
            members,
            _fleet(members, units, start, end),
            *law.centred(units.x[members], units.offset[members], units.baseline[members]),
            start,
            units.number[members].astype(np.uint32),
            past.further[members],
            past.settled[members],
            sizes,
            past.worked[action],
            past.preventive[action],
        )


def _fleet(members: Ints, units: Units, start: Floats, end: Floats) -> Fleet:
    """Cut the time to come at the preventive actions. The risks come with each draw."""
    owners, times = units.serviced
    member, action = ragged_range(*np.searchsorted(owners, [members, members + 1]))
    due = times[action] - units.now[members][member] + start[member]
    in_time = due < end[member]
    sizes = np.bincount(member[in_time], minlength=len(members)) + 1
    member, place = ragged_range(0 * sizes, sizes)
    preventive, stop = place < sizes[member] - 1, end[member]
    stop[preventive] = due[in_time]
    first, baseline = np.flatnonzero(place == 0), units.baseline[members][member].astype(np.intp)
    return Fleet(stop, np.zeros(len(stop)), first, end[member], preventive, baseline)


@compiled
def set_out(paths: Paths, cohort: Cohort, effects: Floats, spare: Floats) -> None:
    """Put `paths` where the cohort is today, if its past actions had this pair of `effects`."""
    for i in range(len(cohort.units)):
        paths.unit[i], paths.segment[i], paths.number[i] = (
            i,
            cohort.fleet.first[i],
            cohort.number[i],
        )
    for i in range(len(cohort.units)):
        paths.now[i], paths.age[i], paths.settled[i] = cohort.now[i], 0, cohort.settled[i]
    paths.marks[:] = 0
    done, theta, theta_pm = 0, effects[0], effects[1]
    for size in cohort.sizes:
        worked, preventive = cohort.worked[done:], cohort.preventive[done:]
        for i in range(size):
            paths.age[i] += worked[i]
            spare[i] = theta_pm if preventive[i] else theta
        act(paths, spare[:size])
        done += size
    for i in range(len(cohort.units)):
        paths.age[i] += cohort.further[i]
