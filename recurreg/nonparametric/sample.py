"""The units of a mean cumulative function, in one partition or many, and the sums over them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints
from recurreg.errors import RowsNeededError
from recurreg.nonparametric.base import Grouped, Groups
from recurreg.nonparametric.spells import Facts, Spells, read_spells
from recurreg.numerics.marked_rows import MarkedRows
from recurreg.numerics.step_grid import StepGrid
from recurreg.partitions.tasks import Partitions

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
    """Each group's distinct times in all the partitions. In memory, the spells' own are used."""
    places: Ints | None = None
    """On Dask, the place in the whole frame of each cluster's first row."""
    _laid_out: dict[int, MarkedRows] = field(default_factory=dict)

    @cached_property
    def n_clusters(self) -> int:
        """The number of clusters, including any whose spells are all left out."""
        return int(self.spells.cluster.max(initial=-1)) + 1

    def among(self, group: int) -> Spells:
        """Give the spells of a group."""
        is_kept = _is_in(self.spells.group, group)
        return self.spells if is_kept.all() else self.spells.take(np.flatnonzero(is_kept))

    def rows(self, group: int, cause: int | None = None) -> MarkedRows:
        """Lay a group's spells on its grid. Given a `cause`, other events count for 0."""
        if (rows := self._laid_out.get(group)) is None:
            rows = self._lay_out(self.among(group), group)
        if self.times is None:  # finding a grid takes a sort, while a given one is only looked up
            self._laid_out[group] = rows
        if cause is None:
            return rows
        return replace(rows, marks=rows.marks * (self.among(group).cause == cause))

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


@dataclass(frozen=True)
class InMemory:
    """A single partition in this process, which stands in for the `Partitions` of a Dask frame."""

    partition: Partition
    is_available: bool = True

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
    partitions: InMemory | Partitions[Partition]
    shared_times: dict[int, Floats] | None = None
    """The times of each group's grid, which the partitions of a Dask frame share."""

    @classmethod
    def in_memory(cls, grouped: Grouped, weights: Any, unknown: Any) -> "Sample":
        """Check the rows of a table, and take them as one partition."""
        spells, facts = read_spells(grouped, weights, unknown)
        facts.require_rows()
        partition = Partition(spells, len(grouped), facts.are_counts)
        return cls(Groups(grouped.labels), facts, InMemory(partition))

    @property
    def is_on_dask(self) -> bool:
        """Whether the rows came from a Dask frame."""
        return self.shared_times is not None

    def rows_for(self, what: str, instead: str = "") -> InMemory | Partitions[Partition]:
        """Give the partitions, or say `what` cannot be done because they are gone."""
        if not self.partitions.is_available:
            raise RowsNeededError(
                f"{what} needs the rows, which were on the workers of a Dask cluster. That cluster "
                "is closed, or this fit was pickled without them. Fit again on an open cluster, "
                f"and ask before closing it.{instead and ' '}{instead}"
            )
        return self.partitions

    def sum(self, function: Callable[..., Any], *arguments: Any, title: str) -> Any:
        """Add up ``function(partition, *arguments)``, through tuples and dictionaries."""
        return self.rows_for("MCF.fit()").sum(function, *arguments, title=title)

    @property
    def notes(self) -> list[str]:
        """The sentences that a summary should have on the rows."""
        notes = self.facts.notes.sentences
        if "weights" in self.facts.options:
            kind = "numbers of units" if self.facts.are_counts else "sampling weights"
            notes.append(f"The weights are taken as {kind}.")
        return notes

    @property
    def causes(self) -> pd.Index:
        """The causes that the events have, by number. An unknown cause comes last."""
        labels = pd.Index([*self.facts.known_causes, "(unknown)"], name="cause")
        return labels if self.facts.n_unexplained else labels[:-1]

    @cached_property
    def census(self) -> Census:
        """The counts of units and events."""
        return self.sum(_census, title="Counting units")

    def times(self, group: int) -> Floats:
        """Give the ages at which the cells of a group's grid end."""
        if self.shared_times is not None:
            return self.shared_times[group]
        return self.sum(lambda only: only.rows(group).grid.times, title="")


def _is_in(groups: Ints, group: int) -> Bools:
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
