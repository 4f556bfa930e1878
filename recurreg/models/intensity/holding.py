"""Where the data stop supporting a(j), and the level at which a forecast holds the risk."""

from typing import NamedTuple

import numpy as np
from scipy import special

from recurreg._base import Floats

#: An effect of the event number, or a baseline for one, needs this many events.
FEWEST_EVENTS = 10
#: The fit overshoots if it gives so small a chance to as few events as there were.
_SURPRISE = 0.005
#: With so many events, little of a forecast rests on the highest event numbers.
_PLENTY = 100


class Hold(NamedTuple):
    """From event `number` on, the log risk is ``gamma * exponent + shift``."""

    number: int
    exponent: float
    shift: float
    observed: float
    expected: float
    """The events from there on, and what the fit expects of the same rows."""

    @property
    def overshoots(self) -> bool:
        """Whether the fit expects far more events than there were."""
        return bool(special.gammaincc(self.observed + 1, self.expected) < _SURPRISE)


def find_hold(
    gamma: float, error: float, exponents: Floats, observed: Floats, expected: Floats
) -> Hold | None:
    """Pool the highest event numbers, given gamma, its `error`, and a(j) and the events by j.

    They share the mean of their fitted risks; or if that overshoots, the risk that their events
    show. The pool then takes in the lower numbers whose fitted risks are higher still. There is
    none if plenty of events fix the risk of the highest number to within a factor of 2.
    """

    def pooled(first: int) -> Hold:
        exponent, weights = exponents[first:], expected[first:]
        # The harmonic mean, by expected events, leaves the total of those as it is.
        log_risk = -special.logsumexp(-gamma * exponent, b=weights / weights.sum())
        mean = exponent @ weights / weights.sum()
        totals = float(observed[first:].sum()), float(weights.sum())
        return Hold(first + 1, float(mean), float(log_risk - gamma * mean), *totals)

    def lowered(hold: Hold) -> Hold:
        return hold._replace(shift=hold.shift + float(np.log(hold.observed / hold.expected)))

    onward = np.cumsum(observed[::-1])[::-1]
    first = int(np.flatnonzero(onward >= FEWEST_EVENTS).max(initial=1).clip(1))
    if first >= len(exponents) or exponents[first] == exponents[-1] or not onward[first]:
        return None
    if not (gamma > 0 and pooled(first).overshoots):
        doubt = error * (exponents[-1] - np.average(exponents, weights=observed))
        return None if onward[0] >= _PLENTY and doubt <= np.log(2) else pooled(first)
    hold = lowered(pooled(first))
    while first > 1 and gamma * exponents[first - 1] > gamma * hold.exponent + hold.shift:
        first -= 1
        hold = lowered(pooled(first))
    return hold
