"""Units that are each observed over one unbroken period, which may end in death."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.numerics.ties import sort_ages


@dataclass(frozen=True)
class Lives:
    """The units' *spells*, sorted by unit and time. A spell is a period of constant covariates."""

    unit: Ints
    start: Floats
    stop: Floats
    x: Floats
    """The covariates: columns by spells."""
    offset: Floats
    died: Bools
    """Whether each spell ends in death. Only the last spell of a unit can."""
    weights: Floats
    """The weight of each spell's unit."""
    event_spell: Ints
    event_time: Floats
    """The spell in which each event fell, and its time."""

    @property
    def opens(self) -> Bools:
        """Whether each spell is the first of its unit."""
        return np.diff(self.unit, prepend=-1) != 0

    def with_exact_ties(self) -> Self:
        """Make times that differ only by rounding exactly equal."""
        times = np.concatenate([self.start, self.stop, self.event_time])
        ordered = sort_ages(times, times, None)
        times[ordered.order] = ordered.ages[ordered.opens_tie][np.cumsum(ordered.opens_tie) - 1]
        start, stop, event_time = np.split(times, [len(self.unit), 2 * len(self.unit)])
        return replace(self, start=start, stop=stop, event_time=event_time)

    def counting_deaths(self) -> Self:
        """Count each death as one more event."""
        return replace(
            self,
            event_spell=np.append(self.event_spell, np.flatnonzero(self.died)),
            event_time=np.append(self.event_time, self.stop[self.died]),
        )

    def resampled(self, copies: Ints) -> Self:
        """Count each unit some number of times, which may be 0, and number the units afresh."""
        is_kept = copies[self.unit] > 0
        kept = self.take(np.flatnonzero(is_kept), np.flatnonzero(is_kept[self.event_spell]))
        return replace(
            kept, unit=np.cumsum(kept.opens) - 1, weights=kept.weights * copies[kept.unit]
        )

    def take(self, spells: Ints, events: Ints) -> Self:
        """Keep some `spells`, in increasing order, and the `events` that fell in them."""
        return type(self)(
            self.unit[spells],
            self.start[spells],
            self.stop[spells],
            self.x.take(spells, axis=1),
            self.offset[spells],
            self.died[spells],
            self.weights[spells],
            np.searchsorted(spells, self.event_spell[events]),
            self.event_time[events],
        )
