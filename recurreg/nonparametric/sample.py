"""The units of a mean cumulative function, in one partition or many, and the sums over them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.errors import DataError
from recurreg.nonparametric.base import Grouped, Groups
from recurreg.nonparametric.spells import Facts, Spells, read_spells
from recurreg.numerics.marked_rows import MarkedRows
from recurreg.numerics.step_grid import StepGrid

#: In place of a group's number, this stands for all the groups together.
POOLED = -1


@dataclass(frozen=True)
class Partition:
    """The spells of some whole clusters, which are numbered from 0."""

    spells: Spells
    n_groups: int
    are_counts: bool
    """Whether the weights are numbers of identical units, and not sampling weights."""
    times: dict[int, Floats] | None = None
    """Each group's distinct times in all the partitions. With one partition they are its own."""
    ranks: Ints | None = None
    """The place of each cluster among those of all the partitions, in order of appearance."""
    _laid_out: dict[int, tuple[Spells, MarkedRows]] = field(default_factory=dict)

    @cached_property
    def n_clusters(self) -> int:
        """The number of clusters, including any whose spells are all left out."""
        return int(self.spells.cluster.max(initial=-1)) + 1

    def among(self, group: int) -> Spells:
        """Give the spells of a group."""
        return self._of_group(group)[0]

    def rows(self, group: int, cause: int | None = None) -> MarkedRows:
        """Lay a group's spells on its grid. Given a `cause`, other events count for 0."""
        spells, rows = self._of_group(group)
        return rows if cause is None else replace(rows, marks=rows.marks * (spells.cause == cause))

    def _of_group(self, group: int) -> tuple[Spells, MarkedRows]:
        if group not in self._laid_out:
            is_kept = _is_in(self.spells.group, group)
            spells = self.spells if is_kept.all() else self.spells.take(np.flatnonzero(is_kept))
            self._laid_out[group] = spells, self._lay_out(spells, group)
        return self._laid_out[group]

    def _lay_out(self, spells: Spells, group: int) -> MarkedRows:
        ages = spells.entry, spells.exit, spells.event
        is_hosted = None if spells.host_group is None else _is_in(spells.host_group, group)
        if self.times is None:
            grid = StepGrid.of(*ages, is_hosted, spells.exit)
        else:
            grid = StepGrid.on(self.times[group], *ages, is_hosted)
        marks = spells.event if spells.cost is None else spells.event * spells.cost
        died = spells.died if spells.died.any() else None
        return MarkedRows(grid, marks, spells.cluster, spells.weights, self.are_counts, died)


class Partitions(Protocol):
    """Partitions that are kept somewhere, and give only what a function makes of them."""

    def sum(self, function: Callable[..., Any], *arguments: Any, title: str) -> Any:
        """Add up ``function(partition, *arguments)``, through tuples and dictionaries."""


@dataclass(frozen=True)
class InMemory:
    """A single partition, in this process."""

    partition: Partition

    def sum(self, function: Callable[..., Any], *arguments: Any, title: str) -> Any:
        """Give ``function(partition, *arguments)``."""
        return function(self.partition, *arguments)


class Census(NamedTuple):
    """Counts of the rows. The first three are by group, and use weights that count units."""

    n_units: Floats
    n_events: Floats
    n_clusters_with_events: Floats
    n_clusters: int
    """The number of clusters in all the groups, including any whose rows are left out."""
    n_shared: int
    """The number of clusters that are in several groups."""


@dataclass(frozen=True)
class Sample:
    """All that an `MCF` knows of its data."""

    groups: Groups
    facts: Facts
    partitions: Partitions
    shared_times: dict[int, Floats] | None = None
    """The times of each group's grid, if several partitions share it."""

    @classmethod
    def in_memory(cls, grouped: Grouped, weights: Any, unknown: Any) -> "Sample":
        """Check the rows of a table, and take them as one partition."""
        spells, facts = read_spells(grouped, weights, unknown)
        require_rows(facts)
        partition = Partition(spells, len(grouped), are_counts(facts))
        return cls(Groups(grouped.labels), facts, InMemory(partition))

    @property
    def notes(self) -> list[str]:
        """The sentences that a summary should have on the rows."""
        notes = list(self.facts.notes)
        if "weights" in self.facts.options:
            kind = "numbers of units" if are_counts(self.facts) else "sampling weights"
            notes.append(f"The weights are taken as {kind}.")
        return notes

    @property
    def causes(self) -> pd.Index:
        """The causes that the events have, by number. An unknown cause comes last."""
        labels = pd.Index([*self.facts.causes, "(unknown)"], name="cause")
        return labels if self.facts.n_unexplained else labels[:-1]

    @cached_property
    def census(self) -> Census:
        """The counts of units and events."""
        return self.partitions.sum(_census, title="Counting units")

    def times(self, group: int) -> Floats:
        """Give the ages at which the cells of a group's grid end."""
        if self.shared_times is not None:
            return self.shared_times[group]
        return self.partitions.sum(lambda only: only.rows(group).grid.times, title="")


def are_counts(facts: Facts) -> bool:
    """Tell whether the rows have weights that are numbers of identical units."""
    return "weights" in facts.options and not facts.n_sampled


def require_rows(facts: Facts) -> None:
    """Refuse a group that its weights leave empty."""
    if not facts.n_rows.all():
        raise DataError("Every row of a group has weight 0. Leave that group out of the data.")


def _is_in(groups: Ints, group: int) -> Any:
    return groups >= 0 if group == POOLED else groups == group


def _census(partition: Partition) -> Census:
    counts, memberships = [], np.zeros(partition.n_clusters, dtype=int)
    for group in range(partition.n_groups):
        spells = partition.among(group)
        copies = spells.weights if partition.are_counts else np.ones(len(spells.exit))
        assert copies is not None
        with_events = np.zeros(partition.n_clusters)
        with_events[spells.cluster[spells.is_recorded]] = copies[spells.is_recorded]
        counts.append([copies @ spells.opens_group, copies @ spells.is_recorded, with_events.sum()])
        memberships[spells.cluster] += 1  # once for each cluster, however many spells it has
    n_units, n_events, n_with_events = np.transpose(counts)
    n_shared = int(np.sum(memberships > 1))
    return Census(n_units, n_events, n_with_events, partition.n_clusters, n_shared)
