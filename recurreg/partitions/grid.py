"""The grid of event ages that all the partitions share.

In memory, `sort_ages` finds the ties among all the entries and exits at once. Whether two ages are
tied depends only on the distinct ages near them, and on the largest time at each. So the partitions
list those, and the same function then finds the same ties in the merged list.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.errors import DataError
from recurreg.numerics.risk_sets import EventTimes
from recurreg.numerics.ties import sort_ages

#: The default limit on the event ages of all strata together. In each step of a fit, every
#: partition sends a few sums for each of them.
MOST_AGES = 100_000
#: Rounding error gives one age several values. A list may be this many times the limit for that.
_MOST_VARIANTS = 10
_BY_AGE = ["strata", "ages", "times", "is_event", "is_needed"]


def most_ages() -> int:
    """Give the limit on the number of event ages. Read it on the client, where the user sets it."""
    return int(float(os.environ.get("RECURREG_MAX_AGES", MOST_AGES)))


@dataclass(frozen=True)
class Ends:
    """The distinct ages at which some rows begin or end, stratum by stratum and oldest first.

    The lists of several partitions are merged by adding them.
    """

    strata: Ints
    ages: Floats
    times: Floats
    """The largest time that each age was computed from, which sets its rounding error."""
    is_event: Bools
    is_needed: Bools
    """Whether an age is that of an event, or is so near to one that the two might be tied."""
    latest: float
    """The largest time of any row."""
    most: int
    """The limit on the number of event ages."""
    most_others: int
    """The limit on the number of other ages that are listed."""
    is_complete: bool = True
    """Whether every age is listed. If not, only the needed ones and each stratum's oldest are."""

    @classmethod
    def of(
        cls,
        entry: Floats,
        exit: Floats,
        event: Bools,
        time: Floats,
        strata: Ints | None = None,
        near: "Ends | None" = None,
        most: int = MOST_AGES,
        most_others: int | None = None,
    ) -> "Ends":
        """List the ends of rows that are observed over the ages ``(entry, exit]``.

        The first five arguments are those of `find_risk_sets`, except that the `strata` may be any
        whole numbers. If `near` is given, the list is of the ages that might be tied with those.
        """
        late, time = np.flatnonzero(entry > -np.inf), np.abs(time)
        ages, time = np.append(exit, entry[late]), np.append(time, time[late])
        strata = None if strata is None else np.append(strata, strata[late])
        event = np.append(event, np.zeros(len(late), dtype=bool))
        limits = most, most if most_others is None else most_others
        ends = cls._merged(strata, ages, time, event, event, time.max(initial=0), limits)
        if near is not None:
            ends = replace(ends, is_needed=near.reaches(ends), is_complete=False)
        return ends.within_limits()

    def __add__(self, other: "Ends") -> "Ends":
        joined: Any = {x: np.append(getattr(self, x), getattr(other, x)) for x in _BY_AGE}
        limits = self.most, self.most_others
        ends = self._merged(**joined, latest=max(self.latest, other.latest), limits=limits)
        return replace(ends, is_complete=self.is_complete and other.is_complete).within_limits()

    @classmethod
    def _merged(
        cls,
        strata: Ints | None,
        ages: Floats,
        times: Floats,
        is_event: Bools,
        is_needed: Bools,
        latest: float,
        limits: tuple[int, int],
    ) -> "Ends":
        """Make one entry of all those that have the same stratum and age."""
        place, strata, ages = _distinct(strata, ages)
        largest, flags = np.zeros(len(ages)), np.zeros((2, len(ages)), dtype=bool)
        np.maximum.at(largest, place, times)
        flags[0, place[is_event]] = flags[1, place[is_needed]] = True
        ends = cls(strata, ages, largest, flags[0], flags[1], float(latest), *limits)
        return ends._take(np.lexsort((-ages, strata)))

    def _take(self, kept: Ints | Bools) -> "Ends":
        arrays: Any = {name: getattr(self, name)[kept] for name in _BY_AGE}
        return replace(self, **arrays)

    def within_limits(self) -> "Ends":
        """Leave out the ages that are not needed if there are many, and refuse too many events."""
        ends = self
        if not self.is_complete or np.count_nonzero(~self.is_needed) > self.most_others:
            ends = replace(self._take(self.is_needed | self.opens_stratum), is_complete=False)
        n_events = int(ends.is_event.sum())
        if self.most < n_events <= _MOST_VARIANTS * self.most:
            n_events = len(np.unique(ends.ties()[ends.is_event]))
        if n_events > self.most:
            raise _too_many_ages(n_events, self.most, bool(np.ptp(ends.strata)))
        return ends

    def reaches(self, others: "Ends") -> Bools:
        """Flag the `others` that are within the largest rounding error of one of these ages."""
        keys, reach = _keys(self.strata, self.ages), 2 * TIME_TOLERANCE * self.latest
        older = np.searchsorted(keys, _keys(others.strata, others.ages + reach))
        return older < np.searchsorted(keys, _keys(others.strata, others.ages - reach), "right")

    @property
    def opens_stratum(self) -> Bools:
        """Whether each age is the oldest of its stratum."""
        return np.diff(self.strata, prepend=-1) != 0

    def ties(self) -> Ints:
        """Number the groups of ages that differ only by rounding error."""
        return (
            np.cumsum(sort_ages(self.ages, self.times, self.opens_stratum.cumsum()).opens_tie) - 1
        )


@dataclass(frozen=True)
class AgeGrid(EventTimes):
    """The event times of all the partitions."""

    strata: Ints
    """The number by which the rows know each stratum, in increasing order."""
    youngest: Floats
    """The youngest age that is tied with each event time. `ages` has the oldest."""

    @classmethod
    def of(cls, ends: Ends, look_again: Callable[[Ends], Ends]) -> "AgeGrid":
        """Find the event times among the `ends` of all the partitions.

        If that list is not complete, an entry or exit that it lacks might be tied with an event,
        and another with that one. `look_again` must then add up the partitions' ``Ends.of``, with
        its argument as `near`. It is called until it finds no further age.
        """
        is_settled = ends.is_complete
        while not is_settled:
            found = look_again(ends)
            ends, is_settled = found, len(found.ages) == len(ends.ages)
        ties = ends.ties()
        with_event = np.unique(ties[ends.is_event])
        oldest, youngest = (np.searchsorted(ties, with_event, side) for side in ("left", "right"))
        firsts = np.flatnonzero(ends.opens_stratum)
        return cls(
            ages=ends.ages[oldest],
            slack=TIME_TOLERANCE * ends.times[oldest],
            stratum_event_times=np.searchsorted(oldest, np.append(firsts, len(ties))),
            last_ages=ends.ages[firsts],
            last_slack=TIME_TOLERANCE * ends.times[firsts],
            strata=ends.strata[firsts],
            youngest=ends.ages[youngest - 1],
        )

    def older_than(self, ages: Floats, strata: Ints | None = None) -> Ints:
        """Count the event times that come before each age, and are not tied with it.

        For a row's exit that is `RiskSets.first`, and for its entry it is `RiskSets.past`.
        """
        place, strata, ages = _distinct(strata, ages)
        own = np.repeat(self.strata, np.diff(self.stratum_event_times))
        return np.searchsorted(_keys(own, self.youngest), _keys(strata, ages)).take(place)


def _distinct(strata: Ints | None, ages: Floats) -> tuple[Ints, Ints, Floats]:
    """Number the distinct pairs of a stratum and an age, and list them. Hashing spares a sort."""
    place, ages = pd.factorize(ages)
    if strata is None:
        return place, np.zeros(len(ages), dtype=np.int64), ages
    numbers, strata = pd.factorize(strata.astype(np.int64, copy=False))
    place, pairs = pd.factorize(numbers * len(ages) + place)
    of_strata, of_ages = np.divmod(pairs, max(len(ages), 1))
    return place, strata[of_strata], ages[of_ages]


def _keys(strata: Ints, ages: Floats) -> NDArray[np.complex128]:
    """Make keys that sort by stratum and then from the oldest age, as complex numbers do."""
    keys = strata.astype(np.complex128)
    keys.imag = -ages
    return keys


def _too_many_ages(found: int, most: int, has_strata: bool) -> DataError:
    counted = ", counted apart for each baseline or curve" * has_strata
    return DataError(
        f"The events fall at {found:,} or more distinct ages{counted}. On Dask the limit is "
        f"{most:,} (RECURREG_MAX_AGES), since every partition sends sums for each of them. Round "
        "the times up to a coarser unit, such as whole days, with the same rule for start and "
        "stop: data.assign(start=np.ceil(data['start']), stop=np.ceil(data['stop']))."
        + " Or use fewer strata, baselines or groups."
        * has_strata
    )
