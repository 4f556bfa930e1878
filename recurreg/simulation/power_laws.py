"""Power-law hazards less a constant, which compiled code evaluates and inverts exactly.

The constant is the *reduction* that a unit's repairs have made. The difference between the hazard
and the reduction can be much smaller than the error of a table, which is why none is used.
"""

from typing import NamedTuple

import numpy as np

from recurreg._base import Floats
from recurreg.numerics.compiled import part
from recurreg.simulation.elementary import exp_less, log

#: In typical ages, the wait that stands in for an endless one.
_FOREVER = 1e12


class Reductions(NamedTuple):
    """Sets of parameters of intensity reduction, with an entry for each set in each array."""

    rho: Floats
    shape: Floats
    level: Floats
    """The log of the cumulative baseline hazard at `typical_age`."""
    typical_age: float
    memory: float


@part
def reduced_level(
    reductions: Reductions, drawn: int, amount: float, start: float, stop: float
) -> float:
    """Integrate the baseline hazard, less the reduction `amount`, between two ages."""
    rise = _cumulative(reductions, drawn, stop) - _cumulative(reductions, drawn, start)
    return rise - amount * (stop - start)


@part
def reduced_age(
    reductions: Reductions, drawn: int, amount: float, start: float, length: float, level: float
) -> float:
    """Find the age at which `reduced_level` reaches `level`, or inf if not within a `length`."""
    limit = start + min(length, _FOREVER * reductions.typical_age)
    shape, so_far = reductions.shape[drawn], _cumulative(reductions, drawn, start)
    if not level < _cumulative(reductions, drawn, limit) - so_far - amount * (limit - start):
        return np.inf
    log_age = (log(max(so_far + level, 1e-300)) - reductions.level[drawn]) / shape
    age = reductions.typical_age * exp_less(log_age, 0)
    # That is the answer without a reduction. With one the hazard rises, so the level is convex in
    # the age, and Newton's steps close in from above after the first.
    for _ in range(100 if amount > 0 else 0):
        reached = _cumulative(reductions, drawn, age)
        excess = reached - so_far - amount * (age - start) - level
        step = excess / max(shape * reached / age - amount, 1e-300)
        age = min(max(age - step, start), limit)
        if abs(step) < 1e-6 * age:
            break
    return age


@part
def _cumulative(reductions: Reductions, drawn: int, age: float) -> float:
    log_age = log(max(age / reductions.typical_age, 1e-300))
    return exp_less(reductions.level[drawn] + reductions.shape[drawn] * log_age, 0) * (age > 0)


@part
def power_hazard(reductions: Reductions, drawn: int, age: float) -> float:
    """Evaluate the baseline hazard, without any reduction."""
    shape, log_age = reductions.shape[drawn], log(max(age / reductions.typical_age, 1e-300))
    power = exp_less(reductions.level[drawn] + (shape - 1) * log_age, 0)
    return shape / reductions.typical_age * power
