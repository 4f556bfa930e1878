"""The records that pass between the two sides of a partial likelihood.

The rows (see `partition`) send sums by event time, which add across partitions. The event times
(see `profile`) send back the hazard and the risk-set means. No record has an entry for each row.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from recurreg._base import Floats, Ints


@dataclass(frozen=True)
class EventCounts:
    """The sums over the events, which do not depend on the parameters."""

    n_tied: Ints
    """The number of events at each event time."""
    weights: Floats
    """The sum of their case weights."""
    x: Floats
    """The weighted sum of each centred column over all the events."""
    offset: float
    """The same for the offset."""

    def __add__(self, other: "EventCounts") -> "EventCounts":
        return EventCounts(
            self.n_tied + other.n_tied,
            self.weights + other.weights,
            self.x + other.x,
            self.offset + other.offset,
        )


@dataclass(frozen=True)
class Split:
    """Values for the rows at risk, and for those that have an event. Event time is the last axis.

    Only Efron's method treats the `tied` rows apart. Without it, they are None.
    """

    at_risk: Floats
    tied: Floats | None

    def apply(self, function: Callable[[Floats], Floats]) -> "Split":
        """Apply a function to both parts."""
        return Split(function(self.at_risk), None if self.tied is None else function(self.tied))

    def __getitem__(self, place: int) -> "Split":
        return self.apply(lambda values: values[place])

    def __mul__(self, factor: Floats | float) -> "Split":
        return self.apply(lambda values: values * factor)

    def __add__(self, other: "Split") -> "Split":
        tied = None if self.tied is None or other.tied is None else self.tied + other.tied
        return Split(self.at_risk + other.at_risk, tied)


@dataclass(frozen=True)
class Sums:
    """The sums over the risk sets at one parameter vector, all divided by ``exp(shift)``."""

    shift: float
    totals: Split
    """The sums of the rows' weights: their case weights times their relative risks."""
    moments: Split | None
    """The sums of the weights times each column, of shape (columns, event times). A fit in memory
    leaves them out, since it can go back to its rows if it needs them."""

    def __add__(self, other: "Sums") -> "Sums":
        low, high = sorted([self, other], key=lambda each: each.shift)
        assert low.moments
        assert high.moments
        scale = np.exp(low.shift - high.shift) if low.shift < high.shift else 1.0
        totals, moments = high.totals + low.totals * scale, high.moments + low.moments * scale
        return Sums(high.shift, totals, moments)


@dataclass(frozen=True)
class Hazard:
    """What the rows need to work out their expected events at some `params`."""

    params: Floats
    shift: float
    jumps: Split
    """The jumps of the hazard for a row of weight 1, and the part that tied rows are spared."""
    cancels: bool
    """Whether the jumps differ so much that plain running sums of them would lose digits."""


@dataclass(frozen=True)
class Centring:
    """What the rows need to subtract the risk-set means from one column, in score residuals."""

    means: Floats
    """The mean at each event time, averaged over Efron's terms."""
    slopes: Split
    """Minus the derivative of the hazard's jumps with respect to the column's coefficient."""
