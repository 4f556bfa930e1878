"""The steps of a forecast that keep track of how far repairs have reduced each unit's intensity.

A step takes `Reductions` or None. With None the compiler drops the rest of the step, so the
forecasts of other models do not pay for it.
"""

import numpy as np

from recurreg._base import Floats, ragged_range
from recurreg.numerics.compiled import compiled, part
from recurreg.numerics.intensity_reduction.likelihood import Gaps
from recurreg.numerics.virtual_age.ages import recur
from recurreg.planning.cohorts import Cohort
from recurreg.planning.intensity import Exposed, Past
from recurreg.simulation.paths import NextRows, Paths
from recurreg.simulation.power_laws import Reductions, power_hazard, reduced_age


def past_reductions(reductions: Reductions, past: Past, rows: Exposed) -> Floats:
    """Give the reduction that was in force during each of some past `rows`, under the first set."""
    n_before = ragged_range(0 * past.n_actions, past.n_actions + 1)[1]
    worked = np.zeros(len(n_before))
    worked[n_before > 0] = past.worked / reductions.typical_age
    gaps = Gaps(np.maximum(recur(n_before > 0, worked), 1e-300), n_before, reductions.memory)
    rho, size = reductions.rho[0], np.exp(reductions.level[0]) / reductions.typical_age
    amounts = rho * size * gaps.discounted(gaps.hazards(reductions.shape[0])[0], 1 - rho)[0]
    return amounts[np.flatnonzero(n_before == 0)[rows.unit] + rows.number - 1]


@part
def replay_repairs(
    reductions: Reductions | None, drawn: int, cohort: Cohort, amounts: Floats, ages: Floats
) -> None:
    """Set each unit's present reduction in `amounts`. `ages` is working space."""
    if reductions is None:
        return
    rho, sizes, done = reductions.rho[drawn], cohort.sizes, 0
    amounts[:] = 0
    ages[:] = 0
    for rank in range(len(sizes)):
        for i in range(sizes[rank]):
            ages[i] += cohort.worked[done + i]
        # The units with the most failures come first, and this one has passed out of their memory.
        later = rank + reductions.memory
        for i in range(sizes[int(later)] if later < len(sizes) else 0, sizes[rank]):
            amounts[i] += rho * (power_hazard(reductions, drawn, ages[i]) - amounts[i])
        done += sizes[rank]


@part
def reduce_intensities(
    reductions: Reductions | None,
    drawn: int,
    paths: Paths,
    turn: NextRows,
    size: int,
    amounts: Floats,
) -> None:
    """Update the reduction of each path whose row ends with a failure."""
    if reductions is None:
        return
    rho, memory = reductions.rho[drawn], reductions.memory
    for i in range(size):
        if turn.failure[i] < np.inf:
            hazard = power_hazard(reductions, drawn, turn.failure[i])
            if paths.number[i] > memory:
                # Repairs leave the age alone, so `settled` is the age at the oldest one remembered.
                hazard -= (1 - rho) ** memory * power_hazard(reductions, drawn, paths.settled[i])
            amounts[paths.unit[i]] += rho * (hazard - amounts[paths.unit[i]])


@compiled
def next_failures(
    reductions: Reductions, cohort: Cohort, ages: Floats, levels: Floats, spare: Floats
) -> None:
    """Replace each of a cohort's `levels` by the age that reaches it, under the first set."""
    replay_repairs(reductions, 0, cohort, spare[0], spare[1])
    for i in range(len(levels)):
        levels[i] = reduced_age(reductions, 0, spare[0, i], ages[i], np.inf, levels[i])
