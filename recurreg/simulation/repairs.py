"""Turning the repair options of `simulate` into functions that draw each repair's effect."""

from numbers import Real
from typing import Any

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.errors import RecurregError, check_share
from recurreg.simulation.events import RepairDraw


def repair_effect(theta: Any, degree: Any, p_perfect: Any, default: float) -> RepairDraw | float:
    """Return the fraction of the age that a repair removes, or a function that draws it."""
    if sum(each is not None for each in (theta, degree, p_perfect)) > 1:
        raise RecurregError("theta=, degree= and p_perfect= each say what a repair does. Pass one.")
    if degree is not None:
        left = repair_draw("degree", degree)
        return lambda ages, numbers, rng: 1 - left(ages, numbers, rng)
    if p_perfect is None:
        return default if theta is None else check_share("theta", theta)

    def is_perfect(ages: Floats, numbers: Ints, rng: np.random.Generator) -> Floats:
        chance = p_perfect(ages) if callable(p_perfect) else check_share("p_perfect", p_perfect)
        if not np.all((chance >= 0) & (chance <= 1)):
            raise RecurregError("p_perfect= must map an array of ages to probabilities.")
        return (rng.random(len(ages)) < chance).astype(np.float64)

    return is_perfect


def repair_draw(option: str, given: Any) -> RepairDraw:
    """Read ``degree=`` or ``supplement=``: a constant, a distribution or a function of a number.

    A degree goes with the event that was repaired, and a supplement with the event that comes next.
    """
    is_supplement = option == "supplement"
    least = "above 0" if is_supplement else "0 or more"
    problem = (
        f"{option}= must be a number, a frozen scipy.stats distribution or a function of an array "
        f"of event numbers, and its values finite and {least}."
    )
    if not (isinstance(given, Real) or hasattr(given, "rvs") or callable(given)):
        raise RecurregError(problem)

    def draw(ages: Floats, numbers: Ints, rng: np.random.Generator) -> Floats:
        if hasattr(given, "rvs"):
            values = given.rvs(size=len(ages), random_state=rng)
        else:
            values = given(numbers + float(is_supplement)) if callable(given) else given
        values = np.broadcast_to(np.asarray(values, dtype=np.float64), len(ages))
        if not (np.isfinite(values) & (values > 0 if is_supplement else values >= 0)).all():
            raise RecurregError(problem)
        return values

    return draw
