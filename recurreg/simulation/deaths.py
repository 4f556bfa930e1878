"""Drawing the ages at which simulated units die."""

from numbers import Real

import numpy as np

from recurreg._base import Floats
from recurreg.errors import RecurregError
from recurreg.simulation.fleet import Fleet
from recurreg.simulation.hazards import Hazard


def until_death(
    fleet: Fleet,
    hazard: Hazard,
    log_risk: Floats,
    frailty: Floats,
    alpha: float,
    rng: np.random.Generator,
) -> tuple[Fleet, Floats]:
    """Draw each unit's age at death, or inf if it outlives its end, and cut the `fleet` there.

    Given the frailty, death does not depend on the events, so it can be drawn before them.
    """
    if not (isinstance(alpha, Real) and np.isfinite(alpha)):
        raise RecurregError(f"alpha={alpha!r} must be a finite number.")
    sizes = np.diff(fleet.first, append=len(fleet.stop))
    start = np.roll(fleet.stop, 1)
    start[fleet.first] = 0
    with np.errstate(over="ignore", divide="ignore"):
        risk = np.exp(log_risk) * np.repeat(frailty**alpha, sizes)
        needed = rng.standard_exponential(len(start)) / risk
    # Each segment has a draw of its own, and the first that falls within its segment counts.
    ages = hazard.next_failure(start, fleet.stop, needed, fleet.stratum)
    deaths = np.minimum.reduceat(ages, fleet.first)
    limit = np.repeat(deaths, sizes)
    stop, end = np.minimum([fleet.stop, fleet.end], limit)
    return fleet._replace(stop=stop, end=end, preventive=fleet.preventive & (stop < limit)), deaths
