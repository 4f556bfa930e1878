"""Group the units of a forecast by baseline, as arrays that compiled code can read."""

from typing import NamedTuple, Self

import numpy as np

from recurreg._base import Bools, Floats, Ints, ragged_range
from recurreg.numerics.compiled import Places, compiled
from recurreg.planning.intensity import FittedIntensity, Past, Units
from recurreg.simulation.fleet import Fleet
from recurreg.simulation.paths import Paths, act

#: The state of this many units stays in a processor's own cache.
_LARGEST = 4096
#: Weights add at most about this many copies of units.
MOST_COPIES = 200_000


class Cohort(NamedTuple):
    """Units that start on the same baseline, sorted by falling number of past actions.

    Time is counted from the start of the forecast. A weighted unit appears once for each copy.
    """

    units: Ints
    fleet: Fleet
    weights: Floats
    """The weight of an event in each segment of `fleet`. It is empty if all weights are 1."""
    columns: Floats
    """The covariates, centred where the baseline is."""
    offset: Floats
    """The offset, relative to the log risk that the baseline is for."""
    now: Floats
    number: Places
    further: Floats
    """See `Past.further`."""
    settled: Floats
    """See `Past.settled`."""
    sizes: Ints
    """How many of the units have had a first action, how many a second, and so on."""
    worked: Floats
    """`Past.worked`, ordered with all the first actions first, then all the second, and so on."""
    preventive: Bools
    """`Past.preventive`, in the same order."""

    @classmethod
    def all_of(
        cls, law: FittedIntensity, units: Units, horizon: float, max_events: float
    ) -> list[Self]:
        """Divide the units into cohorts."""
        past, baseline = units.ages.past(), law.baseline_of(units)
        order = np.lexsort((-past.n_actions, baseline))
        copies = copies_of(units)
        order = np.repeat(order, copies[order])
        masses = None if units.weights is None else units.weights / np.maximum(copies, 1)
        groups = np.split(order, np.flatnonzero(np.diff(baseline[order])) + 1)
        start, end = units.spans(horizon)
        spans = np.array([start, np.where(units.number > max_events, start, end)])
        cuts = _Cuts.of(units)
        return [
            cls._of(members, law, units, past, spans[:, members], cuts, masses)
            for group in groups
            for members in np.array_split(group, -(-len(group) // _LARGEST))
        ]

    @classmethod
    def _of(
        cls,
        members: Ints,
        law: FittedIntensity,
        units: Units,
        past: Past,
        spans: Floats,
        cuts: "_Cuts",
        masses: Floats | None,
    ) -> Self:
        n_actions = past.n_actions[members]
        sizes = np.searchsorted(-n_actions, -np.arange(n_actions[0]))
        rank, member = ragged_range(0 * sizes, sizes)
        action = (np.cumsum(past.n_actions)[members] - n_actions)[member] + rank
        start, end = spans.copy()
        fleet, watched = _fleet(members, units, cuts, start, end)
        weights = watched.astype(np.float64)
        if masses is not None:
            weights *= np.repeat(masses[members], np.diff(fleet.first, append=len(watched)))
        return cls(
            members,
            fleet,
            weights[:0] if (weights == 1).all() else weights,
            *law.centred(units.x[members], units.offset[members], units.baseline[members]),
            start,
            units.number[members].astype(np.uint32),
            past.further[members],
            past.settled[members],
            sizes,
            past.worked[action],
            past.preventive[action],
        )


def copies_of(units: Units) -> Ints:
    """Give the number of copies in which each unit is simulated. They share its weight equally."""
    if units.weights is None:
        return np.ones(len(units), dtype=np.intp)
    return np.ceil(units.weights * min(MOST_COPIES / units.weights.sum(), 1)).astype(np.intp)


class _Cuts(NamedTuple):
    """The times at which a unit is maintained, or leaves or re-enters observation."""

    unit: Ints
    time: Floats
    preventive: Bools
    watched: Bools
    """Whether the unit is under observation after each of those times."""

    @classmethod
    def of(cls, units: Units) -> Self:
        (serviced, due), (holed, edges) = units.serviced, units.holes
        unit, time = np.append(serviced, np.repeat(holed, 2)), np.append(due, edges)
        opened = np.append(np.zeros(len(due)), np.tile([1, -1], len(holed)))
        order = np.lexsort((time, unit)) if len(holed) else np.s_[:]
        return cls(unit[order], time[order], opened[order] == 0, np.cumsum(opened[order]) == 0)


def _fleet(
    members: Ints, units: Units, cuts: _Cuts, start: Floats, end: Floats
) -> tuple[Fleet, Bools]:
    """Cut the units' future into segments, and flag those that are under observation.

    The segments' log risks are left at 0, because they differ from one draw to the next.
    """
    member, cut = ragged_range(*np.searchsorted(cuts.unit, [members, members + 1]))
    due = np.maximum(cuts.time[cut] - units.now[members][member], 0) + start[member]
    in_time = due < end[member]
    sizes = np.bincount(member[in_time], minlength=len(members)) + 1
    member, place = ragged_range(0 * sizes, sizes)
    is_cut, stop, watched = place < sizes[member] - 1, end[member], place == 0
    preventive, cut = is_cut.copy(), cut[in_time]
    stop[is_cut], preventive[is_cut] = due[in_time], cuts.preventive[cut]
    watched[place > 0] = cuts.watched[cut]
    first, baseline = np.flatnonzero(place == 0), units.baseline[members][member].astype(np.intp)
    return Fleet(stop, np.zeros(len(stop)), first, end[member], preventive, baseline), watched


@compiled
def set_out(paths: Paths, cohort: Cohort, effects: Floats, spare: Floats) -> None:
    """Set `paths` to the cohort's present state, by replaying its past actions with `effects`."""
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
