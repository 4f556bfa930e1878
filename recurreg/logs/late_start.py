"""Noticing that a log began long after its first units entered service.

The years before such a log would be taken as free of failures. Wear-out also makes a fleet wait for
its first failure, so both checks here allow for it.
"""

import numpy as np

from recurreg._base import Floats, Ints

#: The evidence, as minus the log of a p-value, above which a wait is implausible.
_IMPLAUSIBLE = 11.0
#: Up to this share of the repairs may be stray entries from before the log was kept in earnest.
_STRAYS = 0.02
#: What each such entry counts against the evidence. A rate ten times lower is a log not yet kept.
_COST_OF_A_STRAY = 10.0
#: A fleet's failures are allowed to grow as this power of its time in service.
_STEEPEST_SHAPE = 4
_FIRST_REPAIRS = (5, 10, 20, 40)


def apparent_start(born: Floats, exits: Floats, owner: Ints, ages: Floats) -> int | None:
    """Find the repair with which a log seems to begin, if it comes implausibly late.

    Parameters
    ----------
    born, exits
        For each unit, when it entered service, and the age until which it is observed.
    owner, ages
        For each repair, its unit, and that unit's age.
    """
    # Several lines at one time may be one job, so they count once.
    _, order = np.unique(born[owner] + ages, return_index=True)
    if len(order) < _FIRST_REPAIRS[0]:
        return None
    times, ages = (born[owner] + ages)[order], ages[order]
    waits = np.diff(times[: int(_STRAYS * len(times)) + 1], prepend=times[0])
    evidence = {
        first: _against_younger_units(born, exits, times[first], ages[first:])
        - _COST_OF_A_STRAY * first
        for first in {0, int(waits.argmax())}
    }
    evidence[0] = max(evidence[0], _against_first_repairs(born, exits, times))
    first = max(evidence, key=lambda each: evidence[each])
    return int(order[first]) if evidence[first] > _IMPLAUSIBLE else None


def _against_younger_units(born: Floats, exits: Floats, start: float, ages: Floats) -> float:
    """Weigh the fact that every repair befell a unit that reached its age after `start`.

    In a complete log, a repair at some age is as likely to befall any unit that reached that age.
    """
    reached = len(exits) - np.searchsorted(np.sort(exits), ages * (1 - 1e-9))
    passed = np.minimum(start - born, exits)
    reached_before = len(exits) - np.searchsorted(np.sort(passed), ages * (1 + 1e-9) + 1e-9)
    return float(np.log(np.maximum(reached, 1) / np.maximum(reached - reached_before, 1)).sum())


def _against_first_repairs(born: Floats, exits: Floats, times: Floats) -> float:
    """Weigh the wait for the first repair against the pace of the next ones.

    This serves when all units entered service together, so that none is younger than another.
    """

    def time_in_service(time: float) -> float:
        return float(np.clip(time - born, 0, exits).sum())

    wait, evidence = time_in_service(times[0]), [0.0]
    for n_repairs in _FIRST_REPAIRS:
        if n_repairs <= len(times) and (whole := time_in_service(times[n_repairs - 1])) > wait:
            evidence.append(-(n_repairs - 1) * np.log1p(-((wait / whole) ** _STEEPEST_SHAPE)))
    return max(evidence)
