"""Counts of the events, and the ages under observation, for each baseline of an intensity model.

A forecast needs these of the fitted rows. They add up over the partitions of a Dask frame.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints
from recurreg.data.exposure import Exposure
from recurreg.numerics.blocks import total_by
from recurreg.planning.unwatched import unwatched_ages, watched_ages

#: The key of a baseline is its stratum times this, plus any event number of its own, less 1.
KEYS_PER_STRATUM = 2**31


@dataclass(frozen=True)
class AtRisk:
    """The complete rows of a model, without their covariates."""

    exposure: Exposure
    numbers: Ints
    """The event that each row waits for. It is 1 throughout if the model has no use for it."""
    weights: Floats | None
    keys: Ints | None
    """The key of each row's baseline. It is None if they all share one."""

    @property
    def renewed(self) -> Bools:
        """The rows that follow a repair to age 0."""
        return np.isneginf(self.exposure.entry) & (self.numbers > 1)

    @property
    def at_once(self) -> Bools:
        """The rows that have an event at age 0."""
        return self.exposure.event & (self.exposure.exit == 0)

    def without_repeats(self) -> Self:
        """Take each row out of the risk set at the instant of the repair that precedes it."""
        entry = np.where(self.renewed, 0.0, self.exposure.entry)
        event = self.exposure.event & ~(self.renewed & self.at_once)
        return replace(self, exposure=replace(self.exposure, entry=entry, event=event))

    def baselines(self) -> tuple[Ints, Ints]:
        """Number the baselines that the rows have, and give their keys in that order."""
        if self.keys is None:
            size = len(self.numbers)
            return np.zeros(size, dtype=np.intp), np.zeros(min(size, 1), dtype=np.int64)
        return pd.factorize(self.keys, sort=True)

    def weighted(self, values: Floats | Bools) -> Floats | Bools:
        """Multiply a value for each row by the row's weight."""
        return values if self.weights is None else values * self.weights

    def times_at_risk(self, log_risks: Floats, keys: Ints) -> Floats:
        """Add up the time observed, times the relative risk, for the baselines with these keys."""
        (codes, own), exposure = self.baselines(), self.exposure
        times = self.weighted(np.exp(log_risks) * (exposure.exit - np.maximum(exposure.entry, 0)))
        return total_by(np.searchsorted(keys, own)[codes], times, len(keys))


@dataclass(frozen=True)
class Census:
    """What some rows hold. The baselines are in the order of their `keys`, as in a fit."""

    keys: Ints
    events: Floats
    """The weighted events of each baseline."""
    repeats: Floats
    """For each baseline, how many repairs to age 0 were followed at once by a failure, and how many
    were not."""
    by_number: Floats
    """The unweighted events of each event number from 1 on, and in a second row the repeats."""
    watched: Floats
    """The start and the end of each range of ages that some row covers. Ranges may overlap."""
    watched_keys: Ints
    has_renewals: bool
    has_events_at_zero: bool

    @classmethod
    def of(cls, rows: AtRisk) -> Self:
        """Count some rows."""
        (codes, keys), exposure = rows.baselines(), rows.exposure
        renewed, at_once = rows.renewed, rows.at_once
        kinds = [exposure.event, renewed & at_once, renewed & ~at_once]
        events, *repeats = (total_by(codes, rows.weighted(each), len(keys)) for each in kinds)
        size = int(rows.numbers.max(initial=1))
        by_number = np.array([total_by(rows.numbers - 1, each, size) for each in kinds[:2]])
        members = _members(codes, len(keys)) if len(keys) > 1 else [np.s_[:]] * len(keys)
        ranges = [watched_ages(exposure.entry[each], exposure.exit[each]) for each in members]
        return cls(
            keys,
            events,
            np.column_stack(repeats),
            by_number,
            np.concatenate([np.zeros((0, 2)), *ranges]),
            np.repeat(keys, [len(each) for each in ranges]),
            bool(renewed.any()),
            bool(at_once.any()),
        )

    def __add__(self, other: Self) -> Self:
        keys, codes = np.unique_inverse(np.append(self.keys, other.keys))
        repeats = np.concatenate([self.repeats, other.repeats])
        by_number = np.zeros((2, max(self.by_number.shape[1], other.by_number.shape[1])))
        for each in (self.by_number, other.by_number):
            by_number[:, : each.shape[1]] += each
        return type(self)(
            keys,
            total_by(codes, np.append(self.events, other.events)),
            np.column_stack([total_by(codes, each) for each in repeats.T]),
            by_number,
            np.concatenate([self.watched, other.watched]),
            np.append(self.watched_keys, other.watched_keys),
            self.has_renewals or other.has_renewals,
            self.has_events_at_zero or other.has_events_at_zero,
        )

    @property
    def strata(self) -> Ints:
        """The stratum of each baseline."""
        return self.keys // KEYS_PER_STRATUM

    @property
    def numbers(self) -> Ints:
        """The event number of each baseline, which is 1 unless event numbers have their own."""
        return self.keys % KEYS_PER_STRATUM + 1

    @property
    def n_events(self) -> int:
        """The unweighted number of events."""
        return int(self.by_number[0].sum())

    @property
    def last_event(self) -> int:
        """The highest event number that has an event."""
        return int(np.flatnonzero(self.by_number[0]).max(initial=0)) + 1

    @property
    def may_repeat(self) -> bool:
        """Whether a failure may come at the very time of a repair to age 0."""
        return self.has_renewals and self.has_events_at_zero

    def without_repeats(self) -> Self:
        """Leave the repeats out of the events, as `AtRisk.without_repeats` does."""
        events, repeats = self.by_number
        by_number = np.array([events - repeats, 0 * repeats])
        return replace(self, events=self.events - self.repeats[:, 0], by_number=by_number)

    def unwatched(self, pools: Ints, n_pools: int) -> list[Floats]:
        """List the ages that no row covers in each pool, given the pool of each baseline."""
        of_range = pools[np.searchsorted(self.keys, self.watched_keys)]
        return [unwatched_ages(*self.watched[each].T) for each in _members(of_range, n_pools)]


def _members(groups: Ints, n_groups: int) -> list[Ints]:
    """List the positions of each group's members."""
    order = np.argsort(groups.astype(np.min_scalar_type(n_groups)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(groups, minlength=n_groups))[:-1])
